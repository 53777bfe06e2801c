"""What the voltages prove by themselves. The fit in comparison.py finds only small, steady differences.

The SOC between a cell and its neighbours is bounded by giving every doubt to one side. A cell is named if it has
collapsed or is overcharged, if it has just fallen far from where it was, or if it is far off even so.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from battery.arrays import Flags, Floats, Indexes
from master.health.comparison import STRETCH, Comparison
from master.health.evidence import Table
from master.health.model import PackModel
from master.health.rows import Groups, known_median, ratio

# No sound cell is taken this low. Its neighbours must be well above that, or the whole pack is empty.
_COLLAPSED_V, _NEIGHBOURS_ABOVE_V = {"nmc": 2.2, "lfp": 1.8, "lto": 1.1, "sodium-ion": 1.1}, 0.6
# No cell may be charged this high. It must also be above the median, or the whole pack is overcharged.
OVERCHARGED_V, _AHEAD_V = {"nmc": 4.45, "lfp": 3.8, "lto": 2.95, "sodium-ion": 4.25}, 0.1
_MIRROR_SHARE = 0.25  # how closely two cells' deviations must cancel for their shared sense wire to be blamed
# The doubt in the median's rest voltage, and in a cell's reading. Each grows by a share of the overpotential.
_REST_V, _REST_SHARE, _READING_V, _BAD_JOINT_SHARE = 0.015, 0.5, 0.012, 4.0
_SIGMAS = 3.0
_LAST_MINUTES, _LAST_PERIODS = 3, 3
_FALLEN_SOC, _ALIKE_SOC = 0.06, 0.1
_CELLS_AT_ONCE = 64
# For the resistance: the least error of a row, the error of the median cell's own, and the rows that must be spare.
_ROW_ERROR_V, _SCALE_ERROR, _LEAST_FREEDOM = 0.003, 0.1, 4


class Latest(NamedTuple):
    """Each cell in the last minutes of a review."""

    deviation_v: Floats
    by_detail: dict[str, Flags]  # of those that apply to a cell, the last counts


class Gross(NamedTuple):
    """The least that each cell can differ by."""

    resistance_added: Floats
    capacity_lost: Floats
    soc_lacking: Floats


class _Rows(NamedTuple):
    """A table's rows, with a column for each of some cells."""

    rest_v: Floats
    overpotential_v: Floats
    fast_v: Floats
    weight: Floats
    deviation_v: Floats  # NaN where unknown, and for a cell with too few neighbours


def latest(minutes: Table, found: Comparison, model: PackModel, groups: Groups) -> Latest:
    """`minutes` has a row for each minute of the review."""
    rows = _rows(minutes.part(slice(-_LAST_MINUTES, None)), groups, slice(None))
    median_v, floor_v = rows.rest_v + rows.overpotential_v, _COLLAPSED_V[model.chemistry]
    is_collapsed = (median_v + rows.deviation_v < floor_v) & (median_v > floor_v + _NEIGHBOURS_ABOVE_V)

    apart = model.curve.soc(rows.rest_v) - found.middle_soc
    earlier = (found.soc + found.balanced_soc[-1] - _SIGMAS * found.soc_std)[-1 - _LAST_PERIODS : -1]
    expected = np.fmax.reduce(earlier, axis=0, initial=math.nan) + found.likeliest[STRETCH] * apart
    expected -= _SIGMAS * found.stds[STRETCH] * np.abs(apart)
    is_fallen = _soc_bounds(rows, model)[1] < np.minimum(expected, 0) - _FALLEN_SOC
    is_overcharged = (median_v + rows.deviation_v > OVERCHARGED_V[model.chemistry]) & (rows.deviation_v > _AHEAD_V)
    has_fallen = (is_fallen | is_collapsed).sum(axis=0) == _LAST_MINUTES
    is_too_high = is_overcharged.sum(axis=0) == _LAST_MINUTES
    deviation_v = known_median(rows.deviation_v.T)
    # A bad sense wire between two cells gives the one what it takes from the other.
    beside_v = np.array([np.r_[deviation_v[1:], 0], np.r_[0, deviation_v[:-1]]])
    is_mirrored = (np.abs(deviation_v + beside_v) < _MIRROR_SHARE * np.abs(deviation_v)).any(axis=0)
    by_detail = {
        "overcharged": is_too_high & ~is_mirrored,
        "fallen": has_fallen,
        "collapsed": has_fallen & is_collapsed[-1],
        "shared_wire": has_fallen & is_mirrored,
    }
    return Latest(deviation_v, by_detail)


