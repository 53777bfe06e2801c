"""One string's contactors: weld check, precharge by the resistor or module by module, close, stop and open."""

import math
from collections.abc import Callable
from enum import StrEnum
from typing import NamedTuple

from battery.config.pack import Pack
from battery.config.timing import EPSILON_S
from battery.events import Severity
from master.contactors.link_voltage import LinkVoltage
from master.contactors.wear import Wear
from master.faults.signals import StringSignal
from master.hardware import Contacts

# Longer than the link voltage's cycle, so that more than one reading confirms the precharge.
_CONFIRM_S = 0.25
_STEP_S = 0.5
INRUSH = 1.5


class State(StrEnum):
    OPEN = "open"
    CHECKING = "checking"
    PRECHARGING = "precharging"
    CLOSING = "closing"
    STEPPING_UP = "stepping_up"
    CLOSED = "closed"
    STOPPING = "stopping"
    STEPPING_DOWN = "stepping_down"
    AWAITING_FUSE = "awaiting_fuse"
    OPENING = "opening"


COILS = {
    State.OPEN: Contacts(),
    State.CHECKING: Contacts(negative=True),
    State.PRECHARGING: Contacts(negative=True, precharge=True),
    State.CLOSING: Contacts(negative=True, precharge=True, positive=True),
    State.STEPPING_UP: Contacts(negative=True, positive=True),
    State.STEPPING_DOWN: Contacts(negative=True, positive=True),
    State.CLOSED: Contacts(negative=True, positive=True),
    State.STOPPING: Contacts(negative=True, positive=True),
    State.AWAITING_FUSE: Contacts(negative=True, positive=True),
    State.OPENING: Contacts(),
}


class Inputs(NamedTuple):
    wanted: bool
    ready: bool  # every reading is known, and no other string is on its way in
    settled: bool  # every switch is where it should be
    must_open: bool
    link_is_live: bool  # another string holds the link, so no resistor could move it
    feedback: Contacts | None
    string_v: float
    link_v: float
    current_a: float
    may_charge: bool = True  # every cell in the path may take a charger's current
    max_gap_v: float = math.inf  # where that must be less than the pack file's


class Situation(NamedTuple):
    """Everything that a transition may depend on.

    Avoid exactly 20 fields: CPython 3.11 keeps up to 400 kB of freed tuples of that length, and never reuses them.
    """

    wanted: bool
    may_start: bool
    must_open: bool
    overdue: bool
    contacts_follow: bool
    mains_closed: bool
    link_rose: bool
    precharged: bool
    current_fell: bool
    unbreakable: bool
    inrush: bool
    steps_up: bool
    steps_down: bool
    stepped: bool
    settled: bool
    link_is_live: bool = False
    link_matches: bool = False
    link_is_high: bool = False  # above the string, where only a charger can keep it
    charger_would_harm: bool = False
    resistor_conducts: bool = False
    link_is_part_way: bool = False  # short of the string, but too high for a shorted load


class Transition(NamedTuple):
    sources: tuple[State, ...]
    target: State
    reason: str
    when: Callable[[Situation], bool]
    event: str | None = None
    severity: Severity = Severity.INFO
    failure: StringSignal | None = None


STARTING = (State.CHECKING, State.PRECHARGING, State.CLOSING)
CONNECTED = (State.STEPPING_UP, State.CLOSED, State.STOPPING, State.STEPPING_DOWN)

