"""Condenses rows into one record for each minute that was logged.

Cells are rarely sampled at one moment. While the current changes, that looks like a difference between them, far larger
than a true one. So a row counts for less, the more the cells' differences have jumped since the row before.
"""

import math
from copy import deepcopy
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from battery.arrays import Flags, Floats, Indexes
from master.health.rows import Groups, Rows, known_mean, known_median, ratio

MINUTE_S = 60.0
# Outside these, a value is a mark for no reading, such as 0 or 65.535 V. The same goes for the two below.
LOWEST_V, HIGHEST_V = 0.5, 5.0
_MOST_A = 3000.0
_COLDEST_C, _HOTTEST_C = -39.5, 90.0
_LEAST_NOISE_V = 0.0005
# A longer interval is a gap, unless the log is that slow anyway.
_SHORTEST_GAP_S, _LONGEST_INTERVAL_S, _TIMES_THE_USUAL = 300.0, 3600.0, 3.0
# Where each row has only some of the cells, the others' readings are carried over for so long.
_HELD_S = 150.0
_STILL_V, _STILL_A = 0.002, 2.0
_SPIKE_V = 0.04  # a larger jump counts as this, so that a rare glitch does not make a noisy sensor
_CONTEXT_ROWS = 32


class Minutes(NamedTuple):
    """Plain means, of the pack as a whole; then means weighted by steadiness, for each group; then each cell's."""

    time_s: Floats
    logged_s: Floats
    gap_s: Floats  # not logged, before this minute
    charge_ah: Floats  # counted in this minute
    charge_since_ah: Floats  # from the mean of its samples to its end
    charge_variance: Floats  # in Ah², from sampling a current that changes
    pack_a: Floats
    pack_v: Floats  # of the median cell
    current_variance: Floats  # of those two means, as far as the rows scatter
    voltage_variance: Floats
    temperature_c: Floats

    weight: Floats  # 1 / V²
    group_a: Floats
    group_v: Floats

    deviation_v: Floats  # from the group's median
    last_v: Floats
    jitter_v: Floats  # the mean jump between rows while the median stood still
    balanced_ah: Floats

    def part(self, rows: slice) -> "Minutes":
        return Minutes(*(column[rows] for column in self))


def joined(parts: list[Minutes]) -> Minutes:
    return Minutes(*map(np.concatenate, zip(*parts, strict=True)))


class Condenser:
    """The records do not depend on how the rows are cut into blocks."""

    def __init__(self, groups: Groups) -> None:
        self._groups = groups
        self._kept: Rows | None = None  # some rows that are done, then those of the minute that is not over
        self._done = 0
        self.rows = self.readings_missing = 0

    def add(self, rows: Rows) -> Minutes | None:
        rows = _plausible(rows)
        self.rows += len(rows.time_s)
        self.readings_missing += int(np.isnan(rows.cells_v).sum())
        if self._kept:
            rows = Rows(*(None if a is None else np.concatenate((a, b)) for a, b in zip(self._kept, rows, strict=True)))  # type: ignore[arg-type]
        minute = rows.time_s // MINUTE_S
        return self._condense(rows, int(np.searchsorted(minute, minute[-1]))) if len(minute) else None

    def finish(self) -> Minutes | None:
        return self._condense(self._kept, len(self._kept.time_s)) if self._kept else None

    def _condense(self, rows: Rows, end: int) -> Minutes | None:
        start, first_kept = self._done, max(end - _CONTEXT_ROWS, 0)
        self._kept = deepcopy(rows.part(slice(first_kept, None)))  # a view would keep the whole block alive
        self._done = end - first_kept
        return _minutes(rows, self._groups, start, end) if end > start else None


def _plausible(rows: Rows) -> Rows:
    def within(values: Floats, lowest: float, highest: float) -> Floats:
        return np.where((values > lowest) & (values < highest), values, np.nan)

    return rows._replace(
        mean_a=within(rows.mean_a, -_MOST_A, _MOST_A),
        current_a=within(rows.current_a, -_MOST_A, _MOST_A),
        cells_v=within(rows.cells_v, LOWEST_V, HIGHEST_V),
        temperature_c=within(rows.temperature_c, _COLDEST_C, _HOTTEST_C),
    )


