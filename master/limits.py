"""The charge and discharge limits that the load is told to keep to."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from battery.arrays import Indexes
from battery.config.pack import Pack
from master.charge_voltage import ChargeVoltage, Stop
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
# A slow sensor adds this many of its periods, so that each rise is seen before the next.
_RISE_PERIODS = 5
# A cell below its error level is charged at no more than this C-rate.
_TRICKLE_C_RATE = 0.1
# When a parallel string drops out, the others carry its share until the load follows. That may take them up to this
# share of their error level.
_SHARE_OF_ERROR_LEVEL = 0.9

_Path = tuple[Indexes, float, float, float]


class Limit(NamedTuple):
    current_a: float
    cause: str


class Offer(NamedTuple):
    """The strings that may carry one direction, and why there are none if so."""

    strings: list[int]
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
        self.charge_voltage = ChargeVoltage(pack)
        self.modules_to_serve = planner.modules_to_serve
        slowest_s = max(sensor.period_s for sensor in pack.current_sampling)
        self._rise_s = pack.clock.real_s(max(_RISE_S, _RISE_PERIODS * slowest_s))
        strings_ohm = (pack.resistances_ohm * pack.layout.cells).reshape(pack.layout.strings, -1).sum(axis=1)
        self._conductances: list[float] = (strings_ohm.min() / strings_ohm).tolist()  # by which strings share a change

    def update(
        self,
        elapsed_s: float,
        serving: list[int],
        stopping: bool,
        offers: Mapping[int, Offer] | None = None,
        voltage_v: float = math.nan,
    ) -> None:
        """`serving` are the strings that are closed. `offers` is for those that can be closed one way only."""
        pack = self._pack
        paths = {string: self._path(string, self._in_path(string)) for string in serving}
        self.charger.update(elapsed_s, self._seen_by_charger(paths))
        if offers is None:
            offers = dict.fromkeys((1, -1), Offer([], "stopping") if stopping else Offer(serving, "disconnected"))
        if offers[1].strings or offers[-1].strings:
            self._tracker.align()
        self.charge = self._next(self.charge, elapsed_s, paths, offers[1], 1)
        self.discharge = self._next(self.discharge, elapsed_s, paths, offers[-1], -1)

        cells = min(map(self._cells_in_or_entering, serving), default=0) or pack.layout.cells_per_string
        top_v = min(cells * self.charger.cell_v, pack.window.max_v or math.inf)
        flows_a = [flow.now_a for flow in self._tracker.currents.flows]
        strings_a = [a for string, a in enumerate(flows_a) if string in serving or (stopping and abs(a) > pack.idle_a)]
        self.charge_v = self.charge_voltage.update(
            elapsed_s, top_v, self.charge.current_a, self._stop(), voltage_v, strings_a
        )

    def once_closed_a(self, strings: Iterable[int]) -> list[float]:
        """The charge and the discharge limit of the ablest of these open strings."""
        self._tracker.align()
        paths = [{string: self._path(string, self.modules_to_serve(string))} for string in strings]
        return [max(self._for_pack(path, sign).current_a for path in paths) for sign in (1, -1)]

    def _stop(self) -> Stop | None:
        if self.charge.current_a >= 0.1:  # the frames round anything less to 0
            return None
        return Stop.FULL if self.charge.cause in ("cell voltage", "full") else Stop.FORBIDDEN

    def _next(self, before: Limit, elapsed_s: float, paths: dict[int, _Path], offer: Offer, sign: int) -> Limit:
        if not offer.strings:
            return Limit(0.0, offer.cause)
        rated_a = self._pack.limits.charge_a if sign > 0 else self._pack.limits.discharge_a
        target = self._for_pack({string: paths[string] for string in offer.strings}, sign)
        step_a = len(offer.strings) * elapsed_s / self._rise_s * rated_a
        return Limit(min(target.current_a, before.current_a + step_a), target.cause)

    def _seen_by_charger(self, paths: dict[int, _Path]) -> Seen:
        readings, modules = self._readings, [module for path in paths.values() for module in path[0].tolist()]
        if not modules:
            return Seen(math.nan, math.nan, 0.0, False)
        zero_a, total_v = (
            self._tracker.currents.zero_a,
            self._pack.layout.cell_rows.zeroed(readings.cells_v)[modules].sum(),
        )
        current_a = sum(readings.current_a[string] - zero_a[string] for string in paths) / len(paths)
        balancing = any(report and report.balancing for report in (*readings.status, *readings.smart_bms))
        return Seen(readings.cells_v[modules].max(), total_v / self._sections.cells_in(modules), current_a, balancing)

    def _cells_in_or_entering(self, string: int) -> int:
        layout = self._pack.layout
        modules = layout.modules_of(string)
        inserted = self._sections.cells_in((self._sections.inserted[modules].nonzero()[0] + modules.start).tolist())
        return min(inserted + self._planner.entering[string] * layout.cells_per_section, layout.cells_per_string)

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
        if self._pack.smart_bms and (lowest := min(limits)).current_a == 0:
            return lowest  # no contactor stands behind this limit, so the noise of the flows must not lift it
        # Each string's own headroom, as the change of the whole pack's current that would use it up.
        conductances = [self._conductances[string] for string in serving]
        headroom_a, cause = min(
            ((limit.current_a - flow_a) * sum(conductances) / conductance, limit.cause)
            for limit, flow_a, conductance in zip(limits, flows_a, conductances, strict=True)
        )
        limit = Limit(max(0.0, sum(flows_a) + headroom_a), cause)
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
        hot = in_path[self._readings.probes_c[in_path].max(axis=1) > self._too_hot_to_charge_c].tolist()
        return len(hot) > self._planner.spare[string] or not all(map(self._faults.is_about_to_bypass, hot))

    def _restraints(self, string: int, in_path: Indexes, sign: int, rated_a: float) -> list[Limit]:
        """What the faults of the string, and of the modules in its path, leave."""
        pack, lowest_v = self._pack, self._readings.cells_v[in_path].min(initial=math.inf)
        trickles = sign > 0 and lowest_v < pack.limits.error.cell_min_v
        return [
            Limit(_TRICKLE_C_RATE * pack.string_capacities_ah[string] if trickles else math.inf, "deep discharge"),
            *(
                Limit(rated_a * RESTRAINTS[fault.rule.reaction].get(sign, math.inf), fault.rule.name)
                for fault in self._faults.restraining
                if fault.string == string and (fault.module is None or fault.module in in_path)
            ),
        ]

    def _in_path(self, string: int) -> Indexes:
        modules = self._pack.layout.modules_of(string)
        in_path: Indexes = (~self._sections.bypassed[modules]).nonzero()[0] + modules.start
        return in_path

    def _path(self, string: int, in_path: Indexes) -> _Path:
        """The modules that carry the current; their lowest temperature, the one that derates, and their highest."""
        layout = self._pack.layout
        cells_c = self._readings.probes_c[in_path]
        if not cells_c.size:
            return in_path, math.nan, math.nan, math.nan
        # A hot section that the string can spare will be bypassed, so it does not throttle the others.
        by_section_c = cells_c.reshape(len(in_path) // layout.modules_per_section, -1)
        sections_c = sorted(by_section_c.max(axis=1).tolist(), reverse=True)
        ruling_c = sections_c[min(len(sections_c) - 1, max(0, self._planner.spare[string]))]
        return in_path, float(cells_c.min()), ruling_c, sections_c[0]

    def _within_window_a(self, in_path: Indexes) -> float:
        """The discharge current at which the string would sag out of the load's voltage window."""
        if (min_v := self._pack.window.min_v) is None:
            return math.inf
        cells = self._sections.cells_in(in_path.tolist())
        cells_a = self._tracker.state_of_power.currents_a(_HORIZON_S, -1, min_v / cells, _RESISTANCE_MARGIN)
        return float(self._pack.layout.cell_rows.zeroed(cells_a)[in_path].sum() / cells)
