"""Tells each string's contactor sequence whether it is wanted, and whether all is ready for it to close."""

import math
from collections.abc import Iterable, Sequence

from battery.config.pack import Pack
from battery.events import Event
from master.contactors.assumed import AssumedContacts
from master.contactors.joining import Joining
from master.contactors.sequence import STARTING, Inputs, Sequencer, State
from master.faults.detection.detector import Detector
from master.faults.detection.wrong_way import WrongWay
from master.faults.engine import Faults
from master.hardware import Contacts
from master.readings import Readings
from master.reconfiguration.planner import Planner
from master.reconfiguration.sections import Sections

_HOLDING = (State.CLOSED, State.STOPPING)
_GATHERING_S = 0.1


class Connection:
    def __init__(
        self,
        pack: Pack,
        readings: Readings,
        sections: Sections,
        planner: Planner,
        detector: Detector,
        faults: Faults,
        wrong_way: WrongWay,
    ) -> None:
        self._pack, self._readings, self._sections, self._planner = pack, readings, sections, planner
        self._detector, self._faults, self._wrong_way = detector, faults, wrong_way
        self._joining = Joining(pack, readings, sections, planner) if pack.layout.strings > 1 else None
        self.sequencers = [Sequencer(pack) for _ in range(pack.layout.strings)]
        sees_all = pack.has_negative_contactor and pack.has_auxiliary_contacts
        self._assumed = None if sees_all else AssumedContacts(pack, self.sequencers)
        self.discovered = False
        self._gathering_until_s = -math.inf

    def feedback(self, now_s: float, from_board: Sequence[Contacts | None]) -> list[Contacts | None]:
        return self._assumed.complete(now_s, from_board) if self._assumed else list(from_board)

    def has_stopped(self, now_s: float) -> bool:
        return all(sequencer.state is State.OPEN for sequencer in self.sequencers)

    def is_gathering(self, now_s: float) -> bool:
        """A connecting pack's load waits for every string that can join, or it would sag the link too far for them."""
        return now_s < self._gathering_until_s

    def step(
        self, now_s: float, asked: bool, feedback: Sequence[Contacts | None], recovering: Iterable[int]
    ) -> list[Event]:
        """`asked` is whether operator and load want the pack connected. `recovering` are modules."""
        must_open, events = self._faults.must_open, []
        if self._joining:
            self._joining.update(now_s, must_open | set(map(self._pack.layout.string_of, recovering)), self.sequencers)
        for string, sequencer in enumerate(self.sequencers):
            wanted = asked and self._may_serve(string)
            if not sequencer.stays_closed(wanted, string in must_open, feedback[string]):
                events += self._sequence(now_s, string, asked, feedback[string])
        return events

    def _sequence(self, now_s: float, string: int, asked: bool, seen: Contacts | None) -> list[Event]:
        sequencer, joining, readings = self.sequencers[string], self._joining, self._readings
        others = {n: other.state for n, other in enumerate(self.sequencers) if n != string}
        holder = next((n for n, state in others.items() if state in _HOLDING), None)
        wanted, must_open = asked and self._may_serve(string), string in self._faults.must_open
        is_ready = has_its_turn = sequencer.state is not State.CLOSED and self._is_ready(string)
        if joining and is_ready and wanted and sequencer.state is State.OPEN:
            candidates = [self._could_lead(now_s, n) for n in range(len(self.sequencers))] if holder is None else []
            has_its_turn = joining.may_start(string, self.sequencers, candidates)
        is_first = State.CLOSED not in others.values()
        if others and sequencer.state in STARTING and (is_first or self.is_gathering(now_s)):
            self._gathering_until_s = self._pack.clock.after(now_s, _GATHERING_S)
        # Until its own negative contactor has closed, a string's shunt may be blind to the link.
        link_shunt = holder if holder is not None and sequencer.state in (State.OPEN, State.CHECKING) else string
        inputs = Inputs(
            wanted=wanted,
            ready=has_its_turn,
            settled=self._planner.settled[string],
            must_open=must_open,
            link_is_live=holder is not None,
            feedback=seen,
            string_v=math.nan if sequencer.state is State.CLOSED else self._sections.string_v(string),
            link_v=readings.link_v[link_shunt],
            current_a=readings.current_a[string],
            may_charge=sequencer.state is not State.CHECKING or self._wrong_way.may_charge(string),
            max_gap_v=joining.max_gap_v() if joining and has_its_turn and holder is not None else math.inf,
        )
        taken = sequencer.step(now_s, inputs)
        is_left_out = asked and is_ready and holder is not None and not must_open
        sequencer.cannot_join = is_left_out and sequencer.state is State.OPEN
        return [Event(now_s, taken.event, taken.severity, string=string + 1)] if taken and taken.event else []

    def _may_serve(self, string: int) -> bool:
        gives_way = self._joining is not None and self._joining.gives_way[string]
        return not (self._planner.needs_open[string] or gives_way)

    def _is_ready(self, string: int) -> bool:
        """Whether all that closing depends on is known, and nothing is about to change."""
        sections, size = self._sections, self._pack.layout.modules_per_section
        cells_known = all(
            section in self._planner.out or self._detector.complete[section : section + size].all()
            for section in sections.of_string(string)
        )
        shunt_known = not math.isnan(self._readings.current_a[string] + self._readings.link_v[string])
        max_v, is_open = self._pack.window.max_v, self.sequencers[string].state is State.OPEN
        too_high = max_v is not None and is_open and sections.string_v(string) > max_v
        may_trip = self._faults.is_about_to_latch(string) or self._detector.runaway.is_undecided
        is_steady = not (sections.may_soon_move(string) or may_trip)
        return self.discovered and cells_known and shunt_known and is_steady and not too_high

    def _could_lead(self, now_s: float, string: int) -> bool:
        """Whether the string could be the first on a dead link."""
        is_fit = string not in self._faults.must_open and not self.sequencers[string].wear.has_cycled(now_s)
        return is_fit and self._may_serve(string) and self._is_ready(string)
