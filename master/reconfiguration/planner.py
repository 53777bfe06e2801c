"""Decides where each bypass switch should be, and when it may move.

Theory of operation
-------------------
A section is the group of modules behind one switch, and goes by the index of its first module. In each step the planner
works out, for each string, which sections should be out:

1. Those that must be: unfit by a fault, held out by an operator, or bypassed with a node that cannot be heard.
2. Those that rotation.py wants to rest, as far as the string has sections to spare above `min_sections`.
3. Those that would lift the string above the load's `max_v`.

The differences from what has been commanded are the moves. How they are made depends on the contactors:

- Open: all at once, since no current flows.
- Closed, with hard switches or parallel strings: not under load. The string is asked to open first, in order for a
  planned move, and by `too_few_modules` for an unfit section.
- Closed, with soft switches: an unfit section leaves at once. Other moves go one at a time, `spacing_s` apart. Each
  waits until the last has been confirmed, the transistor is cool enough for another ramp, and the load has made room
  for the current that moves its capacitor, which `headroom` asks of the limits. An insertion is announced first, so
  that the charger's voltage limit rises before the string does.

The planner only sets `Sections.commanded`. The core sends that to the nodes, and the fault table sees that they follow.
"""

import math
from collections.abc import Set
from enum import Enum, auto

import numpy as np

from battery.arrays import Indexes
from battery.config.pack import Pack
from battery.config.timing import EPSILON_S
from battery.model.switches import JUNCTION_TAU_S
from dbc.records import SwitchState
from master.readings import Readings
from master.reconfiguration.sections import Sections

_JUNCTION_MARGIN_K = 10.0
_HEADROOM_MARGIN = 0.97
_STEP_SPACING_S = 0.2


class Phase(Enum):
    """What a string's contactors allow its switches."""

    OPEN = auto()
    OPEN_BYPASSED = auto()  # open, and every section is to be out, ready to be stepped in
    HOLD = auto()  # as before, while the contactors move
    STEP_UP = auto()
    STEP_DOWN = auto()
    SERVING = auto()