# The first row that applies is taken.
TRANSITIONS = (
    Transition((State.CLOSING, *CONNECTED), State.AWAITING_FUSE, "more current than they can break", lambda s: s.unbreakable and s.mains_closed),
    Transition((State.AWAITING_FUSE,), State.OPENING, "the current fell", lambda s: not s.unbreakable),
    Transition((State.AWAITING_FUSE,), State.OPENING, "deadline", lambda s: s.overdue, "fuse_did_not_blow", Severity.ERROR),
    Transition((*STARTING, *CONNECTED), State.OPENING, "a fault says open", lambda s: s.must_open),
    Transition(CONNECTED, State.OPENING, "a main contactor dropped", lambda s: not s.mains_closed, failure=StringSignal.CONTACTOR_DROPPED),
    Transition(STARTING, State.OPENING, "no longer wanted", lambda s: not s.wanted),
    Transition((State.OPEN,), State.CHECKING, "wanted and ready", lambda s: s.wanted and s.may_start and not s.must_open),
    Transition((State.CHECKING,), State.OPENING, "the link rose", lambda s: s.link_rose, failure=StringSignal.LINK_ROSE_EARLY),
    Transition((State.CHECKING,), State.OPENING, "a charger waits that the cells cannot take", lambda s: s.overdue and s.charger_would_harm, failure=StringSignal.LINK_HELD_HIGH),
    Transition((State.CHECKING,), State.PRECHARGING, "no weld seen", lambda s: s.overdue and s.contacts_follow, "precharge_started"),
    Transition((State.PRECHARGING,), State.OPENING, "too much current", lambda s: s.inrush, failure=StringSignal.PRECHARGE_INRUSH),
    Transition((State.PRECHARGING,), State.CLOSING, "the link matches", lambda s: s.precharged and s.contacts_follow),
    Transition((State.PRECHARGING,), State.OPENING, "the other strings moved away", lambda s: s.overdue and s.link_is_live and s.contacts_follow),
    Transition((State.PRECHARGING,), State.OPENING, "precharged, but not ready to close", lambda s: s.overdue and s.link_matches and s.contacts_follow),
    Transition((State.PRECHARGING,), State.OPENING, "a charger holds the link", lambda s: s.overdue and s.link_is_high, failure=StringSignal.LINK_HELD_HIGH),
    Transition((State.PRECHARGING,), State.OPENING, "the load draws current", lambda s: s.overdue and s.resistor_conducts and s.link_is_part_way, failure=StringSignal.PRECHARGE_STALLED),
    Transition((State.PRECHARGING,), State.OPENING, "deadline", lambda s: s.overdue, failure=StringSignal.PRECHARGE_TIMED_OUT),
    Transition((State.CLOSING,), State.OPENING, "a switch is moving", lambda s: not (s.settled or s.mains_closed)),
    Transition((State.CLOSING,), State.STEPPING_UP, "all three closed, on bypassed sections", lambda s: s.contacts_follow and s.steps_up),
    Transition((State.STEPPING_UP,), State.STEPPING_DOWN, "no longer wanted", lambda s: not s.wanted),
    Transition((State.STEPPING_UP,), State.CLOSED, "all inserted", lambda s: s.stepped, "connected"),
    Transition((State.STEPPING_UP,), State.OPENING, "deadline", lambda s: s.overdue, failure=StringSignal.PRECHARGE_TIMED_OUT),
    Transition((State.CLOSING,), State.CLOSED, "all three closed", lambda s: s.contacts_follow, "connected"),
    Transition((State.CHECKING, State.CLOSING), State.OPENING, "deadline", lambda s: s.overdue, failure=StringSignal.CONTACTOR_DID_NOT_CLOSE),
    Transition((State.CLOSED,), State.STOPPING, "no longer wanted", lambda s: not s.wanted, "stopping"),
    Transition((State.STOPPING,), State.STEPPING_DOWN, "the current fell, stepwise", lambda s: s.current_fell and s.steps_down),
    Transition((State.STEPPING_DOWN,), State.OPENING, "all bypassed, or deadline", lambda s: s.stepped or s.overdue),
    Transition((State.STOPPING,), State.OPENING, "the current fell", lambda s: s.current_fell),
    Transition((State.STOPPING,), State.OPENING, "deadline", lambda s: s.overdue, "opened_under_load", Severity.ALERT),
    Transition((State.OPENING,), State.OPEN, "all open, or deadline", lambda s: s.contacts_follow or s.overdue, "disconnected"),
)  # fmt: skip
_FROM = {state: [row for row in TRANSITIONS if state in row.sources] for state in State}


def deadlines_s(pack: Pack) -> dict[State, float]:
    return {
        State.CHECKING: pack.contactors.travel_s + pack.slow_link_s,
        State.PRECHARGING: pack.precharge.timeout_s,
        State.CLOSING: pack.contactors.travel_s,
        State.STEPPING_UP: pack.precharge.timeout_s + _STEP_S * pack.layout.sections,
        State.STEPPING_DOWN: _STEP_S * pack.layout.sections,
        State.STOPPING: pack.stop_timeout_s,
        State.AWAITING_FUSE: pack.contactors.fuse_wait_s,
        State.OPENING: pack.contactors.travel_s,
    }


