"""Safety is easy for a pack that never closes. This asks that it serves whenever it safely can."""

import math

from dbc.records import SwitchState
from sim.judge.circuit import Precharges
from sim.judge.promises import Latch, Promises
from sim.judge.reasons import Reasons
from sim.judge.verdict import WHOLE_PACK, Verdict, at_string
from sim.plant.plant import Plant

_LOOK_S = 0.5
# With nothing in its way: to hear every node, move the switches, and precharge each string in turn.
_CONNECTING_S = 20.0
_ZERO_LIMIT_S = 15.0
# A waiting string is owed its place once it lies this close to the link, for each of its cells.
_MATCHED_V = 0.015
_CHARGED_V = 0.35  # above `cell_empty_v`


class Availability:
    def __init__(
        self, plant: Plant, reasons: Reasons, promises: Promises, precharges: Precharges, verdict: Verdict
    ) -> None:
        self._plant, self._pack, self._verdict = plant, plant.pack, verdict
        self._reasons, self._promises, self._precharges = reasons, promises, precharges
        self._clock, self._next_look_s = plant.pack.clock, 0.0
        self._closed, self._strings_a = list(plant.closed), plant.strings_a
        self._due_latches: set[Latch] = set()  # those that came while there was a reason for one
        self._excused_s = [0.0] * len(plant.closed)
        self._limited_s, self._disconnected_s = 0.0, -math.inf

    def disconnected(self, time_s: float) -> None:
        """A stop that has begun runs to its end, even if a connect follows."""
        self._disconnected_s = time_s

    def check(self, time_s: float, is_urgent: bool) -> None:
        """`is_urgent` where a reason may be there for just this step."""
        plant, looks = self._plant, time_s >= self._next_look_s
        if looks or plant.moved or is_urgent:
            self._reasons.update(time_s)
        if plant.moved and not plant.mosfets:  # a board opens by its own rules
            self._check_openings(time_s)
        self._strings_a = plant.strings_a
        if looks and not self._promises.may_have_lost_order:
            self._next_look_s = self._clock.after(time_s, _LOOK_S)
            self._due_latches = {
                latch
                for latch in self._promises.latches
                if latch in self._due_latches or self._reasons.may_latch(time_s, latch.string and latch.string - 1)
            }
            if not plant.mosfets:
                self._check_waiting_strings(time_s)
            self._check_limits(time_s)

    def _check_openings(self, time_s: float) -> None:
        for string, (was_closed, closed) in enumerate(zip(self._closed, self._plant.closed, strict=True)):
            if was_closed and not closed:
                self._reasons.openings[string] += 1
                if not (self._may_open(time_s, string) or self._promises.may_have_lost_order):
                    self._verdict.record(time_s, "opened_without_need", at_string(string), self._strings_a[string])
        self._closed = list(self._plant.closed)

    def _may_open(self, time_s: float, string: int) -> bool:
        pack, unfit = self._pack, self._reasons.modules_unfit(time_s, string)
        stopping_s = self._clock.real_s(pack.stop_timeout_s + _CONNECTING_S)
        was_ordered = self._promises.is_disconnected or time_s - self._disconnected_s < stopping_s
        if was_ordered or self._reasons.of_string(time_s, string):
            return True
        if not pack.switches_under_load:
            # Such a string opens for each move of a switch.
            rotates = pack.can_bypass and (pack.reconfiguration.rotate or pack.window.max_v is not None)
            is_short = self._plant.modules.sections_in(string) < pack.layout.sections
            lowest_v = self._plant.modules.cells_v[pack.layout.modules_of(string)].min()
            gives_way = lowest_v < pack.limits.cell_empty_v + _CHARGED_V and not all(self._closed)
            return bool(unfit or gives_way) or rotates or is_short or self._is_wanted_out(string)
        return self._lacks_sections(string, unfit)

    def _is_wanted_out(self, string: int) -> bool:
        return any(self._pack.layout.string_of(section) == string for section in self._promises.held_out)

    def _is_held_open(self, time_s: float, string: int) -> bool:
        promises = self._promises
        latched = any(latch.holds_open(string) for latch in self._due_latches)
        return promises.is_disconnected or latched or self._reasons.of_string(time_s, string)

    def _lacks_sections(self, string: int, unfit: list[int]) -> bool:
        pack, layout = self._pack, self._pack.layout
        latched = [latch.module - 1 for latch in self._due_latches if latch.module]
        out = {layout.section_of(module)[0] for module in (*unfit, *latched, *self._promises.held_out)}
        return sum(layout.string_of(section) == string for section in out) > layout.sections - pack.min_sections

    def _check_waiting_strings(self, time_s: float) -> None:
        for string, closed in enumerate(self._plant.closed):
            if closed or self._may_wait(time_s, string):
                self._excused_s[string] = time_s
            allowed_s = self._clock.real_s(_CONNECTING_S + self._pack.precharge.timeout_s)
            share = (time_s - self._excused_s[string]) / allowed_s
            self._verdict.weigh(time_s, "open_without_need", at_string(string), share)

    def _may_wait(self, time_s: float, string: int) -> bool:
        plant, pack = self._plant, self._pack
        if self._is_held_open(time_s, string) or self._rests_its_contactors(time_s, string):
            return True
        others_serve = any(plant.closed)
        if self._lacks_sections(string, self._reasons.modules_unfit(time_s, string, for_good=not others_serve)):
            return True
        sections = plant.modules.sections_in(string)
        if not others_serve:
            return plant.modules.discharge_v[string] > 0.97 * (pack.window.max_v or math.inf)
        if self._is_locked_out(string) and not self._reasons.modules_unfit(time_s, string):
            return False
        serving = max(plant.modules.sections_in(other) for other, closed in enumerate(plant.closed) if closed)
        if self._reasons.modules_unfit(time_s, string) or sections != serving:
            lowest_v = plant.modules.cells_v[pack.layout.modules_of(string)].min()
            is_empty = bool(lowest_v < pack.limits.cell_empty_v + _CHARGED_V)
            return sections <= serving or is_empty or bool(self._reasons.modules_unfit(time_s, string))
        most_v = min(0.5 * pack.precharge.max_gap_v, _MATCHED_V * sections * pack.layout.cells_per_section)
        return abs(plant.modules.discharge_v[string] - plant.link_v) > most_v

    def _is_locked_out(self, string: int) -> bool:
        """Whether it has charge that the load wants, while those on the link have none left."""
        plant, pack = self._plant, self._pack
        above_v = plant.modules.cells_v.reshape(len(plant.closed), -1).min(axis=1) - pack.limits.cell_empty_v
        is_starved = plant.load.demand_a < 0 and -0.03 * pack.limits.discharge_a < plant.load_a <= 0
        return bool(is_starved and above_v[plant.closed].max() < 0.03 and above_v[string] > _CHARGED_V)

    def _rests_its_contactors(self, time_s: float, string: int) -> bool:
        closings_s, most = self._precharges.closings_s[string], self._pack.contactors.closings_per_hour
        return len(closings_s) >= most // 3 and time_s - closings_s[-1] < 2 * 3600 / most

    def _check_limits(self, time_s: float) -> None:
        load = self._plant.load
        sign = 1 if load.demand_a > 0 else -1
        limit_a = load.limits.charge_a if sign > 0 else load.limits.discharge_a
        if limit_a > 0 or not (load.demand_a and any(self._plant.closed)) or self._may_be_zero(time_s, sign):
            self._limited_s = time_s
        allowed_s = self._clock.real_s(_ZERO_LIMIT_S + self._pack.simulation.load_lag_s)
        share = (time_s - self._limited_s) / allowed_s
        self._verdict.weigh(time_s, "zero_limit_without_need", WHOLE_PACK, share, load.demand_a)

    def _may_be_zero(self, time_s: float, sign: int) -> bool:
        """By the cells that would carry the current."""
        plant, pack, modules = self._plant, self._pack, self._plant.modules
        strings = [string for string, closed in enumerate(plant.closed) if closed]
        if plant.mosfets:
            # A string that cannot be opened, or of which nothing is known, stops them all.
            if any(
                self._is_held_open(time_s, n) or self._reasons.is_unread(time_s, n) for n in range(len(plant.closed))
            ):
                return True
            strings = [string for string, on in enumerate(plant.mosfets.on) if on[sign < 0]]
            if any(latch.module and latch.module - 1 in strings for latch in self._due_latches):
                return True
        path = [
            module
            for module, state in enumerate(modules.states)
            if state is not SwitchState.BYPASSED and pack.layout.string_of(module) in strings
        ]
        unfit = [module for string in strings for module in self._reasons.modules_unfit(time_s, string)]
        if not path or set(unfit) & set(path) or any(self._is_held_open(time_s, string) for string in strings):
            return True
        limits, alert, margin_c = pack.limits, pack.limits.alert, 2 * pack.limits.accuracy.temperature_c
        cells_v, cells_c, soc = modules.cells_v[path], modules.cells_c[path], modules.cells.soc[path]
        if sign > 0:
            coldest_c, hottest_c = alert.charge_temperature_min_c, alert.charge_temperature_max_c
            at_the_end = cells_v.max() > limits.cell_full_v - 0.11 or soc.max() > 0.95 - pack.charging.rebulk_drop
        else:
            coldest_c, hottest_c = alert.temperature_min_c, alert.temperature_max_c
            at_the_end = cells_v.min() < limits.cell_empty_v + 0.05
            at_the_end |= plant.link_v < 1.02 * (pack.window.min_v or 0)
        return bool(at_the_end or cells_c.min() < coldest_c + margin_c or cells_c.max() > hottest_c - margin_c)
