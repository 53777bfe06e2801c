"""The master without I/O: time, frames and contactor feedback go in; frames, coil commands and events come out."""

import math
from collections.abc import Iterable, Sequence, Set
from typing import NamedTuple

from battery.config.pack import Pack
from battery.config.timing import Every
from battery.events import Event
from bus.frame import Frame
from dbc.catalog import module_streams
from dbc.records import NodeCommand
from master.balancing.balancer import Balancer
from master.battery_voltage import BatteryVoltage
from master.contactors.connection import Connection
from master.contactors.sequence import Sequencer, State
from master.estimation.tracker import Tracker
from master.faults.detection.detector import Detector
from master.faults.detection.wrong_way import WrongWay
from master.faults.engine import Faults
from master.faults.owners import Owners
from master.faults.recovery import Recovery
from master.hardware import ALL_CLEAR, Contacts, Safeguards
from master.inverter.publisher import Publisher, Standing
from master.limits import Limits
from master.outputs.alarm import Alarm
from master.outputs.node_commands import NodeCommands
from master.outputs.watchdog import Watchdog
from master.probes_aside import ProbesAside
from master.readings import Readings
from master.reconfiguration.planner import Phase, Planner
from master.reconfiguration.rotation import Rotation
from master.reconfiguration.sections import Sections
from master.reconfiguration.swap import Swaps
from master.smart_bms import SmartBmsStrings

_PHASES = {State.STEPPING_UP: Phase.STEP_UP, State.STEPPING_DOWN: Phase.STEP_DOWN, State.CLOSED: Phase.SERVING}
# The health monitor does its work in pieces of a few milliseconds, this far apart.
_HEALTH_WORK_S = 0.1


class Outputs(NamedTuple):
    pack_frames: list[Frame]
    inverter_frames: list[Frame]
    coils: list[Contacts]
    watchdog: bool
    events: list[Event]
    alarm: bool = False


