"""Master, nodes and plant in one process on a virtual clock, exchanging encoded frames. A seed fixes the outcome."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from battery.arrays import known
from battery.config.pack import Pack
from battery.config.timing import EPSILON_S
from battery.events import Event
from bus.frame import Frame
from dbc.catalog import module_streams
from master import cycle as master_cycle
from master.commands import Action
from master.core import Master
from master.drivers.analogue_link import ShuntFrames
from master.drivers.vedirect import vedirect_sources
from master.faults.engine import Fault
from master.faults.rule import Reaction
from master.inverter.link import ANSWER_ID
from master.operator import obey
from master.restart_state import StateKeeper
from module_node import cycle as node_cycle
from module_node.core import Node
from module_node.hardware import Board
from module_node.ready_made.hubs import Hubs
from module_node.ready_made.node import ReadyMadeNode
from sim.boards.cables import CanCable, SerialCable
from sim.boards.disk import Disk
from sim.boards.harness import Harness
from sim.boards.master import SimulatedBoard
from sim.boards.node import node_boards, process_of
from sim.judge.judge import Judge
from sim.judge.promises import Latch
from sim.network.intruders import Intruders
from sim.network.noise import Noise
from sim.network.wire import QuietWire, SerialWire, Wire
from sim.plant.plant import Plant
from sim.scenario import Scenario
from sim.script import Script
from sim.summary import RunSummary

FrameTap = Callable[[str, float, Frame], None]
_SCORING_STEPS = 25
_MOST_BACKLOG = 200


@dataclass
class Station:
    number: int
    node: Node
    board: Board
    first_step: int
    inbox: list[Frame] = field(default_factory=list)
    last_frame: Frame | None = None


class Simulation:
    def __init__(self, scenario: Scenario, tap: FrameTap | None = None) -> None:
        """`tap` is given each CAN frame as it ends, with its channel and time."""
        self.scenario, pack = scenario, scenario.pack
        self.time_s, self._steps, self._step_s = 0.0, 0, pack.timing.step_s
        self.events: list[Event] = []
        self.harness = Harness(pack)
        self.plant = Plant(scenario, self.harness, 0.0)
        self._judge = Judge(self.plant, knows_the_operator=True)
        self._summary = RunSummary(self.plant, self._judge)
        self.script, self._disk = Script(scenario.file, self.plant.faults), Disk(pack.clock)
        self._master_board = SimulatedBoard(self.harness, self._clock)
        self._open_port = partial(SerialCable, self.plant.devices, self._clock)
        self._start_master()
        self.pack_wire = Wire(pack.bus.bitrate, partial(tap, "pack") if tap else None)
        self._is_serial = pack.inverter.is_serial
        self.inverter_wire: Wire = (
            SerialWire(pack.inverter.baud)
            if self._is_serial
            else QuietWire(pack.inverter.bitrate, partial(tap, "inverter") if tap else None)
        )
        self._noise = Noise(self.plant.faults, scenario.file.seed, pack.timing.slowdown)
        self._own_id = module_streams(pack, 0).command.id  # of the frames that it sends, the one it would listen to
        self._down: set[int] = set()  # the master is 0
        self._mismatched: set[int] = set()
        self._intruders, self._stalled = Intruders(pack, self.plant.faults), False
        self._soc_error = math.nan

        self.stations: list[Station] = []
        self._listeners: dict[int, list[Station]] = defaultdict(list)
        first_steps = np.random.default_rng([scenario.file.seed, 4]).integers(1, 11, pack.layout.modules).tolist()
        boards = node_boards(pack, self.harness, range(pack.layout.modules), self._clock)
        self._hubs = None
        if pack.has_ready_made_monitors:
            numbers, cable = range(1, pack.layout.modules + 1), CanCable(self.plant.devices, self._clock)
            self._hubs = Hubs(pack, numbers, self._open_port, lambda channel: cable)
        for module, (first_step, board) in enumerate(zip(first_steps, boards, strict=True)):
            node = _node(pack, module + 1, first_step * self._step_s)
            self.stations.append(Station(module + 1, node, board, first_step))
            for can_id in node.inbox.ids:
                self._listeners[can_id].append(self.stations[-1])

    def run_until(self, time_s: float) -> None:
        while self.time_s + EPSILON_S < time_s:
            self._step()

    def summary(self) -> dict[str, Any]:
        return self._summary.summary() | {
            "events": [event.as_dict() for event in self.events],
            "stages_not_reached": self.script.never_reached,
            "soc_error_max": known(self._soc_error),
            "bus_load": round(self.pack_wire.busy_s / self.time_s, 4) if self.time_s else 0.0,
        }

    def _clock(self) -> float:
        return self.time_s

    def _step(self) -> None:
        self._steps += 1
        self.time_s = now_s = self._steps * self._step_s
        frames = self._noise.apply(now_s, self.pack_wire.deliver(now_s))
        inverter_frames = to_the_load = self.inverter_wire.deliver(now_s)
        if self._is_serial:
            to_the_load = [frame for frame in inverter_frames if frame.id == ANSWER_ID]
            inverter_frames = [frame for frame in inverter_frames if frame.id != ANSWER_ID]
        self.script.watch(now_s, self.master)
        self.pack_wire.send(self.plant.step(now_s, now_s, to_the_load))
        self.inverter_wire.send(self.plant.inverter_frames)
        self._summary.observe(now_s)
        cut_off = self.harness.cut_off.tolist()
        if self.plant.moved:
            self._restart()
        foreign = []
        if self.plant.faults.any_active:
            self.pack_wire.send(self._intruders.twins(now_s))
            foreign = self._intruders.commands(now_s)
        self._step_nodes(frames + foreign, cut_off)
        self._step_master(
            [frame for frame in frames if frame.id != self._own_id] + foreign, inverter_frames, cut_off[0]
        )
        if self._steps % _SCORING_STEPS == 1:
            # A module that has just been fitted is not yet the one that the master means.
            met = [
                s.board.serial() == serial
                for s, serial in zip(self.stations, self.master.tracker.serials, strict=False)
            ]
            errors = np.abs(self.master.tracker.soc - self.plant.modules.cells.soc)[met]
            error = np.fmax.reduce(errors, axis=None, initial=math.nan)
            self._soc_error = float(np.fmax(self._soc_error, error))

    def _start_master(self) -> None:
        """As `bms master --connect` does."""
        self.master = Master(self.scenario.pack, self.time_s)
        self.master.connect_wanted = True
        self._victron_shunts = ShuntFrames(vedirect_sources(self.scenario.pack, self._open_port, self._clock))
        self._keeper = StateKeeper(self.master, self._disk.read())
        self._judge.master_started()

    def _restart(self) -> None:
        """A process that is down drives nothing new, and comes back with nothing but what it had stored."""
        pack, faults = self.scenario.pack, self.plant.faults
        down = {fault.module or 0 for fault in faults.of("node_restart", "master_restart")}
        mismatched = {module + 1 for module in faults.modules("node_mismatch")}
        if 0 in down - self._down:
            self._disk.kill_the_writer(self.time_s)
            self._judge.master_killed()
        for number in sorted(self._down - down | self._mismatched ^ mismatched):
            if number:
                other = pack.model_copy(update={"limits": pack.limits.model_copy(update={"pulse_s": 1.234})})
                self.stations[number - 1].node = _node(other if number in mismatched else pack, number, self.time_s)
                sharing = process_of(pack, number - 1)
                for module, board in zip(sharing, node_boards(pack, self.harness, sharing, self._clock), strict=True):
                    self.stations[module].board = board
            else:
                self._start_master()
        self._down, self._mismatched, self._stalled = down, mismatched, bool(faults.of("master_stalled"))

    def _step_nodes(self, frames: list[Frame], cut_off: list[bool]) -> None:
        steps, listeners, deaf = self._steps, self._listeners, self.harness.deaf.tolist()
        for frame in frames:
            for station in listeners.get(frame.id, ()):
                if steps >= station.first_step and not deaf[station.number]:
                    station.inbox.append(frame)
        any_fault, time_s = self.plant.faults.any_active, self.time_s
        if self._hubs:
            running = (s for s in self.stations if steps >= s.first_step and s.number not in self._down)
            self._hubs.exchange(time_s, {station.number: station.node for station in running})
        for station in self.stations:
            has_work = station.inbox or any_fault or not station.node.is_idle(time_s)
            if has_work and steps >= station.first_step and station.number not in self._down:
                outputs = node_cycle.run_step(station.node, station.board, self.time_s, station.inbox)
                station.inbox.clear()
                self.events += outputs.events
                if outputs.frames and not cut_off[station.number]:
                    self.pack_wire.send(outputs.frames)
                    station.last_frame = outputs.frames[-1]
                if any_fault and station.last_frame and not cut_off[station.number]:
                    self._send_if_room(self._intruders.babble(station.number, station.last_frame))

    def _send_if_room(self, frames: list[Frame]) -> None:
        """A controller's queue is short, so a flood cannot pile up behind a full bus."""
        if frames and self.pack_wire.backlog < len(frames) + _MOST_BACKLOG:
            self.pack_wire.send(frames)

    def _step_master(self, frames: list[Frame], inverter_frames: list[Frame], cut_off: bool) -> None:
        if 0 in self._down or self._stalled:
            return
        for command in self.script.commands(self.time_s):
            # A reset that is refused for one fault still unlatches the others.
            if obey(self.master, command).accepted or command.action is Action.RESET:
                self._judge.ordered(command.action, command.module)
        self.master.inverter.hear(self.time_s, [] if cut_off else inverter_frames)
        frames = ([] if cut_off else frames) + self._victron_shunts.take()
        outputs = master_cycle.run_step(self.master, self._master_board, self.time_s, frames)
        if memory := self._keeper.due():
            self._disk.write(self.time_s, memory)
        if outputs.events:
            self.events += outputs.events
            self._judge.shown({_as_shown(fault) for fault in self.master.faults.active if fault.latched})
        if not cut_off:
            self.pack_wire.send(outputs.pack_frames)
            self.inverter_wire.send(outputs.inverter_frames)


def _node(pack: Pack, module: int, now_s: float) -> Node:
    return (ReadyMadeNode if pack.has_ready_made_monitors else Node)(pack, module, now_s)


def _as_shown(fault: Fault) -> Latch:
    string = None if fault.rule.reaction is Reaction.OPEN else fault.string + 1
    return Latch(fault.rule.name, None if fault.module is None else fault.module + 1, string, fault.rule.reaction.opens)
