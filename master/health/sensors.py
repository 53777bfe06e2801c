"""Readings that are missing, stuck or noisy. One that is merely off by some millivolts is found in comparison.py."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from battery.arrays import Flags, Floats
from master.health.minutes import Minutes
from master.health.rows import Groups

_MEMORY_MINUTES = 600.0
_LEAST_MINUTES = 20.0
_MISSING_SHARE, _LOST_MINUTES = 0.2, 10
# A reading is stuck if it stays the same, for some minutes, while the neighbours' moves by this much.
_SAME_V, _STUCK_OVER_V, _STUCK_MINUTES = 1e-5, 0.06, 10
_NOISY_V, _TIMES_THE_NEIGHBOURS = 0.004, 4.0
_FINE_STEP_V, _COARSEST_STEP_V = 0.001, 0.02


def _coarseness_v(cells_v: Floats) -> float:
    """By how much a log's steps exceed a fine one. A reading that lies between two steps flickers, and is sound."""
    steps_v = np.diff(np.unique(cells_v[np.isfinite(cells_v)].round(5)))
    return max(float(steps_v.min(initial=_COARSEST_STEP_V)) - _FINE_STEP_V, 0.0)


@dataclass
class Sensors:
    """One value for each cell. Sums fade, so that a mended sensor is cleared."""

    minutes: Floats
    missing_minutes: Floats
    lost_minutes: Floats  # since its last reading
    still_minutes: Floats
    jitter_sum_v: Floats
    held_v: Floats  # the latest reading
    held_minutes: Floats
    lowest_v: Floats  # of the group's median, since that reading last changed
    highest_v: Floats

    @classmethod
    def new(cls, cells: int) -> Self:
        return cls(*np.zeros((9, cells)))

    def forget(self, cells: Flags) -> None:
        for values in vars(self).values():
            values[cells] = 0

    def add(self, minutes: Minutes, groups: Groups, counts_missing: Flags) -> Flags:
        """Returns the minutes in which each cell's reading was stuck."""
        group_v = minutes.group_v[:, groups.of_cell]
        was_heard, was_still = np.isfinite(group_v), np.isfinite(minutes.jitter_v)
        kept = np.exp(-was_heard.sum(axis=0) / _MEMORY_MINUTES)
        self.minutes = kept * self.minutes + was_heard.sum(axis=0)
        was_missing = was_heard & counts_missing & np.isnan(minutes.deviation_v)
        self.missing_minutes = kept * self.missing_minutes + was_missing.sum(axis=0)
        is_read_later = np.logical_or.accumulate(np.isfinite(minutes.deviation_v)[::-1], axis=0)[::-1]
        self.lost_minutes = self.lost_minutes * ~is_read_later[0] + (was_missing & ~is_read_later).sum(axis=0)
        kept = np.exp(-was_still.sum(axis=0) / _MEMORY_MINUTES)
        self.still_minutes = kept * self.still_minutes + was_still.sum(axis=0)
        beyond_a_step_v = np.maximum(minutes.jitter_v - _coarseness_v(minutes.last_v), 0)
        self.jitter_sum_v = kept * self.jitter_sum_v + np.nansum(beyond_a_step_v, axis=0)
        return self._follow_held(minutes.last_v, group_v) & self.is_stuck

    @property
    def is_stuck(self) -> Flags:
        return np.asarray((self.held_minutes >= _STUCK_MINUTES) & (self.highest_v - self.lowest_v > _STUCK_OVER_V))

    @property
    def is_lost(self) -> Flags:
        """A cell that has died altogether reads like a mark for no reading."""
        return np.asarray(self.lost_minutes >= _LOST_MINUTES)

    @property
    def missing_share(self) -> Floats:
        return self.missing_minutes / np.maximum(self.minutes, 1)

    @property
    def jitter_v(self) -> Floats:
        return self.jitter_sum_v / np.maximum(self.still_minutes, _LEAST_MINUTES)

    def missing(self) -> Floats:
        """As a multiple of what makes a finding, like `noisy`."""
        return np.minimum(self.missing_share / _MISSING_SHARE, self.missing_minutes / _LEAST_MINUTES)

    def noisy(self, groups: Groups) -> Floats:
        usual_v = groups.medians(self.jitter_v)[groups.of_cell]
        return np.asarray(self.jitter_v / np.maximum(_NOISY_V, _TIMES_THE_NEIGHBOURS * usual_v))

    def _follow_held(self, cells_v: Floats, group_v: Floats) -> Flags:
        """Returns the minutes since each reading last changed."""
        is_known, columns = np.isfinite(cells_v + group_v), np.arange(cells_v.shape[1])
        last = len(cells_v) - 1 - is_known[::-1].argmax(axis=0)
        latest_v = np.where(is_known.any(axis=0), cells_v[last, columns], self.held_v)
        differs = is_known & (np.abs(cells_v - latest_v) > _SAME_V)
        is_held = is_known & ~np.logical_or.accumulate(differs[::-1], axis=0)[::-1]
        goes_on = ~differs.any(axis=0) & (np.abs(latest_v - self.held_v) <= _SAME_V)
        self.held_v, self.held_minutes = latest_v, goes_on * self.held_minutes + is_held.sum(axis=0)
        lowest_v = np.min(group_v, axis=0, where=is_held, initial=np.inf)
        highest_v = np.max(group_v, axis=0, where=is_held, initial=0)
        self.lowest_v = np.where(goes_on, np.minimum(self.lowest_v, lowest_v), lowest_v)
        self.highest_v = np.where(goes_on, np.maximum(self.highest_v, highest_v), highest_v)
        return np.asarray(is_held)
