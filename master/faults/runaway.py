"""The signs of thermal runaway, beside a plain high reading: a steady rise, and a sensor that the heat has taken."""

import math
from collections import deque

import numpy as np

from battery.arrays import Flags, Floats
from battery.pack import Pack
from master.faults.signals import ModuleSignal, Signals

# Temperatures come once a second, so a rise is taken over this many periods.
_RISE_PERIODS = 4
# A reading that is lost after such a rise has left the sensor's range. Less will do above the error level.
_STEEP_K, _STEEP_WHEN_HOT_K = 10.0, 2.0
# A cell with no reading shows in a neighbour that warms this much beyond the pack's median, in so many periods.
_NEIGHBOUR_K, _NEIGHBOUR_PERIODS = 5.0, 60


class Runaway:
    def __init__(self, pack: Pack, signals: Signals, period_s: float) -> None:
        self._limits, self._signals, self._period_s = pack.limits, signals, period_s
        self._earlier_c: deque[Floats] = deque(maxlen=_NEIGHBOUR_PERIODS)
        self.cells = np.zeros(pack.layout.shape, dtype=bool)  # those whose sensor the heat has taken

    def update(self, cells_c: Floats) -> None:
        """Once each period."""
        signals, limits, earlier_c = self._signals, self._limits, self._earlier_c
        earlier_c.append(cells_c.copy())
        hottest_c, before_c = signals[ModuleSignal.HOTTEST_C], earlier_c[max(0, len(earlier_c) - 1 - _RISE_PERIODS)]
        # Below its error level a cell may heat quickly for good reasons. Above it, it has been switched out.
        rise = (hottest_c - np.fmax.reduce(before_c, axis=1)) / (_RISE_PERIODS * self._period_s)
        signals[ModuleSignal.OVERHEATING_K_PER_S][:] = rise * (hottest_c > limits.error.temperature_max_c)
        # A cell that cannot be read may be hot.
        signals[ModuleSignal.STILL_HOT][:] = ~(cells_c.max(axis=1) <= limits.alert.temperature_max_c)
        lost = np.isnan(cells_c)
        self.cells = lost & (self._was_rising() | self._neighbour_warms(cells_c)) if lost.any() else lost
        signals[ModuleSignal.SENSOR_LOST_TO_HEAT][:] = self.cells.any(axis=1)

    def _was_rising(self) -> Flags:
        """By the readings just before this period's."""
        recent_c = np.array([self._earlier_c[0], *self._earlier_c][-2 - _RISE_PERIODS : -1])
        last_c = recent_c[-1]
        rise_k = last_c - np.fmin.reduce(recent_c, axis=0)
        steep_k = np.where(last_c > self._limits.error.temperature_max_c, _STEEP_WHEN_HOT_K, _STEEP_K)
        is_warm = last_c > self._limits.alert.charge_temperature_max_c - _STEEP_K
        return np.asarray((is_warm & (rise_k > steep_k)) | (last_c > self._limits.runaway_level_c))

    def _neighbour_warms(self, cells_c: Floats) -> Flags:
        rise_k = cells_c - self._earlier_c[0]
        known_k = rise_k[~np.isnan(rise_k)]
        is_warm = cells_c > self._limits.alert.charge_temperature_max_c - _STEEP_K
        warms = is_warm & (rise_k > _NEIGHBOUR_K + (np.median(known_k) if known_k.size else math.inf))
        beside = np.zeros_like(warms)
        beside[:, 1:] |= warms[:, :-1]
        beside[:, :-1] |= warms[:, 1:]
        return beside