class Master:
    watch_only = False

    def __init__(self, pack: Pack, now_s: float) -> None:
        layout = pack.layout
        self.pack, self.now_s = pack, now_s
        self.readings = Readings(pack)
        self.sections = Sections(pack, self.readings)
        self.tracker = Tracker(pack, self.readings, self.sections, now_s)
        self.planner = Planner(pack, self.readings, self.sections)
        self.swaps = Swaps(pack, self.readings, self.sections, self.planner)
        self.balancer = Balancer(pack, self.readings, self.sections, self.tracker, now_s)
        rotates = pack.can_bypass and (pack.reconfiguration.rotate or pack.window.max_v)
        self._rotation = Rotation(pack, self.readings, self.sections, self.tracker, now_s) if rotates else None
        self.detector = Detector(pack, self.readings, self.sections, self.planner, self.tracker, now_s)
        self.faults = Faults(pack, self.detector.signals, self.detector.locate_cell, self.detector.is_at_probe)
        parts, signals = (pack, self.readings, self.sections, self.planner), self.detector.signals
        self.owners = Owners(self.readings, self.faults)
        self.wrong_way = WrongWay(*parts, self.tracker, signals)
        self.recovery = Recovery(*parts, self.tracker.currents, signals, self.wrong_way.count_unseen)
        self.probes_aside = ProbesAside(pack, self.readings, signals, now_s)
        self._connection = (
            SmartBmsStrings(pack, self.readings, self.faults, signals)
            if pack.smart_bms
            else Connection(*parts, self.detector, self.faults, self.wrong_way)
        )
        self.sequencers = self._connection.sequencers
        self._voltage = BatteryVoltage(pack, self.readings, self.sections, self.planner, self.sequencers)
        self.limits = Limits(pack, self.readings, self.sections, self.planner, self.tracker, self.faults)
        self.feedback: list[Contacts | None] = [None] * layout.strings
        self.connect_wanted = False
        self.held_open = False  # by an operator's disconnect, which outlives a restart
        self.events: list[Event] = []

        self._publisher = Publisher(pack, self.readings, self.tracker, self.limits, self.faults, self.detector.signals)
        self.inverter = self._publisher.link
        self._commands = NodeCommands(pack)
        self._cycle = Every(module_streams(pack, 0).command.cycle_s, now_s)
        self._health_cycle = pack.clock.every(_HEALTH_WORK_S, now_s)
        self._watchdog = Watchdog(pack, self.readings, self.sections)
        self._alarm = Alarm(pack.timing.slowdown)

    @property
    def is_open(self) -> bool:
        return all(sequencer.state is State.OPEN for sequencer in self.sequencers)

    @property
    def has_stopped(self) -> bool:
        """Whether a disconnect has done all that it can, so that the process may end."""
        return self._connection.has_stopped(self.now_s)

    @property
    def connected(self) -> bool:
        """By the auxiliary contacts, not by what was commanded."""
        return any(seen is not None and seen.negative and seen.positive for seen in self.feedback)

    @property
    def voltage_v(self) -> float:
        """The battery's, whatever the load's side of the contactors holds."""
        return self._voltage.voltage_v()

    @property
    def current_a(self) -> float:
        """While some strings serve, an open one's sensor may be dead, and a board lost that the pack can do without."""
        if not math.isnan(total_a := sum(strings_a := self.readings.current_a)) or not self.connected:
            return total_a
        spared = [board.carry_on_if_lost for board in self.pack.smart_bms] or seen_open(self._trusted_feedback())
        counted = [a for a, is_spared in zip(strings_a, spared, strict=True) if not (is_spared and math.isnan(a))]
        return sum(counted) if counted else math.nan

    def step(
        self, now_s: float, frames: list[Frame], feedback: Sequence[Contacts | None], safeguards: Safeguards = ALL_CLEAR
    ) -> Outputs:
        """Readings first, then faults, and only then may a switch or a contactor move."""
        self._sense(now_s, frames, feedback, safeguards)
        if self.wrong_way.near_an_end and self.readings.voltages_changed:
            self.detector.watch_taps()
        self.events += self.faults.evaluate(now_s)
        unfit = self.recovery.step(now_s, self.faults, self.sequencers)
        self._discover()

        open_strings = seen_open(self.feedback)
        moved = self.planner.plan(now_s, unfit, list(map(_phase, self.sequencers, open_strings)))
        asked = self.connect_wanted and self.inverter.permits_connection
        self.events += self._connection.step(now_s, asked, self.feedback, self.recovery.ways)
        self._estimate(open_strings, unfit)

        if self._cycle.due(now_s):
            self.inverter.see_enable_line(safeguards.inverter_enable)
            inverter_frames = self._publish()
            self._think_ahead()
            pack_frames = self._command(range(self.pack.layout.modules)) + self.probes_aside.frames(now_s)
        else:
            inverter_frames = self.inverter.reply(now_s) if self.inverter.is_prompt else []
            pack_frames = self._command(moved) if moved else []
        watchdog = self._watchdog.level(now_s, self.sequencers)
        events, self.events = self.events, []
        alarm = self._alarm.is_on(now_s, self.faults.active)
        return Outputs(pack_frames, inverter_frames, [s.coils for s in self.sequencers], watchdog, events, alarm)

    def _sense(
        self, now_s: float, frames: list[Frame], feedback: Sequence[Contacts | None], safeguards: Safeguards
    ) -> None:
        """Takes in the readings, and works out the fault table's signals."""
        self.readings.take(now_s, frames)
        self.now_s, self.feedback = now_s, self._connection.feedback(now_s, feedback)
        if self.readings.status_changed:
            self._follow_nodes()
        self.detector.update(now_s, self.sequencers, self._trusted_feedback(), safeguards)
        self.wrong_way.update(now_s, self.faults, self.sequencers, self.recovery.ways)

    def _follow_nodes(self) -> None:
        self.events += self.sections.observe(self.now_s) + self.owners.step(self.now_s)
        self.events += self.probes_aside.follow_modules(self.now_s)

    def _trusted_feedback(self) -> list[Contacts | None]:
        return self.feedback

    def _discover(self) -> None:
        """Every node must have reported. A reading may be missing if a fault already keeps that module out."""
        if not self._connection.discovered and all(
            is_complete or (module in self.faults.unfit_modules and self.readings.identity[module] is not None)
            for module, is_complete in enumerate(self.detector.complete.tolist())
        ):
            self._connection.discovered = True
            self.events.append(Event(self.now_s, "nodes_discovered"))

    def _estimate(self, open_strings: list[bool], unfit: Set[int]) -> None:
        for module in self.tracker.step(self.now_s, open_strings, unfit, self.planner.out, self._trusted_feedback()):
            serial = self.tracker.serials[module]
            self.events.append(Event(self.now_s, "module_replaced", module=module + 1, value=serial))
            self.wrong_way.forget(module)
        if self.tracker.health.is_busy and self._health_cycle.due(self.now_s):
            self.events += self.tracker.work_on_health(self.now_s)

    def _think_ahead(self) -> None:
        """What need not be decided in every step."""
        self.planner.cell_ohm = self.tracker.state_of_power.highest_ohm
        self.probes_aside.watch(self.now_s)
        self.balancer.step(self.now_s, self.faults.troubled_modules)
        self.events += self.swaps.step(self.now_s, self.faults.troubled_modules)
        if self._rotation and (resting := self._rotation.step(self.now_s, self.planner.out)) is not None:
            self.planner.resting = resting

    def _publish(self) -> list[Frame]:
        limits, states = self.limits, [sequencer.state for sequencer in self.sequencers]
        serving = [string for string, state in enumerate(states) if state is State.CLOSED]
        voltage_v = self.voltage_v
        if isinstance(connection := self._connection, SmartBmsStrings):
            offers = connection.offers(self.now_s, self.held_open)
            limits.update(self._cycle.period_s, serving, False, offers, voltage_v)
            connected = is_closed = any(offer.strings for offer in offers.values())
        else:
            offered, is_stopping = [] if connection.is_gathering(self.now_s) else serving, State.STOPPING in states
            limits.update(self._cycle.period_s, offered, is_stopping, None, voltage_v)
            connected = self.connected
            is_closed = connected and (bool(offered) or is_stopping)
        standing = Standing(voltage_v, self.current_a, is_closed, () if is_closed else self._ready_strings())
        return self._publisher.publish(self.now_s, serving, connected, standing)

    def _ready_strings(self) -> tuple[int, ...]:
        """Those that nothing but the load keeps open. Never a smart BMS board, whose terminals may be live already."""
        if self.pack.smart_bms or not (self.connect_wanted and self._connection.discovered):
            return ()
        must_open = self.faults.must_open
        return tuple(n for n, sequencer in enumerate(self.sequencers) if n not in must_open and not sequencer.waits_for)

    def _command(self, modules: Iterable[int]) -> list[Frame]:
        frames, connection = [], self._connection
        for module in modules:
            switch, recover = self.sections.commanded.get(module), self.recovery.order(module)
            mosfets = connection.orders[module] if isinstance(connection, SmartBmsStrings) else None
            frames += self._commands.frames(
                module, NodeCommand(switch, *self.balancer.orders[module], recover), mosfets
            )
        return frames


def seen_open(feedback: Sequence[Contacts | None]) -> list[bool]:
    return [not (seen is None or (seen.negative and (seen.positive or seen.precharge))) for seen in feedback]


def _phase(sequencer: Sequencer, is_open: bool) -> Phase:
    if is_open and sequencer.state is State.OPEN:
        return Phase.OPEN_BYPASSED if sequencer.steps_up else Phase.OPEN
    return _PHASES.get(sequencer.state, Phase.HOLD)
