"""Resting sections in turn, so that all reach full and empty together and the string stays in the load's window.

A section rests once it has fallen behind by a share of what the string has left. That share shrinks to nothing at the
end, so the sections meet there after only a handful of moves.
"""

import math
from collections.abc import Set

import numpy as np

from battery.arrays import Floats
from battery.config.pack import Pack
from master.estimation.gauge import usable_ah
from master.estimation.tracker import Tracker
from master.readings import Readings
from master.reconfiguration.sections import Sections

_PERIOD_S = 1.0
_DIRECTION_S, _MOVING_C_RATE = 20.0, 1 / 25
_SHARE_OF_WHAT_IS_LEFT = 0.2
# A voltage window may forbid resting anything near the end, so there the sections are kept closer all the way.
_SHARE_WITHIN_A_WINDOW = 0.05
_LEAST_LAG = 0.01  # of a section's capacity
_WINDOW_MARGIN = 0.02
# A section is spent, whatever its SOC is believed to be, when the others could carry this many times its current.
_SPENT_RATIO = 3.0


class Rotation:
    """For a pack of one string. A position counts its sections from 0. The result names them as `Sections` does."""

    def __init__(self, pack: Pack, readings: Readings, sections: Sections, tracker: Tracker, now_s: float) -> None:
        self._pack, self._readings, self._sections, self._tracker = pack, readings, sections, tracker
        self._cycle = pack.clock.every(_PERIOD_S, now_s)
        self._in_order = sections.of_string(0)
        self._resting: set[int] = set()
        self._moved_s = [-math.inf] * len(self._in_order)
        self._lately_a = 0.0

    def step(self, now_s: float, out: Set[int]) -> frozenset[int] | None:
        """The sections to rest, or None between two of its cycles."""
        if not self._cycle.due(now_s):
            return None
        if not math.isnan(current_a := self._readings.current_a[0]):
            self._lately_a += (current_a - self._lately_a) * min(1, self._cycle.period_s / _DIRECTION_S)
        fit = [position for position, section in enumerate(self._in_order) if section not in out]
        self._resting &= set(fit)
        sign = 1 if self._lately_a > 0 else -1
        rooms_ah, volts = (
            self._tracker.gauge.rooms_ah(sign)[0],
            np.array([self._sections.voltage_v(f) for f in self._in_order]),
        )
        if len(fit) >= self._pack.min_sections and not np.isnan(rooms_ah[fit] + volts[fit]).any():
            moving = (
                self._pack.reconfiguration.rotate
                and abs(self._lately_a) > _MOVING_C_RATE * self._pack.cell_model.capacity_ah
            )
            if moving:
                rooms_ah[self._spent(sign, fit)] = 0
            for position in self._choose(now_s, fit, rooms_ah, volts, moving):
                self._resting ^= {position}
                self._moved_s[position] = now_s
        return frozenset(self._in_order[position] for position in self._resting)

    def _choose(self, now_s: float, fit: list[int], rooms_ah: Floats, volts: Floats, moving: bool) -> list[int]:
        """The one section to move, or two to exchange."""
        pack, settings = self._pack, self._pack.reconfiguration
        working = sorted(set(fit) - self._resting, key=lambda position: rooms_ah[position])
        resting = sorted(self._resting, key=lambda position: -rooms_ah[position])
        string_v, min_v, max_v = volts[working].sum(), pack.window.min_v or 0, pack.window.max_v or math.inf
        if resting and (len(working) < pack.min_sections or string_v < min_v * (1 + _WINDOW_MARGIN)):
            return resting[:1] if len(working) < pack.min_sections or string_v + volts[resting[0]] <= max_v else []
        can_rest = len(working) > pack.min_sections and string_v - volts[working[0]] >= min_v * (1 + 3 * _WINDOW_MARGIN)
        if string_v > max_v * (1 - _WINDOW_MARGIN) and can_rest:
            return working[:1]

        def has_dwelt(position: int) -> bool:
            return now_s - self._moved_s[position] >= settings.dwell_s

        lagging, rested = working[0], next(filter(has_dwelt, resting), None)
        can_return = rested is not None and string_v + volts[rested] <= max_v * (1 - 3 * _WINDOW_MARGIN)
        if not moving:
            return [rested] if rested is not None and can_return and not settings.rotate else []
        left_ah = float(usable_ah(rooms_ah[None, fit], pack.min_sections).max())
        share = _SHARE_WITHIN_A_WINDOW if pack.window.min_v or pack.window.max_v else _SHARE_OF_WHAT_IS_LEFT
        lag_ah = share * left_ah + pack.cell_model.capacity_ah * max(_LEAST_LAG, self._relative_soc_std())
        if rested is not None and can_return and rooms_ah[rested] >= left_ah - lag_ah / 4:
            return [rested]
        if not has_dwelt(lagging):
            return []
        if can_rest and rooms_ah[lagging] < left_ah - lag_ah:
            return [lagging]
        return [rested, lagging] if rested is not None and rooms_ah[lagging] < rooms_ah[rested] - lag_ah else []

    def _relative_soc_std(self) -> float:
        """Of the SOCs against each other; the part that the sensor and the model add to all alike does not count."""
        return float(np.fmax.reduce(self._tracker.estimator.filter_soc_std, initial=0)) / 2

    def _spent(self, sign: int, fit: list[int]) -> list[int]:
        limits, state_of_power = self._pack.limits, self._tracker.state_of_power
        end_v = limits.cell_full_v if sign > 0 else limits.cell_empty_v
        sustained_a = state_of_power.currents_a(30.0, sign, end_v).reshape(len(self._in_order), -1).min(axis=1)
        most_a = min(1.5 * abs(self._lately_a), float(np.median(sustained_a[fit])) / _SPENT_RATIO)
        return [position for position in fit if sustained_a[position] < most_a]