class Sequencer:
    def __init__(self, pack: Pack) -> None:
        self._pack = pack
        self._deadlines_s = deadlines_s(pack)
        self.state = State.OPEN
        self.coils = COILS[self.state]
        self.failure: StringSignal | None = None
        self.cannot_join = False
        self.wear, self.link = Wear(pack), LinkVoltage(pack)
        self.waits_for: StringSignal | None = None
        self.starts = 0
        # Stepping up needs a discharged load. One that still holds a voltage is met through the resistor.
        self.steps_up = False
        self._by_modules = pack.precharges_by_modules
        self._deadline_s = math.inf
        self._link_at_entry_v = self._current_at_entry_a = math.nan
        self._confirm_s = _CONFIRM_S + pack.slow_link_s
        self._most_precharge_a = pack.full_v / pack.precharge.resistor_ohm + pack.limits.accuracy.current_a
        self._matched_since_s = math.inf

    def stays_closed(self, wanted: bool, must_open: bool, feedback: Contacts | None) -> bool:
        """A shortcut for nearly every step of a pack's life, in which no transition can apply."""
        is_cooling = self.wear.heat > 0
        return self.state is State.CLOSED and wanted and not must_open and feedback == self.coils and not is_cooling

    def step(self, now_s: float, inputs: Inputs) -> Transition | None:
        """A failure stands for one step, in which the fault table picks it up."""
        if self.state is State.OPEN and self._by_modules and not math.isnan(inputs.link_v):
            discharged = inputs.link_v <= self._pack.precharge.max_gap_v / 2
            self.steps_up, inputs = discharged, inputs._replace(settled=inputs.settled and self.steps_up == discharged)
        through_resistor = self.coils.precharge and not self.coils.positive
        self.wear.step(now_s, inputs.string_v - inputs.link_v if through_resistor else None)
        if self.state is State.OPEN:
            self.link.wait(now_s, inputs.link_v, inputs.string_v)
        could_start = self.state is State.OPEN and inputs.wanted and inputs.ready and not inputs.must_open
        self.waits_for = self._needs_rest(now_s) if could_start else None
        situation, self.failure = self._situation(now_s, inputs), None
        for row in _FROM[self.state]:
            if row.when(situation):
                self._enter(now_s, row, inputs)
                return row
        return None

    def _needs_rest(self, now_s: float) -> StringSignal | None:
        if self.wear.is_hot:
            return StringSignal.RESISTOR_STILL_HOT
        return StringSignal.CLOSED_TOO_OFTEN if self.wear.has_cycled(now_s) else None

    def _enter(self, now_s: float, row: Transition, inputs: Inputs) -> None:
        if row.target is State.OPENING and self.state in CONNECTED:
            self.link.open(inputs.current_a)
        self.state, self.coils, self.failure = row.target, COILS[row.target], row.failure
        self._deadline_s = self._pack.clock.after(now_s, self._deadlines_s.get(row.target, math.inf))
        self._link_at_entry_v, self._current_at_entry_a = inputs.link_v, inputs.current_a
        self._matched_since_s = math.inf
        if row.target is State.CHECKING:
            self.link.begin_check(inputs.link_v)
            self.wear.set_closings(now_s, self.wear.closings(now_s) + 1)
            self.starts += 1
        elif row.target is State.CLOSED:
            self.link.release()
        elif row.failure is StringSignal.LINK_HELD_HIGH:
            self.link.hold(now_s, inputs.link_v)

    def _situation(self, now_s: float, inputs: Inputs) -> Situation:
        pack, seen = self._pack, inputs.feedback
        # Closing across a larger gap would weld the contacts. An unknown voltage compares as no match.
        matches = abs(inputs.string_v - inputs.link_v) <= min(pack.precharge.max_gap_v, inputs.max_gap_v)
        self._matched_since_s = (
            min(self._matched_since_s, now_s) if matches and inputs.ready and inputs.settled else math.inf
        )
        checks = self.state is State.CHECKING and not inputs.link_is_live
        link_rose = checks and self.link.has_risen(now_s, inputs.link_v, inputs.string_v)
        charger_waits = checks and self.link.suspects_a_charger(inputs.link_v, inputs.string_v)
        conducts = self._current_at_entry_a - inputs.current_a > pack.limits.accuracy.current_a or (
            inputs.link_v - self._link_at_entry_v > pack.precharge.max_gap_v
        )
        is_prepared = inputs.ready and inputs.settled and seen == self.coils and not self.waits_for
        return Situation(
            wanted=inputs.wanted,
            may_start=is_prepared and (matches or not inputs.link_is_live),
            must_open=inputs.must_open,
            overdue=now_s + EPSILON_S >= self._deadline_s and not (checks and self.link.is_watching(now_s)),
            contacts_follow=seen == self.coils,
            mains_closed=seen is not None and seen.negative and seen.positive,
            link_rose=link_rose,
            precharged=now_s + EPSILON_S >= pack.clock.after(self._matched_since_s, self._confirm_s),
            current_fell=abs(inputs.current_a) <= pack.contactors.open_below_a,
            unbreakable=abs(inputs.current_a) > (pack.contactors.breaking_a or math.inf),
            # Measured from the reading on entry, so that a sensor's offset is not taken for a short.
            inrush=abs(inputs.current_a - self._current_at_entry_a) > INRUSH * self._most_precharge_a,
            steps_up=self.steps_up,
            steps_down=self._by_modules,
            stepped=inputs.settled and matches,
            settled=inputs.settled,
            link_is_live=inputs.link_is_live,
            link_matches=matches,
            link_is_high=self.link.is_high(inputs.link_v, inputs.string_v),
            resistor_conducts=conducts,
            link_is_part_way=inputs.string_v - pack.precharge.max_gap_v > inputs.link_v > inputs.string_v / 3,
            charger_would_harm=charger_waits and not inputs.may_charge,
        )