def _minutes(rows: Rows, groups: Groups, start: int, end: int) -> Minutes:
    firsts = np.flatnonzero(np.diff(rows.time_s[start:end] // MINUTE_S, prepend=-math.inf))
    lasts = np.append(firsts[1:], end - start) + (start - 1)

    def total(values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values[start:end], firsts, axis=0))

    def mean(values: Floats, weights: Floats | float = 1.0) -> Floats:
        is_known = np.isfinite(values)
        return ratio(total(np.where(is_known, values * weights, 0)), total(is_known * weights))

    cells_v = _completed(rows.time_s, rows.cells_v, groups)
    is_usable = (2 * groups.counts(cells_v) > groups.sizes) & np.isfinite(rows.current_a)
    group_v = np.where(is_usable, groups.medians(cells_v), np.nan)
    deviation_v = cells_v - group_v[:, groups.of_cell]
    jump_v = np.abs(np.diff(deviation_v, axis=0, prepend=np.nan))
    noise_v = np.stack([known_mean(jump_v[:, cells]) for cells in groups.slices], axis=1)
    # With no row before it, a row may be of any quality.
    weight = is_usable / (np.nan_to_num(noise_v, nan=0.02) ** 2 + _LEAST_NOISE_V**2)

    interval_s, is_gap = _intervals(rows.time_s)
    mean_a = known_mean(rows.mean_a)
    is_gap |= np.isnan(mean_a)
    logged_s, mean_a = np.where(is_gap, 0, interval_s), np.nan_to_num(mean_a)
    counted_ah = np.cumsum(mean_a * logged_s / 3600)
    # A gap may hide some minutes of whatever flowed at its edges.
    edge_as = np.maximum(np.abs(mean_a), np.abs(np.roll(mean_a, 1))) * np.minimum(interval_s, _SHORTEST_GAP_S / 2)
    unsure_as = np.where(is_gap, edge_as, np.diff(mean_a, prepend=0) / 2 * interval_s)
    pack_a, pack_v = known_mean(np.where(is_usable, rows.current_a, np.nan)), known_mean(group_v)

    def variance_of_mean(values: Floats) -> Floats:
        steps = np.where(is_gap, np.nan, np.diff(values, prepend=np.nan))
        return np.nan_to_num(ratio(mean(steps**2 / 2), total(np.isfinite(values) * 1.0)))

    return Minutes(
        time_s=rows.time_s[lasts],
        logged_s=total(logged_s),
        gap_s=total(interval_s - logged_s),
        charge_ah=total(mean_a * logged_s / 3600),
        charge_since_ah=counted_ah[lasts] - mean(counted_ah, np.isfinite(pack_v).astype(float)),
        charge_variance=total((unsure_as / 3600) ** 2),
        pack_a=mean(pack_a),
        pack_v=mean(pack_v),
        current_variance=variance_of_mean(pack_a),
        voltage_variance=variance_of_mean(pack_v),
        temperature_c=mean(rows.temperature_c),
        weight=total(weight),
        group_a=mean(rows.current_a, weight),
        group_v=mean(group_v, weight),
        deviation_v=mean(deviation_v, weight[:, groups.of_cell]),
        last_v=cells_v[lasts],
        jitter_v=mean(
            np.minimum(jump_v, _SPIKE_V), _is_still(group_v, rows.current_a)[:, groups.of_cell].astype(float)
        ),
        balanced_ah=np.zeros((len(lasts), groups.cells)) if rows.balanced_ah is None else rows.balanced_ah[lasts],
    )


def _intervals(time_s: Floats) -> tuple[Floats, Flags]:
    """The time since the row before, and whether it was a gap in the log."""
    interval_s = np.diff(time_s, prepend=time_s[0])
    usual_s = known_median(sliding_window_view(np.r_[np.zeros(5), interval_s[:-1]], 5))
    return interval_s, interval_s > np.clip(_TIMES_THE_USUAL * usual_s, _SHORTEST_GAP_S, _LONGEST_INTERVAL_S)


def _completed(time_s: Floats, cells_v: Floats, groups: Groups) -> Floats:
    is_sparse = (2 * groups.counts(cells_v) <= groups.sizes)[:, groups.of_cell]
    if not is_sparse.any():
        return cells_v
    row = np.arange(len(time_s))[:, None]
    latest: Indexes = np.maximum.accumulate(np.where(np.isfinite(cells_v), row, 0), axis=0)
    is_recent = (time_s[:, None] - time_s[latest] <= _HELD_S) & (row - latest < _CONTEXT_ROWS // 2)
    return np.where(is_sparse & is_recent, np.take_along_axis(cells_v, latest, axis=0), cells_v)


def _is_still(group_v: Floats, current_a: Floats) -> Flags:
    """For three rows on end, since under a changing load two can agree by chance."""
    is_alike = np.abs(np.diff(group_v, axis=0, prepend=np.nan)) < _STILL_V
    is_alike &= np.abs(np.diff(current_a, axis=0, prepend=np.nan)) < _STILL_A
    return np.asarray(is_alike & np.roll(is_alike, 1, axis=0) & (np.arange(len(group_v)) > 0)[:, None])
