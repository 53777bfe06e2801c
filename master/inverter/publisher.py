"""Tells the load its limits and the pack's state, and gives the fault table signals of how the load behaves."""

import math
from collections import deque
from functools import partial

from battery.config.pack import Pack
from battery.events import Severity
from bus.frame import Frame
from dbc.records import PackLimits, PackState
from master.estimation.tracker import Tracker
from master.faults.engine import Faults
from master.faults.signals import Signals, StringSignal
from master.faults.table.load import LIMIT_TOLERANCE, SILENT_S
from master.inverter.link import inverter_link
from master.inverter.report import Extremes, Report
from master.limits import Limits
from master.readings import Readings


class Publisher:
    def __init__(
        self, pack: Pack, readings: Readings, tracker: Tracker, limits: Limits, faults: Faults, signals: Signals
    ) -> None:
        self._pack, self._readings, self._tracker, self._limits = pack, readings, tracker, limits
        self._faults, self._signals = faults, signals
        self.link, self._charges_only = inverter_link(pack), pack.inverter.new_protocol().charges_only
        self._lately: deque[PackLimits] = deque(maxlen=math.ceil(pack.inverter.lag_s * 10))
        self._may_be_lost = {string for string, board in enumerate(pack.smart_bms) if board.carry_on_if_lost}

    def publish(self, now_s: float, serving: list[int], connected: bool, voltage_v: float = math.nan) -> list[Frame]:
        """Ten times a second."""
        readings, limits = self._readings, self._limits
        severities = {fault.rule.severity for fault in self._faults.active}
        state = PackState(
            connected,
            Severity.ALERT in severities,
            Severity.ERROR in severities,
            voltage_v,
            sum(
                a for string, a in enumerate(readings.current_a) if string in serving or string not in self._may_be_lost
            ),
            self._tracker.gauge.soc,
        )
        allowed = PackLimits(_down(limits.charge.current_a), _down(limits.discharge.current_a), limits.charge_v)
        self._judge_the_load(now_s, allowed, state.current_a if serving else 0.0)
        return self.link.speak(now_s, allowed, state, partial(self._report, allowed, state))

    def _judge_the_load(self, now_s: float, allowed: PackLimits, current_a: float) -> None:
        pack, signals, is_discharging = self._pack, self._signals, current_a < 0
        self._lately.append(allowed)
        rated_a = pack.layout.strings * (pack.limits.discharge_a if is_discharging else pack.limits.charge_a)
        slack_a = max(LIMIT_TOLERANCE * rated_a, 2 * pack.layout.strings * pack.limits.accuracy.current_a)
        excess_a = 0.0 if is_discharging and self._charges_only else abs(current_a) - slack_a
        silent = pack.clock.since(self.link.heard_s, now_s) > SILENT_S
        recent_a = (limits.discharge_a if is_discharging else limits.charge_a for limits in reversed(self._lately))
        ignored = all(excess_a > limit_a for limit_a in recent_a)
        signals[StringSignal.LIMIT_IGNORED][0] = ignored
        signals[StringSignal.LOAD_SILENT][0] = silent
        signals[StringSignal.SILENT_LOAD_DRAWS][0] = silent and excess_a > 0

    def _report(self, allowed: PackLimits, state: PackState) -> Report:
        pack, layout, readings, estimator = self._pack, self._pack.layout, self._readings, self._tracker.estimator
        cells_c = Extremes.of(readings.probes_c[layout.probe_rows.real])
        is_estimated = estimator.started.all() or not math.isnan(state.soc)  # a board may be lost from the start
        kinds = [(fault.rule.inverter_alarm, fault.rule.severity) for fault in self._faults.active]
        return Report(
            charge_v=allowed.charge_v,
            charge_a=allowed.charge_a,
            discharge_a=allowed.discharge_a,
            discharge_v=pack.lowest_v,
            voltage_v=state.voltage_v,
            current_a=state.current_a,
            # One temperature must stand for all: the one nearer to trouble.
            temperature_c=cells_c.lowest if cells_c.lowest < 15 and cells_c.highest < 35 else cells_c.highest,
            soc=state.soc,
            soh=min(1.0, float(estimator.health[estimator.started].min())) if is_estimated else math.nan,
            cycles=float(estimator.life.cycles.max()),
            capacity_ah=sum(pack.string_capacities_ah),
            cells_v=Extremes.of(readings.cells_v[layout.cell_rows.real]),
            cells_c=cells_c,
            modules_v=Extremes.of(layout.cell_rows.sums(readings.cells_v)),
            modules_c=Extremes.of(layout.probe_rows.means(readings.probes_c)),
            strings=layout.strings,
            modules=layout.modules,
            modules_heard=sum(status is not None for status in readings.status),
            cells_per_module=max(layout.cells),
            cells_per_string=layout.cells_per_string,
            connected=state.connected,
            is_live=state.connected or bool(pack.smart_bms),
            wants_full_charge=self._limits.charger.wants_full_charge,
            warnings=frozenset(kind for kind, _ in kinds),
            alarms=frozenset(kind for kind, severity in kinds if severity is Severity.ERROR and not state.connected),
        )


def _down(current_a: float) -> float:
    """To the frames' resolution, so that rounding never raises a limit."""
    return math.floor(current_a * 10 + 1e-6) / 10