class Planner:
    def __init__(self, pack: Pack, readings: Readings, sections: Sections) -> None:
        strings = pack.layout.strings
        self._pack, self._readings, self._sections = pack, readings, sections
        self._trip = pack.limits.trip
        self.held_out: set[int] = set()
        self.resting: frozenset[int] = frozenset()
        self.out: set[int] = set()  # for a fault, by an operator's wish, or unheard
        self.spare = [0] * strings
        self.too_few = [False] * strings
        self.is_short = [False] * strings  # fewer are inserted than the load accepts
        self.settled = [False] * strings
        self.needs_open = [False] * strings
        self.entering = [0] * strings
        # While a move waits for the load to make room: the direction (1 is charge) and the most current.
        self.headroom: list[tuple[int, float] | None] = [None] * strings
        self.cell_ohm = 0.0  # the highest of any cell, once settled
        self._waits_to_fit = False
        self._all_out = [False] * strings
        self._next_move_s = [-math.inf] * strings
        self._announced: list[tuple[int, float] | None] = [None] * strings
        self._heated: dict[int, tuple[float, float]] = {}  # per switch: kelvin left over from its moves, and when
        self._planned_for: object = None

    def plan(self, now_s: float, unfit_modules: Set[int], phases: list[Phase]) -> list[int]:
        """Returns the sections whose command has changed."""
        sections = self._sections
        is_planned = (unfit_modules, self.held_out, self.resting, phases, sections.version) == self._planned_for
        if is_planned and all(self.settled) and not self._waits_to_fit:
            return []
        unfit = {self._pack.layout.section_of(module)[0] for module in unfit_modules}
        self.out = unfit | self.held_out | {section for section in sections.commanded if sections.is_unheard(section)}
        before = dict(sections.commanded)
        for string, phase in enumerate(phases):
            self._plan_string(now_s, string, unfit, phase)
        moved = [section for section, state in sections.commanded.items() if state is not before[section]]
        if moved:
            sections.refresh()
        self._planned_for = (unfit_modules, set(self.held_out), self.resting, phases, sections.version)
        return moved

    def can_spare(self, section: int) -> bool:
        """Whether the string would still be long enough for the load without this section."""
        sections, out = self._sections, self.out | self.held_out | {section}
        left = [other for other in sections.of_string(self._pack.layout.string_of(section)) if other not in out]
        too_low = sum(map(sections.voltage_v, left)) < (self._pack.window.min_v or 0)
        return section in self.out or (len(left) >= self._pack.min_sections and not too_low)

    def modules_to_serve(self, string: int) -> Indexes:
        """Those in the string's path. One that precharges by its modules has none while open: then those to come."""
        layout, sections = self._pack.layout, self._sections
        chosen = [section for section in sections.of_string(string) if not sections.bypassed[section]]
        if len(chosen) < self._pack.min_sections:
            chosen = [section for section in sections.of_string(string) if section not in self.out | self.resting]
        return np.array(
            [module for section in chosen or sections.of_string(string) for module in layout.section_of(section)]
        )

    def _plan_string(self, now_s: float, string: int, unfit: set[int], phase: Phase) -> None:
        pack, sections = self._pack, self._sections
        in_string = sections.of_string(string)
        self.spare[string] = spare = sum(section not in self.out for section in in_string) - pack.min_sections
        self.too_few[string], self.needs_open[string], self.headroom[string] = spare < 0, False, None
        self.is_short[string] = (
            sum(sections.states[section] is not SwitchState.BYPASSED for section in in_string) < pack.min_sections
        )
        if phase is not Phase.HOLD:
            self._all_out[string] = phase in (Phase.OPEN_BYPASSED, Phase.STEP_DOWN)
        resting = [section for section in in_string if section in self.resting and section not in self.out][
            : max(0, spare)
        ]
        leaving = {
            section
            for section in in_string
            if pack.can_bypass and (self._all_out[string] or section in self.out or section in resting)
        }
        if pack.window.max_v:
            leaving |= self._not_fitting([section for section in in_string if section not in leaving])
        wanted = {
            section: SwitchState.BYPASSED if section in leaving else SwitchState.INSERTED for section in in_string
        }
        moves = {
            section: state
            for section, state in wanted.items()
            if sections.commanded[section] is not state
            and (sections.commanded[section], sections.states[section]) != (None, None)
        }
        if pack.switch.kind == "none":
            moves = {}
        elif phase in (Phase.OPEN, Phase.OPEN_BYPASSED):
            sections.commanded |= moves
        elif moves and not pack.switches_under_load:
            # With a faulty section in it the string cannot serve at all. Any other move can wait for an orderly stop.
            self.too_few[string] |= not unfit.isdisjoint(moves)
            self.needs_open[string] = True
        elif moves:
            self._move_under_load(now_s, string, moves, unfit, phase)
        inserting = [
            section
            for section in in_string
            if wanted[section] is SwitchState.INSERTED and not sections.inserted[section]
        ]
        if not inserting:
            self._announced[string] = None
        self.entering[string] = int(self._announced[string] is not None)
        if phase is Phase.HOLD:  # a planned move waits for the contactors, so they must not wait for it
            wanted, moves = {section: sections.commanded[section] or state for section, state in wanted.items()}, {}
        self.settled[string] = not moves and all(sections.states[section] is state for section, state in wanted.items())

    def _move_under_load(
        self, now_s: float, string: int, moves: dict[int, SwitchState], unfit: set[int], phase: Phase
    ) -> None:
        pack, sections = self._pack, self._sections
        if urgent := [section for section in moves if section in unfit]:
            for section in urgent:
                self._move(now_s, string, section, SwitchState.BYPASSED, phase)
            return
        in_string = sections.of_string(string)
        if phase is Phase.HOLD or any(sections.lagging[section] for section in in_string):
            return
        inserted = [section for section in in_string if sections.inserted[section]]
        section = self._next_of(moves, inserted)
        inserting = moves[section] is SwitchState.INSERTED
        if phase is Phase.SERVING and inserting and len(inserted) >= pack.min_sections:
            # An insertion is announced first, so that the charger has the higher voltage limit when it comes.
            if (announced := self._announced[string]) is None or announced[0] != section:
                announced = self._announced[string] = (
                    section,
                    pack.clock.after(now_s, pack.reconfiguration.spacing_s),
                )
            self._next_move_s[string] = max(self._next_move_s[string], announced[1])
        is_short = phase is Phase.SERVING and len(inserted) < pack.min_sections
        has_room = self._has_headroom(string, -1 if inserting else 1)
        is_time = is_short or now_s + EPSILON_S >= self._next_move_s[string]
        confirmed = phase is not Phase.STEP_UP or self._link_follows(string, inserted)
        if has_room and is_time and confirmed and self._is_cool(now_s, section):
            self._move(now_s, string, section, moves[section], phase)

    def _not_fitting(self, wanted: list[int]) -> set[int]:
        """Those of the wanted sections that must wait outside, or the string would rise out of the load's window."""
        inside = [section for section in wanted if self._sections.commanded[section] is not SwitchState.BYPASSED]
        outside = set(wanted) - set(inside)
        for section in sorted(outside):
            if self._fits(inside, section):
                inside.append(section)
                outside.remove(section)
        self._waits_to_fit = bool(outside)
        return outside

    def _fits(self, inside: list[int], section: int) -> bool:
        """By the voltage without the load, which may stop at any moment."""
        pack, sections = self._pack, self._sections
        if pack.window.max_v is None or len(inside) < pack.min_sections:
            return True
        discharge_a = max(0.0, -self._readings.current_a[pack.layout.string_of(section)])
        sag_v = discharge_a * self.cell_ohm * pack.layout.cells_per_section * sections.inserted[inside].sum()
        return bool(sum(map(sections.voltage_v, [*inside, section])) + sag_v <= pack.window.max_v)

    def _next_of(self, moves: dict[int, SwitchState], inserted: list[int]) -> int:
        """In before out keeps the voltage up, unless that would take it over the load's window."""
        entering = [section for section, state in moves.items() if state is SwitchState.INSERTED]
        leaving = [section for section in moves if section not in entering]
        return (entering if entering and (not leaving or self._fits(inserted, entering[0])) else leaving)[0]

    def _has_headroom(self, string: int, sign: int) -> bool:
        pack = self._pack
        full_v = pack.layout.cells_per_section * pack.limits.cell_full_v
        most_a = pack.switch.headroom_a(full_v, pack.precharge.load_capacitance_f)
        self.headroom[string] = sign, most_a * _HEADROOM_MARGIN**2
        current_a, trip = self._readings.current_a[string], self._trip
        has_room = sign * current_a <= max(most_a * _HEADROOM_MARGIN, pack.limits.accuracy.current_a)
        return has_room and -trip.discharge_a <= current_a <= trip.charge_a

    def _is_cool(self, now_s: float, section: int) -> bool:
        switch, readings = self._pack.switch, self._readings
        current_a = readings.current_a[self._pack.layout.string_of(section)]
        heat_sink_c = readings.module_temperatures[section].heat_sink_c
        peak_c = switch.junction_c(heat_sink_c, current_a, self._leftover_k(now_s, section) + switch.ramp_heating_k)
        return peak_c <= switch.max_junction_c - _JUNCTION_MARGIN_K

    def _link_follows(self, string: int, inserted: list[int]) -> bool:
        gap_v = sum(map(self._sections.voltage_v, inserted)) - self._readings.link_v[string]
        return abs(gap_v) <= self._pack.precharge.max_gap_v

    def _leftover_k(self, now_s: float, section: int) -> float:
        kelvin, at_s = self._heated.get(section, (0.0, now_s))
        return kelvin * math.exp((at_s - now_s) / JUNCTION_TAU_S)

    def _move(self, now_s: float, string: int, section: int, state: SwitchState, phase: Phase) -> None:
        pack = self._pack
        self._sections.commanded[section] = state
        self._heated[section] = self._leftover_k(now_s, section) + pack.switch.ramp_heating_k, now_s
        spacing_s = pack.reconfiguration.spacing_s if phase is Phase.SERVING else _STEP_SPACING_S
        self._next_move_s[string] = pack.clock.after(now_s, spacing_s)
