"""Applies the fault table to the signals.

Theory of operation
-------------------
detection/ turns the readings into signals, one number for each module or string. Each rule of the table watches one
signal, and makes one `Fault` for each module or string. In every step, before anything moves, the engine finds
the signals that are beyond their thresholds: by one array comparison, unless _calm.py shows more cheaply that there is
none. Only those faults, and the ones under way, are then looked at:

    idle     -> pending  the signal is beyond `trips_at`
    pending  -> idle     it comes back before `debounce_s` has passed
    pending  -> raised   it has stayed for `debounce_s`. That is a strike, and the rule's last one latches it
    raised   -> idle     it is not latched, and the signal has been back inside `clears_at` for `hold_s`
    latched  -> raised   an operator resets it while its cause is gone

An unknown signal (NaN) neither raises nor clears a fault, and it restarts a debounce or a hold; `reading_missing` and
its like answer for it. The engine moves nothing itself. It sums up the raised faults in `must_open` for the
contactors, `unfit_modules` for the planner, and `restraining` for the limits.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from battery.arrays import known
from battery.config.pack import Pack
from battery.config.timing import EPSILON_S
from battery.events import Event, Severity
from master.faults._calm import Calm
from master.faults.rule import HOLDS, LONGEST_BACK_OFF_S, RESTRAINTS, STRIKE_MEMORY_S, WHEN_STEADY, Reaction, Rule
from master.faults.signals import ModuleSignal, Signal, Signals
from master.faults.table import fault_table

_MOST_STRIKES = 10


class Latch(NamedTuple):
    """A latched fault, apart from its place."""

    signal: str
    name: str
    cell: int | None
    at_probe: bool = False


@dataclass(eq=False, slots=True)
class Fault:
    """One rule at one module or string, counting from 0."""

    rule: Rule
    string: int
    module: int | None
    cell: int | None = None
    value: float | None = None
    raised_s: float | None = None
    latched: bool = False
    cause_stands: bool = False
    changing_since_s: float | None = None
    strikes_s: list[float] = field(default_factory=list)  # the latest _MOST_STRIKES
    at_probe: bool = False  # `cell` counts the module's probes, of which it has not one for each cell

    @property
    def number(self) -> int:
        """Of its module, or else of its string, counting from 1."""
        return (self.string if self.module is None else self.module) + 1

    @property
    def latch(self) -> Latch:
        return Latch(self.rule.signal.name, self.rule.name, self.cell, self.at_probe)

    def event(self, now_s: float, suffix: str = "") -> Event:
        module, cell = (None if index is None else index + 1 for index in (self.module, self.cell))
        severity, value = (Severity.INFO, None) if suffix else (self.rule.severity, self.value)
        cell, probe = (None, cell) if self.at_probe else (cell, None)
        return Event(now_s, self.rule.name + suffix, severity, module, cell, self.string + 1, value, probe=probe)


class Faults:
    def __init__(
        self,
        pack: Pack,
        signals: Signals,
        locate_cell: Callable[[Signal, int], int | None],
        is_at_probe: Callable[[Signal, int], bool] = lambda signal, module: False,
    ) -> None:
        """`locate_cell` names the cell behind a module's signal, or the probe if `is_at_probe`."""
        self._is_at_probe = is_at_probe
        self._signals, self._locate_cell, self._clock = signals, locate_cell, pack.clock
        self._layout = layout = pack.layout
        self._faults: list[Fault] = []
        places: list[int] = []
        self.rules = fault_table(pack)
        for rule in self.rules:
            for index, place in enumerate(signals.places[rule.signal]):
                per_module = isinstance(rule.signal, ModuleSignal)
                self._faults.append(
                    Fault(rule, layout.string_of(index), index) if per_module else Fault(rule, index, None)
                )
                places.append(place)
        self._places = np.array(places)
        self._signs = np.array([float(fault.rule.threshold.sign) for fault in self._faults])
        self._trips_at = self._signs * [fault.rule.threshold.trips_at for fault in self._faults]
        self._calm = Calm(signals, self.rules)
        self._watched: set[int] = set()
        self._struck: set[int] = set()
        self.lasting_changes = 0  # rises with each change of a latch or a strike, which must outlive a restart
        self._summarise()

    def evaluate(self, now_s: float) -> list[Event]:
        if not self._watched and self._calm.lasts():
            return []
        levels = self._signals.values.take(self._places) * self._signs
        self._watched.update((levels > self._trips_at).nonzero()[0].tolist())
        if not self._watched:
            self._calm.note()
        events = []
        for index in sorted(self._watched):
            fault, level = self._faults[index], levels.item(index)
            advance = self._debounce if fault.raised_s is None else self._hold
            if event := advance(now_s, fault, level):
                events.append(event)
                if fault.rule.clearing.counts_strikes:
                    self._struck.add(index)
                    self.lasting_changes += 1
            if fault.raised_s is None and fault.changing_since_s is None:
                self._watched.discard(index)
        if events:
            self._summarise()
        return events

    def next_due_s(self) -> float:
        """When the first of the debounces that are running will end."""
        if not self._watched:
            return math.inf
        ends_s = (
            self._clock.after(fault.changing_since_s, fault.rule.debounce_s)
            for fault in (self._faults[index] for index in self._watched)
            if fault.raised_s is None and fault.changing_since_s is not None
        )
        return min(ends_s, default=math.inf)

    def is_about_to_latch(self, string: int) -> bool:
        """Whether a fault that would open the string and latch is being debounced. Nothing should close meanwhile."""
        return any(
            fault.raised_s is None
            and fault.rule.clearing.strikes == 1
            and (fault.rule.reaction is Reaction.OPEN or (fault.rule.reaction.opens and fault.string == string))
            for fault in (self._faults[index] for index in self._watched)
        )

    def is_about_to_bypass(self, module: int) -> bool:
        faults = (self._faults[index] for index in self._watched)
        return any(fault.module == module and fault.rule.reaction is Reaction.BYPASS for fault in faults)

    def reset(self, now_s: float) -> list[Event]:
        """Unlatches each fault whose cause is gone. Its hold still has to pass, so a reset cannot hurry a cool-down."""
        events = []
        for fault in self.active:
            if fault.latched and not fault.cause_stands:
                fault.latched = False
                events.append(fault.event(now_s, "_reset"))
            elif not (fault.rule.clearing.backs_off and len(fault.strikes_s) > 1):
                continue
            fault.strikes_s.clear()
            self.lasting_changes += 1
        return events

    def latches_of(self, module: int) -> list[Latch]:
        return [fault.latch for fault in self.active if fault.module == module and fault.latched]

    def forgive(self, module: int) -> None:
        """A new module does not inherit the old one's latches. What is wrong with it too stays active."""
        for fault in self._faults:
            if fault.module == module and not fault.rule.reaction.opens:
                fault.latched = False
                fault.strikes_s.clear()
        self.lasting_changes += 1

    def struck(self, now_s: float) -> list[tuple[Fault, list[float]]]:
        """Each fault that is not latched, but stands or is remembered, with the ages of its strikes."""
        faults = [self._faults[index] for index in sorted(self._struck)]
        ages_s = [(fault, [now_s - time_s for time_s in self._remembered_s(now_s, fault)]) for fault in faults]
        return [(fault, ages) for fault, ages in ages_s if not fault.latched and (ages or fault.raised_s is not None)]

    def relatch(
        self, now_s: float, signal: str, name: str, number: int, cell: int | None = None, at_probe: bool = False
    ) -> list[Event]:
        """Brings back a fault that was latched before a restart. `number` is its module or string."""
        index = self._find(signal, name, number)
        if index is None or self._faults[index].latched:
            return []
        fault = self._faults[index]
        # One that an earlier release latched stays latched, even if its rule now backs off instead.
        fault.latched, fault.cell, fault.at_probe = True, cell, at_probe
        return self._raise_again(now_s, index)

    def restrike(
        self, now_s: float, signal: str, name: str, number: int, ages_s: list[float], stands: bool
    ) -> list[Event]:
        """Brings back a fault's strikes from before a restart. If it stood then, its hold begins again."""
        if (index := self._find(signal, name, number)) is None:
            return []
        fault = self._faults[index]
        fault.strikes_s = [*fault.strikes_s, *(now_s - age_s for age_s in ages_s)][-_MOST_STRIKES:]
        self._struck.add(index)
        return self._raise_again(now_s, index) if stands else []

    def _find(self, signal: str, name: str, number: int) -> int | None:
        for index, fault in enumerate(self._faults):
            rule = fault.rule
            if (rule.signal.name, rule.name, fault.number) == (signal, name, number) and rule.clearing.counts_strikes:
                return index
        return None

    def _raise_again(self, now_s: float, index: int) -> list[Event]:
        fault = self._faults[index]
        fault.raised_s, fault.cause_stands, fault.changing_since_s = now_s, True, None
        self._watched.add(index)
        self._struck.add(index)
        self.lasting_changes += 1
        self._summarise()
        return [fault.event(now_s)]

    def _remembered_s(self, now_s: float, fault: Fault) -> list[float]:
        """A back-off is forgotten only once its fault has stayed away."""
        if fault.rule.clearing.backs_off and fault.raised_s is not None:
            return list(fault.strikes_s)
        return [time_s for time_s in fault.strikes_s if self._clock.since(time_s, now_s) < STRIKE_MEMORY_S]

    def _debounce(self, now_s: float, fault: Fault, level: float) -> Event | None:
        rule = fault.rule
        beyond = level > rule.threshold.sign * rule.threshold.trips_at
        if not self._has_lasted(now_s, fault, beyond, self._debounce_s(now_s, fault)):
            return None
        fault.strikes_s = [*self._remembered_s(now_s, fault), now_s][-_MOST_STRIKES:]
        fault.raised_s, fault.changing_since_s, fault.cause_stands = now_s, None, True
        fault.value = None if rule.threshold is HOLDS else known(level * rule.threshold.sign)
        if fault.module is not None:
            fault.cell = self._locate_cell(rule.signal, fault.module)
            fault.at_probe = self._is_at_probe(rule.signal, fault.module)
        fault.latched = 0 < rule.clearing.strikes <= len(fault.strikes_s)
        return fault.event(now_s)

    def _debounce_s(self, now_s: float, fault: Fault) -> float:
        again_s = fault.rule.debounce_again_s
        return again_s if again_s is not None and self._remembered_s(now_s, fault) else fault.rule.debounce_s

    def _hold(self, now_s: float, fault: Fault, level: float) -> Event | None:
        rule = fault.rule
        fault.cause_stands = not level <= rule.threshold.sign * rule.threshold.clears_at
        if rule.stands_while:
            fault.cause_stands |= self._signals[rule.stands_while].item(fault.number - 1) != 0
        if not self._has_lasted(now_s, fault, not fault.cause_stands, self._hold_s(fault)) or fault.latched:
            return None
        if rule.clearing.backs_off:
            fault.strikes_s = [now_s] * len(fault.strikes_s)
        fault.raised_s = fault.changing_since_s = None
        return fault.event(now_s, "_cleared")

    def _hold_s(self, fault: Fault) -> float:
        clearing = fault.rule.clearing
        if not clearing.backs_off:
            return clearing.hold_s
        doubled_s = clearing.hold_s * 2.0 ** (len(fault.strikes_s) - 1)
        return min(doubled_s, max(WHEN_STEADY.hold_s, self._clock.nominal_s(LONGEST_BACK_OFF_S)))

    def _has_lasted(self, now_s: float, fault: Fault, condition: bool, duration_s: float) -> bool:
        if not condition:
            fault.changing_since_s = None
            return False
        if fault.changing_since_s is None:
            fault.changing_since_s = now_s
        return now_s + EPSILON_S >= self._clock.after(fault.changing_since_s, duration_s)

    def _summarise(self) -> None:
        self.active = [
            self._faults[index] for index in sorted(self._watched) if self._faults[index].raised_s is not None
        ]
        self.must_open = {fault.string for fault in self.active if fault.rule.reaction is Reaction.ISOLATE}
        if any(fault.rule.reaction is Reaction.OPEN for fault in self.active):
            self.must_open = set(range(self._layout.strings))
        self.restraining = [fault for fault in self.active if fault.rule.reaction in RESTRAINTS]
        self.troubled_modules = {
            fault.module for fault in self.active if fault.module is not None and fault.rule.severity is Severity.ERROR
        }
        self.unfit_modules = {
            fault.module for fault in self.active if fault.module is not None and fault.rule.reaction is Reaction.BYPASS
        }
