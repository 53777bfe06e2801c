"""The master without I/O: time, frames and contactor feedback go in; frames, coil commands and events come out."""

import math
from collections.abc import Sequence, Set
from typing import NamedTuple

from battery.events import Event
from battery.pack import Pack
from battery.timing import Every
from bus.frame import Frame
from bus.protection import Sender
from dbc.catalog import module_streams
from dbc.records import NodeCommand
from master.alarm import Alarm
from master.balancing.balancer import Balancer
from master.contactors import STARTING, Inputs, Sequencer, State
from master.estimation.tracker import Tracker
from master.faults.engine import Faults
from master.faults.owners import Owners
from master.faults.recovery import Recovery
from master.faults.watch import Watch
from master.faults.wrong_way import WrongWay
from master.hardware import ALL_CLEAR, Contacts, Safeguards
from master.inverter.publisher import Publisher
from master.joining import Joining
from master.limits import Limits
from master.readings import Readings
from master.reconfiguration.planner import Phase, Planner
from master.reconfiguration.rotation import Rotation
from master.reconfiguration.sections import Sections
from master.reconfiguration.swap import Swaps
from master.watchdog import Watchdog

_PHASES = {State.STEPPING_UP: Phase.STEP_UP, State.STEPPING_DOWN: Phase.STEP_DOWN, State.CLOSED: Phase.SERVING}
_HOLDING = (State.CLOSED, State.STOPPING)
_GATHERING_S = 0.1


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
        rotates = pack.can_bypass and (pack.reconfiguration.rotate or pack.reconfiguration.max_v)
        self._rotation = Rotation(pack, self.readings, self.sections, self.tracker, now_s) if rotates else None
        self.watch = Watch(pack, self.readings, self.sections, self.planner, self.tracker, now_s)
        self.faults = Faults(pack, self.watch.signals, self.watch.blame)
        signals, self.owners = self.watch.signals, Owners(self.readings, self.faults)
        self.wrong_way = WrongWay(pack, self.readings, self.sections, self.planner, self.tracker, signals)
        self.recovery = Recovery(
            pack,
            self.readings,
            self.sections,
            self.planner,
            self.tracker.currents,
            signals,
            self.wrong_way.count_unseen,
        )
        self._joining = Joining(pack, self.readings, self.sections, self.planner) if layout.strings > 1 else None
        self.sequencers = [Sequencer(pack) for _ in range(layout.strings)]
        self.limits = Limits(pack, self.readings, self.sections, self.planner, self.tracker, self.faults)
        self.feedback: list[Contacts | None] = [None] * layout.strings
        self.connect_wanted = False
        self.held_open = False  # by an operator's disconnect, which outlives a restart
        self.events: list[Event] = []

        self._publisher = Publisher(pack, self.readings, self.tracker, self.limits, self.faults, self.watch.signals)
        self.inverter = self._publisher.link
        self._send_command = [Sender(module_streams(pack, module).command) for module in range(layout.modules)]
        self._cycle = Every(module_streams(pack, 0).command.cycle_s, now_s)
        self._gathering_until_s = -math.inf
        self._discovered = False
        self._watchdog = Watchdog(pack, self.readings, self.sections)
        self._alarm = Alarm(pack.timing.slowdown)

    @property
    def is_open(self) -> bool:
        return all(sequencer.state is State.OPEN for sequencer in self.sequencers)

    @property
    def connected(self) -> bool:
        """By the auxiliary contacts, not by what was commanded."""
        return any(seen is not None and seen.negative and seen.positive for seen in self.feedback)

    def step(
        self, now_s: float, frames: list[Frame], feedback: Sequence[Contacts | None], safeguards: Safeguards = ALL_CLEAR
    ) -> Outputs:
        """Readings first, then faults, and only then may a switch or a contactor move."""
        self.now_s, self.feedback = now_s, list(feedback)
        self.readings.take(now_s, frames)
        if self.readings.status_changed:
            self.events += self.sections.observe(now_s) + self.owners.step(now_s)
        self.watch.update(now_s, self.sequencers, self.feedback, safeguards)
        self.wrong_way.update(now_s, self.faults, self.sequencers, self.recovery.ways)
        if self.wrong_way.near_an_end and self.readings.voltages_changed:
            self.watch.watch_taps()
        self.events += self.faults.evaluate(now_s)
        unfit = self.recovery.step(now_s, self.faults, self.sequencers)
        self._discover()

        open_strings = seen_open(feedback)
        moved = self.planner.plan(now_s, unfit, list(map(_phase, self.sequencers, open_strings)))
        if self._joining:
            one_way = set(map(self.pack.layout.string_of, self.recovery.ways))
            self._joining.update(now_s, self.faults.must_open | one_way, self.sequencers)
        for string in range(len(self.sequencers)):
            self._sequence(string)
        self._estimate(open_strings, unfit)

        inverter_frames = []
        commanded: Sequence[int] = moved
        if self._cycle.due(now_s):
            inverter_frames, commanded = self._publish(), range(self.pack.layout.modules)
            self._think_ahead()
        pack_frames = [self._command_frame(module) for module in commanded]
        watchdog = self._watchdog.level(now_s, self.sequencers)
        events, self.events = self.events, []
        alarm = self._alarm.is_on(now_s, self.faults.active)
        return Outputs(pack_frames, inverter_frames, [s.coils for s in self.sequencers], watchdog, events, alarm)

    def _discover(self) -> None:
        """Every node must have reported. A reading may be missing if a fault already keeps that module out."""
        if not self._discovered and all(
            is_complete or (module in self.faults.unfit_modules and self.readings.identity[module] is not None)
            for module, is_complete in enumerate(self.watch.complete.tolist())
        ):
            self._discovered = True
            self.events.append(Event(self.now_s, "nodes_discovered"))

    def _estimate(self, open_strings: list[bool], unfit: Set[int]) -> None:
        for module in self.tracker.step(self.now_s, open_strings, unfit):
            serial = self.tracker.serials[module]
            self.events.append(Event(self.now_s, "module_replaced", module=module + 1, value=serial))
            self.wrong_way.forget(module)

    def _sequence(self, string: int) -> None:
        sequencer, joining = self.sequencers[string], self._joining
        wanted, must_open = self._is_wanted(string), string in self.faults.must_open
        if sequencer.stays_closed(wanted, must_open, self.feedback[string]):
            return
        others = [other.state for other in self.sequencers if other is not sequencer]
        holder = next((n for n, other in enumerate(self.sequencers) if other.state in _HOLDING and n != string), None)
        ready, string_v = False, math.nan
        if sequencer.state is not State.CLOSED:
            ready, string_v = self._is_ready(string), self.sections.string_v(string)
        is_left_out = ready and holder is not None and self.connect_wanted and not must_open
        if joining and ready and wanted and sequencer.state is State.OPEN:
            candidates = [self._could_lead(other) for other in range(len(self.sequencers))] if holder is None else []
            ready = joining.may_start(string, self.sequencers, candidates)
        # Until its own negative contactor has closed, a string's shunt may be blind to the link.
        link_shunt = holder if holder is not None and sequencer.state in (State.OPEN, State.CHECKING) else string
        # When a pack connects, its load waits for every string that can join, or its current would sag the link out of
        # their reach.
        if (
            sequencer.state in STARTING
            and (State.CLOSED not in others or self.now_s < self._gathering_until_s)
            and others
        ):
            self._gathering_until_s = self.now_s + _GATHERING_S * self.pack.timing.slowdown
        inputs = Inputs(
            wanted=wanted,
            ready=ready,
            settled=self.planner.settled[string],
            must_open=must_open,
            link_is_live=holder is not None,
            feedback=self.feedback[string],
            string_v=string_v,
            link_v=self.readings.link_v[link_shunt],
            current_a=self.readings.current_a[string],
            may_charge=sequencer.state is not State.CHECKING or self.wrong_way.may_charge(string),
            max_gap_v=joining.max_gap_v() if joining and ready and holder is not None else math.inf,
        )
        if (taken := sequencer.step(self.now_s, inputs)) and taken.event:
            self.events.append(Event(self.now_s, taken.event, taken.severity, string=string + 1))
        sequencer.cannot_join = is_left_out and sequencer.state is State.OPEN

    def _is_wanted(self, string: int) -> bool:
        gives_way = self._joining is not None and self._joining.gives_way[string]
        asked = self.connect_wanted and self.inverter.permits_connection
        return asked and not (self.planner.needs_open[string] or gives_way)

    def _is_ready(self, string: int) -> bool:
        """Whether all that closing depends on is known, and nothing is about to change."""
        sections, size = self.sections, self.pack.layout.modules_per_section
        cells_known = all(
            first in self.planner.out or self.watch.complete[first : first + size].all()
            for first in sections.firsts_of(string)
        )
        shunt_known = not math.isnan(self.readings.current_a[string] + self.readings.link_v[string])
        max_v = self.pack.reconfiguration.max_v
        too_high = (
            max_v is not None and self.sequencers[string].state is State.OPEN and sections.string_v(string) > max_v
        )
        may_trip = self.faults.is_about_to_latch(string) or self.watch.runaway.is_in_doubt
        is_steady = not (sections.may_soon_move(string) or may_trip)
        return self._discovered and cells_known and shunt_known and is_steady and not too_high

    def _could_lead(self, string: int) -> bool:
        """Whether the string could be the first on a dead link."""
        is_rested = not self.sequencers[string].wear.has_cycled(self.now_s)
        return self._is_wanted(string) and string not in self.faults.must_open and is_rested and self._is_ready(string)

    def _think_ahead(self) -> None:
        """What need not be decided in every step."""
        self.planner.cell_ohm = self.tracker.reach.highest_ohm
        self.balancer.step(self.now_s, self.faults.troubled_modules)
        self.events += self.swaps.step(self.now_s, self.faults.troubled_modules)
        if self._rotation and (resting := self._rotation.step(self.now_s, self.planner.out)) is not None:
            self.planner.resting = resting

    def _publish(self) -> list[Frame]:
        limits, states = self.limits, [sequencer.state for sequencer in self.sequencers]
        serving = [string for string, state in enumerate(states) if state is State.CLOSED]
        limits.update(self._cycle.period_s, serving * (self.now_s >= self._gathering_until_s), State.STOPPING in states)
        return self._publisher.publish(self.now_s, serving, self.connected)

    def _command_frame(self, module: int) -> Frame:
        command = NodeCommand(
            self.sections.commanded.get(module), *self.balancer.orders[module], self.recovery.order(module)
        )
        return self._send_command[module].frame(command)


def seen_open(feedback: Sequence[Contacts | None]) -> list[bool]:
    return [not (seen is None or (seen.negative and (seen.positive or seen.precharge))) for seen in feedback]


def _phase(sequencer: Sequencer, is_open: bool) -> Phase:
    if is_open and sequencer.state is State.OPEN:
        return Phase.OPEN_BYPASSED if sequencer.steps_up else Phase.OPEN
    return _PHASES.get(sequencer.state, Phase.HOLD)
