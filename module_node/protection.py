"""Local protection: what a node finds wrong with its own cells, with or without a master."""

import math
from dataclasses import dataclass

import numpy as np

from battery.arrays import Floats
from battery.config.pack import Pack
from battery.config.timing import EPSILON_S
from dbc.records import Recover, Trip

# A board that has not given one whole reading yet gets this long to come up.
_START_UP_S = 10.0
# Longer than a command stays valid, so that a module is never put back by one that was sent before its trip.
_LEAST_TRIP_S = 0.7
_HEALED_BY = {Recover.CHARGE: Trip.UNDERVOLTAGE, Recover.DISCHARGE: Trip.OVERVOLTAGE}


@dataclass(frozen=True)
class _Rule:
    trip: Trip
    above: bool
    trips_at: float
    clears_at: float
    debounce_s: float


class Protection:
    """A trip stands until the module is back inside its alert level."""

    def __init__(self, pack: Pack, now_s: float) -> None:
        trip, alert, clock = pack.limits.trip, pack.limits.alert, pack.clock
        voltage_s, temperature_s = pack.timing.voltage_debounce_s, pack.timing.temperature_debounce_s
        self._voltage_rules = (
            _Rule(Trip.OVERVOLTAGE, True, trip.cell_max_v, alert.cell_max_v, voltage_s),
            _Rule(Trip.UNDERVOLTAGE, False, trip.cell_min_v, alert.cell_min_v, voltage_s),
        )
        self._temperature_rules = (
            _Rule(Trip.OVERTEMPERATURE, True, trip.temperature_max_c, alert.temperature_max_c, temperature_s),
            _Rule(Trip.UNDERTEMPERATURE, False, trip.temperature_min_c, alert.temperature_min_c, temperature_s),
        )
        self._limits, self._clock, self._recoverable = pack.limits, clock, False
        self._blind_until_s = dict.fromkeys(("voltage", "temperature"), clock.after(now_s, _START_UP_S))
        # What is wrong, by trip and sensor: when its debounce ends, and in which cell.
        self._findings: dict[tuple[Trip, str], tuple[float, int]] = {}

    @property
    def is_watching(self) -> bool:
        """Whether a trip stands or is being debounced."""
        return bool(self._findings)

    def is_pending(self, now_s: float) -> bool:
        return any(now_s + EPSILON_S < due_s for due_s, _ in self._findings.values())

    def see_voltages(self, now_s: float, cells_v: Floats) -> None:
        self._see(now_s, "voltage", cells_v, self._voltage_rules)
        if self._findings:
            self._recoverable = self._limits.is_recoverable(cells_v.min(), cells_v.max())

    def see_temperatures(self, now_s: float, cells_c: Floats) -> None:
        self._see(now_s, "temperature", cells_c, self._temperature_rules)

    def trip(self, now_s: float, recover: Recover) -> tuple[Trip, int]:
        """The oldest trip that stands and is not being healed, and its cell counting from 1."""
        for (trip, _), (due_s, cell) in self._findings.items():
            if now_s + EPSILON_S >= due_s and not (self._recoverable and trip is _HEALED_BY.get(recover)):
                return trip, cell
        return Trip.NONE, 0

    def _see(self, now_s: float, sensor: str, values: Floats, rules: tuple[_Rule, _Rule]) -> None:
        """`rules` are the upper and the lower one."""
        readings = values.tolist()
        whole = math.isfinite(sum(readings))
        if whole:
            self._blind_until_s[sensor] = now_s
            self._forget(now_s, (Trip.READING_MISSING, sensor), is_mended=True)
        else:
            due_s = max(self._clock.after(now_s, rules[0].debounce_s), self._blind_until_s[sensor])
            self._findings.setdefault((Trip.READING_MISSING, sensor), (due_s, int(np.isnan(values).argmax()) + 1))
        if not self._findings and rules[1].trips_at <= min(readings) and max(readings) <= rules[0].trips_at:
            return
        for rule in rules:
            sign, key = (1 if rule.above else -1), (rule.trip, sensor)
            levels = sign * values if whole else np.nan_to_num(sign * values, nan=-math.inf)
            cell = int(levels.argmax())
            if levels[cell] > sign * rule.trips_at:
                self._findings.setdefault(key, (self._clock.after(now_s, rule.debounce_s), cell + 1))
            else:
                self._forget(now_s, key, is_mended=whole and levels[cell] <= sign * rule.clears_at)

    def _forget(self, now_s: float, key: tuple[Trip, str], is_mended: bool) -> None:
        """At once while it is being debounced; a trip only when it is mended, and has stood for its least time."""
        if key in self._findings:
            stood_s = now_s + EPSILON_S - self._findings[key][0]
            if stood_s < 0 or (is_mended and stood_s >= self._clock.real_s(_LEAST_TRIP_S)):
                del self._findings[key]
