"""The median cell's voltage against the charge that was counted, over the last few cycles, for the model to fit."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from battery.arrays import Floats
from master.health.minutes import Minutes
from master.health.model import HYSTERESIS_WIDTH, SLOW_TAU_S, coldness

_MOST_POINTS = 1200
# A point ends after this share of the capacity, or when the current or the voltage has moved by these.
_POINT_SOC, _POINT_C_RATE, _POINT_V = 0.02, 0.3, 0.04
_SHORTEST_REST_S = 600.0


class Points(NamedTuple):
    """Means over some minutes. The first four are totals since the start."""

    gaps: Floats
    logged_h: Floats
    charge_ah: Floats
    charge_variance: Floats
    current_a: Floats
    slow_a: Floats
    hysteresis: Floats
    coldness: Floats
    voltage_v: Floats
    current_variance: Floats
    voltage_variance: Floats


@dataclass
class Count:
    """Where the count stands after the latest minute."""

    gaps: float = 0.0
    logged_h: float = 0.0
    charge_ah: float = 0.0
    charge_variance: float = 0.0
    slow_a: float = 0.0
    hysteresis: float = 0.0
    resting_s: float = 0.0
    moved_ah: float = 0.0  # in and out alike


class Track:
    def __init__(self) -> None:
        self.count = Count()
        self.table = np.empty((0, len(Points._fields)))

    @property
    def points(self) -> Points:
        return Points(*self.table.T)

    def add(self, minutes: Minutes, capacity_ah: float) -> tuple[Floats, Floats]:
        """Returns each minute's slow current and hysteresis state. The capacity need only be rough."""
        states = np.array([self._step(capacity_ah, *minute) for minute in _counted(minutes)])
        gaps, logged_h, charge_ah, variance, slow_a, hysteresis, resting_s = states.T
        cold = coldness(minutes.temperature_c)
        charge_ah = charge_ah - minutes.charge_since_ah
        voltage = minutes.pack_v, minutes.current_variance, minutes.voltage_variance
        each = Points(gaps, logged_h, charge_ah, variance, minutes.pack_a, slow_a, hysteresis, cold, *voltage)
        is_known = np.isfinite(minutes.pack_v)
        table = np.column_stack(each)[is_known]
        if len(table):
            firsts = _first_minutes(Points(*table.T), resting_s[is_known], capacity_ah)
            sizes = np.diff(firsts, append=len(table))
            means = np.add.reduceat(table, firsts) / sizes[:, None]
            means[:, -2:] /= sizes[:, None]  # the variances of means
            self.table = np.concatenate((self.table, means))[-_MOST_POINTS:]
        return slow_a, hysteresis

    def add_gap(self, gap_s: float) -> None:
        self.count.gaps += 1
        self.count.slow_a *= math.exp(-gap_s / SLOW_TAU_S)

    def _step(
        self, capacity_ah: float, gap_s: float, logged_s: float, charge_ah: float, variance: float
    ) -> tuple[float, ...]:
        count = self.count
        if gap_s:
            self.add_gap(gap_s)
        count.logged_h += logged_s / 3600
        count.charge_ah += charge_ah
        count.charge_variance += variance
        count.moved_ah += abs(charge_ah)
        mean_a = charge_ah * 3600 / logged_s if logged_s else 0.0
        before_a = count.slow_a
        count.slow_a = mean_a + (before_a - mean_a) * math.exp(-logged_s / SLOW_TAU_S)
        count.hysteresis = min(max(count.hysteresis + 2 * charge_ah / (HYSTERESIS_WIDTH * capacity_ah), -1.0), 1.0)
        count.resting_s = count.resting_s + logged_s if abs(mean_a) < capacity_ah / 100 else 0.0
        slow_a = (before_a + count.slow_a) / 2 if logged_s < 2 * 60 else count.slow_a
        totals = count.gaps, count.logged_h, count.charge_ah, count.charge_variance
        return *totals, slow_a, count.hysteresis, count.resting_s


def _counted(minutes: Minutes) -> list[list[float]]:
    columns = minutes.gap_s, minutes.logged_s, minutes.charge_ah, minutes.charge_variance
    return list(np.column_stack(columns).tolist())


def _first_minutes(minutes: Points, resting_s: Floats, capacity_ah: float) -> list[int]:
    """Of each point. At rest the points grow ever longer, so that a long rest does not push the cycles out."""
    columns = minutes.gaps, minutes.logged_h, minutes.charge_ah, minutes.current_a, minutes.voltage_v, resting_s
    rows = np.column_stack(columns).tolist()
    firsts = [0]
    for at, (gaps, logged_h, charge_ah, current_a, voltage_v, rested_s) in enumerate(rows):
        first_gaps, first_h, first_ah, first_a, first_v, first_rested_s = rows[firsts[-1]]
        has_moved = (
            abs(charge_ah - first_ah) > _POINT_SOC * capacity_ah
            or abs(current_a - first_a) > _POINT_C_RATE * capacity_ah
            or abs(voltage_v - first_v) > _POINT_V
        )
        has_rested = rested_s > 0 and (logged_h - first_h) * 3600 > max(_SHORTEST_REST_S, 2 * first_rested_s)
        if gaps != first_gaps or has_moved or has_rested:
            firsts.append(at)
    return firsts