def lately(table: Table) -> Table:
    """The last few periods, in which a leak adds little."""
    return table.part(table.period_s >= np.unique(table.period_s)[-_LAST_PERIODS:][0])


def gross(table: Table, model: PackModel, groups: Groups) -> Generator[None, None, Gross]:
    table, parts = lately(table), []
    kinds = np.unique(np.column_stack((table.period_s, table.level)), axis=0, return_inverse=True)[1].ravel()
    for start in range(0, groups.cells, _CELLS_AT_ONCE):
        yield
        rows = _rows(table, groups, slice(start, start + _CELLS_AT_ONCE))
        least, most = _soc_bounds(rows, model)
        lowest, row = np.fmin.reduce(most, axis=0), np.nan_to_num(most, nan=np.inf).argmin(axis=0)
        socs = model.curve.soc(rows.rest_v)
        above = socs - np.take_along_axis(socs, row[None], axis=0)
        # That row may be a glitch. Another must also have the cell behind, and none at a like SOC contradict it.
        is_contradicted = ((np.abs(above) < _ALIKE_SOC) & (least > lowest)).any(axis=0)
        lowest[is_contradicted | ((most < 0).sum(axis=0) < 2)] = math.nan
        # A cell that is far behind when the pack is low, and level or ahead when it is higher, has less capacity.
        highest = np.fmax.reduce(np.where(above > 0, least, math.nan), axis=0)
        capacity_lost = np.where(highest >= 0, highest - lowest, 0)
        parts.append((_resistance_added(rows, kinds), capacity_lost, -lowest))
    return Gross(*map(np.concatenate, zip(*parts, strict=True)))


def _rows(table: Table, groups: Groups, cells: slice) -> _Rows:
    weight = table.cell_weight[:, cells] * groups.comparable[cells]
    of_groups = (column[:, groups.of_cell[cells]] for column in (table.rest_v, table.overpotential_v, table.fast_v))
    rest_v, overpotential_v, fast_v = of_groups
    return _Rows(rest_v, overpotential_v, fast_v, weight, np.where(weight > 0, table.deviation_v[:, cells], math.nan))


def _resistance_added(rows: _Rows, kinds: Indexes) -> Floats:
    """The least share, by how a cell follows the load among rows of one kind, which is one period and level."""
    of_kind, is_known = (kinds == np.arange(kinds.max() + 1)[:, None]).astype(float), rows.weight > 0
    weights = rows.weight / (1 + rows.weight * _ROW_ERROR_V**2)

    def within_kind(values: Floats) -> Floats:
        values = np.nan_to_num(values)
        return np.asarray(values - np.nan_to_num(ratio(of_kind @ (weights * values), of_kind @ weights))[kinds])

    load_v, deviation_v = within_kind(rows.fast_v), within_kind(rows.deviation_v)
    information = (weights * load_v**2).sum(axis=0)
    extra = ratio((weights * load_v * deviation_v).sum(axis=0), information)
    freedom = is_known.sum(axis=0) - (of_kind @ is_known > 0).sum(axis=0) - _LEAST_FREEDOM
    scatter = ratio((weights * (deviation_v - extra * load_v) ** 2).sum(axis=0), freedom)
    std = np.hypot(np.sqrt(ratio(np.maximum(scatter, 1), information)), _SCALE_ERROR * extra)
    return np.asarray(extra - _SIGMAS * std)


def _soc_bounds(rows: _Rows, model: PackModel) -> tuple[Floats, Floats]:
    """The least and the most by which each cell's SOC can exceed the median's."""
    load_v, soc_at = np.abs(rows.overpotential_v), model.curve.soc
    rest_doubt_v = _REST_V + model.hysteresis_v + _REST_SHARE * load_v
    doubt_v = _READING_V + _BAD_JOINT_SHARE * load_v + np.sqrt(ratio(np.array(_SIGMAS**2), rows.weight))
    medians_v = rows.rest_v + np.array([-1, 0, 1])[:, None, None] * rest_doubt_v
    low, high = (soc_at(medians_v + rows.deviation_v + way * doubt_v) - soc_at(medians_v) for way in (-1, 1))
    return low.min(axis=0), high.max(axis=0)
