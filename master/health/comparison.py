"""Explains each cell's distance from its neighbours by five causes, each of which leaves its own mark.

    deviation = slope(soc) * (offset + stretch * (soc - middle) + drift * days + balanced)  +  extra * fast_v  +  bias

    offset    a difference in SOC shows wherever the curve is steep, and hardly where it is flat
    stretch   a cell with less capacity moves further: lower when empty, higher when full
    drift     a cell that discharges itself falls with time, whatever the pack does
    extra     more resistance follows the current, as a share of the median cell's own drop
    bias      a wrong reading is the same at every SOC and every current

That is a weighted least-squares fit for each cell, over the last few cycles. `slope` is the curve's secant between the
cell and its neighbours, so the fit also holds for a cell that has fallen far. With all but the offset known, every
period of the table then gives the cell's SOC against its neighbours' at that time.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from battery.arrays import Flags, Floats, Indexes
from master.health.evidence import DAY_S, Table
from master.health.model import PackModel
from master.health.rows import Groups, ratio

OFFSET, STRETCH, DRIFT, EXTRA, BIAS = range(5)
# What each cause may amount to in a cell that is not well. A sound voltage monitor is right to a few millivolts.
_PRIOR_STDS = np.array([0.3, 0.3, 0.01, 3.0, 0.002])
_BIASED_STDS = np.array([0.3, 0.02, 0.01, 3.0, 0.3])
# The SOC is worked out with these for any cause that does not clearly show, or every doubt would blur it.
_SOUND_STDS, _CLEAR_SIGMAS = np.array([0.3, 0.02, 0.001, 0.15, 0.002]), 3.0
# The last few cycles: this many capacities have gone in or out.
_RECENT_CAPACITIES = 6.0
# Errors that no averaging removes: a floor, and a share of the deviation for the error of the slope.
_ERROR_V, _SLOPE_ERROR = 0.0007, 0.1
# A slope of this many volts per SOC, or less, is hardly known at all. Cells differ by about this much SOC anyway.
_FLAT_V, _USUAL_SOC = 0.2, 0.015
# On a knee the curve is steeper than this, and its slope is off by this share more, as cells differ most there.
_KNEE_SLOPE_V, _KNEE_ERROR = 2.0, 0.2
# A cell counts as near a plateau within this share of its distance from the others.
_PLATEAU_REACH = 0.3
# A row that the first fit could not explain counts for less in the second.
_OUTLIER_SHARE = 0.5
# How well the rest voltage is known: a floor, the hysteresis, and a share of the overpotential.
_REST_ERROR_V, _REST_ERROR_SHARE = 0.004, 0.3
# Something has happened to a cell whose SOC moves this far from one period to the next, so the fit starts there.
_JUMP_SOC, _JUMP_SIGMAS = 0.02, 4.0
_LEAST_PERIOD_STD = 0.001
_CELLS_AT_ONCE = 16


class Comparison(NamedTuple):
    """The last axis is the cell."""

    values: Floats  # a row for each cause, if the reading is sound
    stds: Floats
    bias_v: Floats  # if the reading is at fault, and the capacity sound
    bias_std_v: Floats
    bias_lead: Floats  # by how much that fits better, in chi-squared
    unexplained_v: Floats  # what the offset would still account for, given that bias
    middle_soc: Floats  # where the offset applies
    from_s: Floats  # the start of the first period that went into the fit
    # A row for each period.
    time_s: Floats
    soc: Floats  # against the neighbours', without what the balancers did
    soc_std: Floats
    balanced_soc: Floats
    likeliest: Floats  # like `values`, with every cause that does not clearly show held to what sound cells have


class _Solution(NamedTuple):
    values: Floats
    stds: Floats
    chi_squared: Floats
    left_v2: Floats  # the square of what it leaves of each row


def compare(table: Table, model: PackModel, groups: Groups) -> Generator[None, None, Comparison]:
    """Yields between the steps of the work."""
    _, firsts, period = np.unique(table.period_s, return_index=True, return_inverse=True)
    later_ah = np.cumsum(np.add.reduceat(table.moved_ah, firsts)[::-1])[::-1]
    first_recent = max(int((later_ah >= _RECENT_CAPACITIES * model.capacity_ah).sum()) - 1, 0)
    parts = []
    for start in range(0, groups.cells, _CELLS_AT_ONCE):
        yield
        cells = _Cells(table, model, groups, slice(start, start + _CELLS_AT_ONCE), firsts, period)
        first = cells.fit(np.full(cells.count, first_recent), None)
        yield
        parts.append(cells.fit(np.maximum(first_recent, _last_jump(first)), first))
    return Comparison(*(np.concatenate(columns, axis=-1) for columns in zip(*parts, strict=True)))


def _last_jump(found: Comparison) -> Indexes:
    change = np.abs(np.diff(found.soc, axis=0, prepend=found.soc[:1]))
    std = np.hypot(found.soc_std, np.roll(found.soc_std, 1, axis=0))
    has_jumped = (change > _JUMP_SOC) & (change > _JUMP_SIGMAS * std)
    return np.asarray((has_jumped * np.arange(len(change))[:, None]).max(axis=0))


class _Cells:
    """Arrays have the table's rows, and a column for each cell."""

    def __init__(
        self, table: Table, model: PackModel, groups: Groups, cells: slice, firsts: Indexes, period: Indexes
    ) -> None:
        self._curve, self._firsts, self._period = model.curve, firsts, period
        self._slope_error = math.hypot(_SLOPE_ERROR, model.capacity_std)
        self._starts_s = table.period_s[firsts]
        group = groups.of_cell[cells]
        self.count = len(group)
        self._weight, self._deviation_v = table.cell_weight[:, cells], np.nan_to_num(table.deviation_v[:, cells])
        self._balanced = np.nan_to_num(table.balanced_ah[:, cells]) / model.capacity_ah
        self._time_s, self._rest_v, self._fast_v, overpotential_v = (
            np.nan_to_num(column[:, group])
            for column in (table.time_s, table.rest_v, table.fast_v, table.overpotential_v)
        )
        self._rest_std_v = _REST_ERROR_V + model.hysteresis_v + _REST_ERROR_SHARE * np.abs(overpotential_v)
        self._left_v2 = np.zeros_like(self._rest_v)
        self._soc = self._curve.soc(self._rest_v)
        level = np.unique(table.level, return_inverse=True)[1]
        self._of_level = (level == np.arange(level.max() + 1)[:, None]).astype(float)

    def fit(self, first_period: Indexes, before: Comparison | None) -> Comparison:
        is_used = (self._weight > 0) & (self._period[:, None] >= first_period)
        slope_v, noise_v2, error_v2 = self._sensitivity(self._of_soc_v(is_used, before))
        error_v2 += is_used * self._left_v2 * _OUTLIER_SHARE**2
        # The rows of one level share the error of the slope there, however many they are.
        alike = self._of_level.T @ (self._of_level @ is_used)
        weights = is_used / (noise_v2 + error_v2 * np.maximum(alike, 1))

        # Where the cell is seen best, though one visit to a knee must not outweigh all the rest.
        telling = is_used * np.minimum(slope_v, 1.0) ** 2 / np.maximum(alike, 1)
        middle_soc = np.nan_to_num(ratio((telling * self._soc).sum(axis=0), telling.sum(axis=0)))
        days = (self._time_s - (self._time_s * is_used).max(axis=0)) / DAY_S
        causes = np.array(
            [slope_v, slope_v * (self._soc - middle_soc), slope_v * days, self._fast_v, np.ones_like(days)]
        )
        observed_v = self._deviation_v - slope_v * self._balanced
        weighted = (causes * weights).transpose(2, 0, 1)
        normal, right = weighted @ causes.transpose(2, 1, 0), weighted @ observed_v.T[:, :, None]

        def solved(prior_stds: Floats) -> _Solution:
            covariance = np.linalg.inv(normal + np.eye(len(causes)) / prior_stds[..., None] ** 2)
            values = (covariance @ right)[:, :, 0].T
            left_v2 = (observed_v - (causes * values[:, None]).sum(axis=0)) ** 2
            scatter = (is_used * left_v2 / (noise_v2 + error_v2)).sum(axis=0) / np.maximum(is_used.sum(axis=0), 1)
            chi_squared = (weights * left_v2).sum(axis=0) + ((values.T / prior_stds) ** 2).sum(axis=1)
            return _Solution(
                values, np.sqrt(np.einsum("cii->ic", covariance) * np.maximum(scatter, 1)), chi_squared, left_v2
            )

        values, stds, chi_squared, left_v2 = solved(_PRIOR_STDS)
        biased = solved(_BIASED_STDS)
        self._left_v2 = np.minimum(left_v2, biased.left_v2)
        of_soc_v = (causes[:EXTRA] * biased.values[:EXTRA, None]).sum(axis=0) + slope_v * self._balanced
        unexplained_v = np.sqrt(np.nan_to_num(ratio((weights * of_soc_v**2).sum(axis=0), weights.sum(axis=0))))
        sound = solved(np.where(np.abs(values.T) > _CLEAR_SIGMAS * stds.T, _PRIOR_STDS, _SOUND_STDS))
        values[OFFSET], stds[OFFSET] = sound.values[OFFSET], sound.stds[OFFSET]
        bias = biased.values[BIAS], biased.stds[BIAS], chi_squared - biased.chi_squared, unexplained_v
        periods = self._periods(observed_v, causes, sound, (self._weight > 0) / (noise_v2 + error_v2))
        return Comparison(values, stds, *bias, middle_soc, self._starts_s[first_period], *periods, sound.values)

    def _of_soc_v(self, is_used: Flags, before: Comparison | None) -> Floats:
        """How much of each deviation is a matter of SOC: at first all of it, and then what the first fit says."""
        if before is None:
            return self._deviation_v
        offset, stretch, drift, extra, _ = before.likeliest
        days = (self._time_s - (self._time_s * is_used).max(axis=0)) / DAY_S
        apart = offset + stretch * (self._soc - before.middle_soc) + drift * days + self._balanced
        fitted_v = self._curve.volts(self._soc + apart) - self._rest_v
        # On a knee a little SOC outweighs everything else, so a fit that put it down to another cause is not believed.
        apparent_soc = self._curve.soc(self._rest_v + self._deviation_v)
        is_on_a_knee = np.maximum(self._curve.slope(self._soc), self._curve.slope(apparent_soc)) > _KNEE_SLOPE_V
        return np.where(is_used & ~is_on_a_knee, fitted_v, self._deviation_v - extra * self._fast_v * ~is_on_a_knee)

    def _sensitivity(self, resting_v: Floats) -> tuple[Floats, Floats, Floats]:
        """The secant in volts per SOC, the variance that averaging reduces, and the one that it does not."""
        soc_at, rest_v, std_v = self._curve.soc, self._rest_v, self._rest_std_v
        apart_v = np.where(np.abs(resting_v) < 0.001, 0.001, resting_v)
        # In SOC per volt, and as it would be if the rest voltage were a little lower or higher.
        here, below, above = (
            (soc_at(rest_v + shift_v + apart_v) - soc_at(rest_v + shift_v)) / apart_v for shift_v in (0, -std_v, std_v)
        )
        slope_error = np.maximum(np.abs(below - here), np.abs(above - here)) / here + (_FLAT_V * here).clip(0, 1) ** 2
        slope_error += _KNEE_ERROR * (here < 1 / _KNEE_SLOPE_V)
        # Where the slope is in doubt, no deviation does not mean no difference.
        doubtful_v = slope_error * np.maximum(np.abs(resting_v), _USUAL_SOC / here)
        # A cell on a plateau may be anywhere along it, however far onto a knee the others have gone.
        cell_v, near_v = rest_v + resting_v, std_v + _PLATEAU_REACH * np.abs(resting_v)
        flattest = (
            np.maximum(soc_at(cell_v + near_v) - soc_at(cell_v), soc_at(cell_v) - soc_at(cell_v - near_v)) / near_v
        )
        widening = np.maximum(np.maximum(flattest, np.maximum(below, above)) / here, 1)
        astray_v = np.maximum(widening - 2, 0) * np.minimum(np.abs(resting_v), near_v)
        error_v2 = (widening * _ERROR_V) ** 2 + (self._slope_error * resting_v) ** 2 + doubtful_v**2 + astray_v**2
        return 1 / here, widening**2 / np.maximum(self._weight, 1e-6), error_v2

    def _periods(
        self, observed_v: Floats, causes: Floats, solution: _Solution, weights: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        slope_v, others = causes[OFFSET], [STRETCH, EXTRA, BIAS]
        information = np.add.reduceat(weights * slope_v**2, self._firsts)

        def as_soc(volts: Floats) -> Floats:
            return ratio(np.add.reduceat(weights * slope_v * volts, self._firsts), information)

        shares = np.array([as_soc(causes[cause]) for cause in others])
        soc = as_soc(observed_v) - (shares * solution.values[others, None]).sum(axis=0)
        # An error in the other causes matters as far as this period's conditions differ from the usual.
        usual = ratio(np.nansum(shares * information, axis=1), information.sum(axis=0))[:, None]
        borrowed = (((shares - usual) * solution.stds[others, None]) ** 2).sum(axis=0)
        # Nor need an extra resistance have been there all along.
        borrowed += (shares[others.index(EXTRA)] * solution.values[EXTRA] / 2) ** 2
        soc_std = np.sqrt(ratio(np.ones_like(soc), information) + borrowed + _LEAST_PERIOD_STD**2)
        return as_soc(slope_v * self._time_s), soc, soc_std, as_soc(slope_v * self._balanced)
