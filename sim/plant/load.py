"""What hangs on the link: an inverter that follows the master's limits with a lag, or a load that ignores them."""

import bisect
import math
from collections import deque

from battery.config.timing import EPSILON_S
from bus.frame import Frame
from dbc.records import PackLimits
from sim import scenario as files
from sim.plant.inverter import NOTHING, Inverter

# A charger's voltage loop is slow, so losing its battery carries its output this far past the set point.
_OVERSHOOT = 1.03
# Of the full string's voltage: where a charger without `voltage_v` ends up with no battery.
_OPEN_CIRCUIT_SHARE = 1.1
# Of the shortest string's voltage when empty: where a load's own supply starts.
_WAKING_SHARE = 0.5


class Load:
    def __init__(self, scenario: files.Scenario) -> None:
        pack = scenario.pack
        self._entries = sorted(scenario.file.load, key=lambda entry: entry.at_s)
        self._starts_s = [entry.at_s for entry in self._entries]
        self._profiles = scenario.profiles
        self._lag_s = pack.clock.real_s(pack.simulation.load_lag_s)
        self.limits = NOTHING  # those that it acts on by now
        self.entry: files.Load | None = None
        self.demand_a = 0.0  # what it would take with no limits
        self.stepped_s = self.jumped_s = -math.inf  # when it last began a demand; and one that ignores the limits
        self._arriving: deque[tuple[float, PackLimits]] = deque()
        self.inverter, self._heard = Inverter(pack), NOTHING
        self.is_cut_off = False
        # These hold the voltage that they are given, even by sending the pack's charge to the grid.
        self._holds_voltage = pack.inverter.protocol_class.holds_voltage
        self._open_circuit_v = _OPEN_CIRCUIT_SHARE * pack.full_v
        self.waking_v = _WAKING_SHARE * pack.fewest_cells * pack.limits.cell_empty_v
        self.is_charging = self._may_overshoot = False

    def exchange(self, now_s: float, frames: list[Frame]) -> list[Frame]:
        """One that is cut off goes on with the limits that it had, which is the worst that it can do."""
        sent = [] if self.is_cut_off else self.inverter.exchange(now_s, frames)
        if self.inverter.limits is not self._heard:
            self._heard = self.inverter.limits
            self._arriving.append((now_s + self._lag_s, self._heard))
        while self._arriving and self._arriving[0][0] <= now_s + EPSILON_S:
            self.limits = self._arriving.popleft()[1]
        return sent

    @property
    def standby_a(self) -> float:
        return self.entry.standby_a if self.entry else 0.0

    def current_a(self, time_s: float, source_v: float, resistance_ohm: float) -> float:
        """What it draws at the scenario's `time_s` from a pack that is `source_v` behind `resistance_ohm`."""
        entry = self._entry_at(time_s)
        if entry is None or source_v <= 0:
            return 0.0
        current_a = self.demand_a = self._demand_a(entry, time_s, source_v, resistance_ohm)
        if current_a > 0 and entry.voltage_v:
            current_a = min(current_a, max(0.0, (entry.voltage_v - source_v) / resistance_ohm))
        if entry.obey_limits:
            by_voltage_a = (self.limits.charge_v - source_v) / resistance_ohm
            by_voltage_a = by_voltage_a if self._holds_voltage and self.demand_a > 0 else max(0.0, by_voltage_a)
            most_a = math.inf if entry.by_voltage_alone else self.limits.charge_a
            current_a = max(-self.limits.discharge_a, min(current_a, most_a, by_voltage_a))
        self.is_charging = self._may_overshoot = current_a > 0
        if source_v > self.waking_v:
            current_a -= entry.standby_a
        return max(current_a, -source_v / resistance_ohm)

    def without_battery(self, time_s: float, link_v: float) -> tuple[float, float]:
        """With the main contactors open: the most current that it drives into the link, and up to which voltage.

        A charger starts only on a battery, but one that is running goes on when it loses it.
        """
        entry = self._entry_at(time_s)
        if entry is None or not self.is_charging:
            return 0.0, 0.0
        current_a = entry.current_a if entry.current_a is not None else (entry.power_w or 0) / max(link_v, 1.0)
        set_v = entry.voltage_v or self._open_circuit_v
        if entry.obey_limits:
            current_a, set_v = min(current_a, self.limits.charge_a), min(set_v, self.limits.charge_v)
        self._may_overshoot &= link_v < set_v * _OVERSHOOT - EPSILON_S
        self.is_charging = current_a > 0 and (entry.holds_link or self._may_overshoot)
        if not self.is_charging:
            return 0.0, 0.0
        return current_a, set_v * _OVERSHOOT if self._may_overshoot else set_v

    def _entry_at(self, time_s: float) -> files.Load | None:
        index = bisect.bisect_right(self._starts_s, time_s) - 1
        self.entry = self._entries[index] if index >= 0 else None
        return self.entry

    def _demand_a(self, entry: files.Load, time_s: float, source_v: float, resistance_ohm: float) -> float:
        self.stepped_s, is_on = entry.at_s, True
        if entry.period_s and entry.pulse_s:
            phase_s = (time_s - entry.at_s) % entry.period_s
            is_on = phase_s < entry.pulse_s
            self.stepped_s = time_s - (phase_s if is_on else phase_s - entry.pulse_s)
        if not entry.obey_limits:
            self.jumped_s = self.stepped_s
        if not is_on:
            return 0.0
        if entry.profile is not None:
            return entry.scale * self._profile_a(entry.profile, time_s - entry.at_s)
        if entry.power_w is not None:
            root_v = math.sqrt(max(0.0, source_v**2 + 4 * resistance_ohm * entry.power_w))
            return (root_v - source_v) / (2 * resistance_ohm)
        return entry.current_a or 0.0

    def _profile_a(self, name: str, elapsed_s: float) -> float:
        log = self._profiles[name]
        row = log.time_s.searchsorted(log.time_s.item(0) + elapsed_s)
        return float(log.current_a.item(row)) if row < len(log.time_s) else 0.0
