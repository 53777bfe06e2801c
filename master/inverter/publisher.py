"""Tells the load its limits and the pack's state, and gives the fault table signals of how the load behaves."""

import math
from collections import deque
from functools import partial
from typing import NamedTuple

from battery.config.pack import Pack
from battery.config.window import share_below
from battery.events import Severity
from bus.frame import Frame
from dbc.records import PackLimits, PackState
from master.estimation.tracker import Tracker
from master.faults.engine import Faults
from master.faults.signals import Signals, StringSignal
from master.faults.table.load import LIMIT_TOLERANCE
from master.inverter.link import inverter_link
from master.inverter.report import Extremes, Report, StringReport
from master.limits import Limits
from master.readings import Readings


class Standing(NamedTuple):
    """How the pack stands to its load."""

    voltage_v: float
    current_a: float
    is_closed: bool
    ready: tuple[int, ...] = ()  # while it is not closed: the strings that nothing but the load keeps open


class Publisher:
    def __init__(
        self, pack: Pack, readings: Readings, tracker: Tracker, limits: Limits, faults: Faults, signals: Signals
    ) -> None:
        self._pack, self._readings, self._tracker, self._limits = pack, readings, tracker, limits
        self._faults, self._signals = faults, signals
        self.link = inverter_link(pack)
        self._protocol = self.link.protocol
        self._missed_after_s = math.inf if self._protocol.quiet_s is None else self._protocol.missed_after_s
        self._usable_share = 1 - share_below(pack, pack.window.min_v) if pack.window.min_v else 1.0
        self._lately: deque[PackLimits] = deque(maxlen=math.ceil(pack.inverter.lag_s * 10))

    def publish(
        self, now_s: float, serving: list[int], connected: bool, standing: Standing | None = None
    ) -> list[Frame]:
        """Ten times a second."""
        readings, limits = self._readings, self._limits
        standing = standing or Standing(
            readings.link_v[serving[0] if serving else 0], sum(readings.current_a), connected
        )
        severities = {fault.rule.severity for fault in self._faults.active}
        state = PackState(
            connected,
            Severity.ALERT in severities,
            Severity.ERROR in severities,
            standing.voltage_v,
            standing.current_a,
            self._tracker.gauge.soc,
        )
        allowed = PackLimits(_down(limits.charge.current_a), _down(limits.discharge.current_a), limits.charge_v)
        self._judge_the_load(now_s, allowed, state.current_a if serving else 0.0)
        return self.link.speak(now_s, allowed, state, partial(self._report, now_s, allowed, state, standing))

    def _judge_the_load(self, now_s: float, allowed: PackLimits, current_a: float) -> None:
        pack, signals, is_discharging = self._pack, self._signals, current_a < 0
        self._lately.append(allowed)
        rated_a = pack.layout.strings * (pack.limits.discharge_a if is_discharging else pack.limits.charge_a)
        slack_a = max(LIMIT_TOLERANCE * rated_a, 2 * pack.layout.strings * pack.limits.accuracy.current_a)
        excess_a = 0.0 if is_discharging and self._protocol.charges_only else abs(current_a) - slack_a
        silent = pack.clock.since(self.link.heard_s, now_s) > self._missed_after_s
        recent_a = (limits.discharge_a if is_discharging else limits.charge_a for limits in reversed(self._lately))
        ignored = all(excess_a > limit_a for limit_a in recent_a)
        signals[StringSignal.LIMIT_IGNORED][0] = ignored
        self._limits.charge_voltage.limit_is_ignored = ignored and not is_discharging
        signals[StringSignal.LOAD_SILENT][0] = silent
        signals[StringSignal.SILENT_LOAD_DRAWS][0] = silent and excess_a > 0

    def _report(self, now_s: float, allowed: PackLimits, state: PackState, standing: Standing) -> Report:
        if standing.ready and self._protocol.gives_permission and not self._protocol.has_enable_line:
            # As real batteries do, or the inverter would have no reason to ask. It draws only once it is told "closed".
            charge_a, discharge_a = map(_down, self._limits.once_closed_a(standing.ready))
            allowed = allowed._replace(charge_a=charge_a, discharge_a=discharge_a)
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
            modules_heard=sum(
                status is not None for status in (readings.smart_bms if pack.smart_bms else readings.status)
            ),
            cells_per_module=max(layout.cells),
            cells_per_string=layout.cells_per_string,
            connected=state.connected,
            is_live=state.connected or bool(pack.smart_bms),
            is_closed=standing.is_closed,
            is_willing=standing.is_closed or bool(standing.ready),
            is_balancing=any(status and status.balancing for status in (*readings.status, *readings.smart_bms)),
            time_s=pack.clock.nominal_s(now_s),
            online_ah=float(self._tracker.gauge.strings @ pack.string_capacities_ah),
            usable_share=self._usable_share,
            charged_wh=self._tracker.meter.charged_wh,
            discharged_wh=self._tracker.meter.discharged_wh,
            each_string=self._each_string,
            wants_full_charge=self._limits.charger.wants_full_charge,
            warnings=frozenset(kind for kind, _ in kinds),
            alarms=frozenset(kind for kind, severity in kinds if severity is Severity.ERROR and not state.connected),
        )

    def _each_string(self) -> list[StringReport]:
        layout, readings, gauge, reports = self._pack.layout, self._readings, self._tracker.gauge, []
        for string, soc in enumerate(gauge.string_socs().tolist()):
            path = self._limits.modules_to_serve(string)
            reports.append(
                StringReport(
                    cells_v=readings.cells_v[path][layout.cell_rows.real[path]],
                    probes_c=readings.probes_c[path][layout.probe_rows.real[path]],
                    current_a=readings.current_a[string],
                    soc=soc,
                    capacity_ah=self._pack.string_capacities_ah[string],
                    is_counted=bool(gauge.strings[string]),
                )
            )
        return reports


def _down(current_a: float) -> float:
    """To the frames' resolution, so that rounding never raises a limit."""
    return math.floor(current_a * 10 + 1e-6) / 10
