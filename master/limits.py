"""The charge and discharge limits that the load is told to keep to."""

import math
from typing import NamedTuple

from battery.arrays import Indexes
from battery.config.pack import Pack
from master.charging import Charger, Seen, Stage
from master.estimation.tracker import Tracker
from master.faults.engine import Faults
from master.faults.rule import RESTRAINTS
from master.readings import Readings
from master.reconfiguration.planner import Planner
from master.reconfiguration.sections import Sections

# The limits are what the cells can keep up for this long, which covers a load that follows them seconds late.
_HORIZON_S = 10.0
# Assuming more than the real resistance makes the voltage loop settle from one side.
_RESISTANCE_MARGIN = 1.5
# A limit falls at once, and takes this long to rise from nothing to the rating.
_RISE_S = 1.0
# A cell below its error level is charged at no more than this C-rate.
_TRICKLE_C_RATE = 0.1
# When a parallel string drops out, the others carry its share until the load follows. That may take them up to this
# share of their error level.
_SHARE_OF_ERROR_LEVEL = 0.9

_Path = tuple[Indexes, float, float, float]


class Limit(NamedTuple):
    current_a: float
    cause: str


class Limits:
    def __init__(
        self, pack: Pack, readings: Readings, sections: Sections, planner: Planner, tracker: Tracker, faults: Faults
    ) -> None:
        self._planner, self._faults = planner, faults
        self._pack, self._readings, self._sections, self._tracker = pack, readings, sections, tracker
        self._too_hot_to_charge_c = pack.limits.trip.charge_temperature_max_c
        self.charge = self.discharge = Limit(0.0, "disconnected")
        self.charge_v, self.charger = math.nan, Charger(pack, tracker.gauge)

    def update(self, elapsed_s: float, serving: list[int], stopping: bool) -> None:
        """`serving` are the strings that are closed."""
        pack = self._pack
        paths = {string: self._path(string) for string in serving}
        self.charger.update(elapsed_s, self._seen_by_charger(paths))
        sections = min(map(self._in_or_entering, serving), default=0)
        # Some inverters answer a charge voltage of 0 by emptying the pack, so an open pack gives its full voltage.
        self.charge_v = (sections or pack.layout.sections) * pack.layout.cells_per_section * self.charger.cell_v
        self.charge_v = min(self.charge_v, pack.reconfiguration.max_v or math.inf)
        if stopping or not serving:
            self.charge = self.discharge = Limit(0.0, "stopping" if stopping else "disconnected")
            return
        self._tracker.align()
        rise = len(serving) * elapsed_s / pack.clock.real_s(_RISE_S)
        self.charge = _risen(self.charge, self._for_pack(paths, 1), rise * pack.limits.charge_a)
        self.discharge = _risen(self.discharge, self._for_pack(paths, -1), rise * pack.limits.discharge_a)

    def _seen_by_charger(self, paths: dict[int, _Path]) -> Seen:
        readings, modules = self._readings, [module for path in paths.values() for module in path[0].tolist()]
        if not modules:
            return Seen(math.nan, math.nan, 0.0, False)
        cells_v, zero_a = readings.cells_v[modules], self._tracker.currents.zero_a
        current_a = sum(readings.current_a[string] - zero_a[string] for string in paths) / len(paths)
        balancing = any(status and status.balancing for status in readings.status)
        return Seen(cells_v.max(), cells_v.sum() / cells_v.size, current_a, balancing)

    def _in_or_entering(self, string: int) -> int:
        return int(self._sections.inserted[self._sections.of_string(string)].sum()) + self._planner.entering[string]

    def _for_pack(self, serving: dict[int, _Path], sign: int) -> Limit:
        """Parallel strings share unevenly, so the one with the least headroom rules."""
        flows_a = [sign * self._readings.current_a[string] for string in serving]
        end_v = self._pack.limits.cell_full_v if sign > 0 else self._pack.limits.cell_empty_v
        cells_a = self._tracker.state_of_power.currents_a(_HORIZON_S, sign, end_v, _RESISTANCE_MARGIN)
        by_voltage_a = [float(cells_a[path[0]].min(initial=math.inf)) for path in serving.values()]
        limits = [
            self._for_string(string, path, sign, most_a)
            for (string, path), most_a in zip(serving.items(), by_voltage_a, strict=True)
        ]
        if math.isnan(sum(flows_a) + sum(limit.current_a for limit in limits)):
            return Limit(0.0, "readings unknown")
        headroom_a, cause = min(
            (limit.current_a - flow_a, limit.cause) for limit, flow_a in zip(limits, flows_a, strict=True)
        )
        limit = Limit(max(0.0, sum(flows_a) + len(serving) * headroom_a), cause)
        if len(serving) > 1 and self._pack.reconfiguration.survive_string_loss:
            return min(limit, self._surviving_a_loss(flows_a, by_voltage_a, sign), key=lambda limit: limit.current_a)
        return limit

    def _surviving_a_loss(self, flows_a: list[float], by_voltage_a: list[float], sign: int) -> Limit:
        """The most that leaves every other string inside its error levels, whichever one drops out."""
        error, others = self._pack.limits.error, len(flows_a) - 1
        most_a = _SHARE_OF_ERROR_LEVEL * (error.charge_a if sign > 0 else error.discharge_a)
        headroom_a = min(
            min(most_a, by_voltage_a[string]) - flow_a - max(flows_a[:string] + flows_a[string + 1 :]) / others
            for string, flow_a in enumerate(flows_a)
        )
        return Limit(max(0.0, sum(flows_a) + others * headroom_a), "loss of a string")

    def _for_string(self, string: int, path: _Path, sign: int, by_voltage_a: float) -> Limit:
        """`sign` is 1 for charge and -1 for discharge."""
        pack, limits, alert = self._pack, self._pack.limits, self._pack.limits.alert
        in_path, lowest_c, ruling_c, highest_c = path
        if sign > 0:
            rated_a = limits.charge_a
            coldest_c, hottest_c = alert.charge_temperature_min_c, alert.charge_temperature_max_c
        else:
            rated_a = limits.discharge_a
            coldest_c, hottest_c = alert.temperature_min_c, alert.temperature_max_c
        if math.isnan(by_voltage_a + lowest_c + ruling_c):
            return Limit(math.nan, "readings unknown")
        headroom = self._planner.headroom[string]
        current_a, cause = min(
            (rated_a, "rating"),
            (0.0 if sign > 0 and self.charger.stage is Stage.FULL else math.inf, "full"),
            (pack.switch.continuous_a or math.inf, "switch rating"),
            (headroom[1] if headroom and headroom[0] == sign else math.inf, "switching"),
            (self._within_window_a(in_path) if sign < 0 else math.inf, "load's window"),
            (by_voltage_a, "cell voltage"),
            (rated_a * (hottest_c - ruling_c) / limits.derate_over_c, "heat"),
            (0.0 if sign > 0 and self._keeps_a_hot_module(string, in_path, highest_c) else math.inf, "heat"),
            (rated_a * (lowest_c - coldest_c) / limits.derate_over_c, "cold"),
        )
        limit = Limit(max(0.0, current_a), cause)
        if self._faults.restraining:
            limit = min(*self._restraints(string, in_path, sign, rated_a), limit, key=lambda limit: limit.current_a)
        return limit

    def _keeps_a_hot_module(self, string: int, in_path: Indexes, highest_c: float) -> bool:
        """Whether a module that is too hot to be charged is in the path, and not on its way out."""
        if highest_c <= self._too_hot_to_charge_c:
            return False
        hot = in_path[self._readings.cells_c[in_path].max(axis=1) > self._too_hot_to_charge_c].tolist()
        return len(hot) > self._planner.spare[string] or not all(map(self._faults.is_about_to_bypass, hot))

    def _restraints(self, string: int, in_path: Indexes, sign: int, rated_a: float) -> list[Limit]:
        """What the faults of the string, and of the modules in its path, leave."""
        pack, lowest_v = self._pack, self._readings.cells_v[in_path].min(initial=math.inf)
        trickles = sign > 0 and lowest_v < pack.limits.error.cell_min_v
        return [
            Limit(_TRICKLE_C_RATE * pack.cell_model.capacity_ah if trickles else math.inf, "deep discharge"),
            *(
                Limit(rated_a * RESTRAINTS[fault.rule.reaction].get(sign, math.inf), fault.rule.name)
                for fault in self._faults.restraining
                if fault.string == string and (fault.module is None or fault.module in in_path)
            ),
        ]

    def _path(self, string: int) -> _Path:
        """The modules that carry the current; their lowest temperature, the one that derates, and their highest."""
        layout = self._pack.layout
        modules = layout.modules_of(string)
        in_path = (~self._sections.bypassed[modules]).nonzero()[0] + modules.start
        cells_c = self._readings.cells_c[in_path]
        if not cells_c.size:
            return in_path, math.nan, math.nan, math.nan
        # A hot section that the string can spare will be bypassed, so it does not throttle the others.
        sections_c = sorted(cells_c.reshape(-1, layout.cells_per_section).max(axis=1).tolist(), reverse=True)
        ruling_c = sections_c[min(len(sections_c) - 1, max(0, self._planner.spare[string]))]
        return in_path, float(cells_c.min()), ruling_c, sections_c[0]

    def _within_window_a(self, in_path: Indexes) -> float:
        """The discharge current at which the string would sag out of the load's voltage window."""
        if (min_v := self._pack.reconfiguration.min_v) is None:
            return math.inf
        cell_v = min_v / len(in_path) / self._pack.layout.cells_per_module
        return float(
            self._tracker.state_of_power.currents_a(_HORIZON_S, -1, cell_v, _RESISTANCE_MARGIN)[in_path].mean()
        )


def _risen(before: Limit, target: Limit, step_a: float) -> Limit:
    return Limit(min(target.current_a, before.current_a + step_a), target.cause)
