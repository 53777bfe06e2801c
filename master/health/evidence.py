"""Each cell's voltage against its neighbours', sorted by time, state of charge and load, in a table of bounded size.

A row is the weighted mean of all minutes in one period that had a like SOC and a like load. The rows hold volts and
amperes and no conclusions, so whatever the model learns later applies to them too. A period starts as one day.
Older ones are joined, so that a year takes no more room than a fortnight.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from battery.arrays import Flags, Floats
from master.health.minutes import Minutes
from master.health.model import PackModel
from master.health.rows import Groups, known_mean, ratio

DAY_S = 86400.0
_MOST_PERIODS = 14
# A level ends after about this much SOC on a flat curve, or this much voltage on a steep one.
_LEVEL_SOC, _LEVEL_V = 0.2, 0.1
# A load is none, light or heavy, either way, by its overpotential.
_LOADS_V = (-0.04, -0.008, 0.008, 0.04)
_LOAD_KINDS = len(_LOADS_V) + 1
_LEVEL_KINDS = 100


class Table(NamedTuple):
    """In order of period. After `load`, a column for each group, and from `cell_weight` on, for each cell."""

    period_s: Floats  # its start
    level: Floats
    load: Floats
    moved_ah: Floats

    weight: Floats  # 1 / V²
    time_s: Floats
    rest_v: Floats  # of the median cell, without overpotential and hysteresis
    overpotential_v: Floats
    fast_v: Floats  # the part of that which follows the current at once
    current_a: Floats

    cell_weight: Floats
    deviation_v: Floats
    balanced_ah: Floats  # more than the group's median cell has been given

    def part(self, rows: slice | Flags) -> "Table":
        return Table(*(column[rows] for column in self))


def empty_table(groups: Groups) -> Table:
    return Table(*[np.empty(0)] * 4, *[np.empty((0, len(groups.sizes)))] * 6, *[np.empty((0, groups.cells))] * 3)


def unpooled(
    table: Table, minutes: Minutes, slow_a: Floats, hysteresis: Floats, model: PackModel, groups: Groups
) -> Table:
    """A row for each minute, to extend the table with."""
    warmth = model.warmth_factor(minutes.temperature_c)[:, None]
    fast_v = warmth * model.fast_ohm * minutes.group_a
    overpotential_v = fast_v + warmth * model.slow_ohm * slow_a[:, None]
    rest_v = minutes.group_v - overpotential_v - model.hysteresis_v * hysteresis[:, None]
    pack_v = known_mean(rest_v)
    first_s = table.period_s[-1] if len(table.period_s) else minutes.time_s[0]
    return Table(
        period_s=first_s + np.maximum(minutes.time_s - first_s, 0) // DAY_S * DAY_S,
        level=np.floor(model.curve.soc(pack_v).clip(0, 1) / _LEVEL_SOC + pack_v / _LEVEL_V),
        load=np.digitize(known_mean(overpotential_v), _LOADS_V).astype(float),
        moved_ah=np.abs(minutes.charge_ah),
        weight=minutes.weight,
        time_s=minutes.time_s[:, None] + np.zeros_like(rest_v),
        rest_v=rest_v,
        overpotential_v=overpotential_v,
        fast_v=fast_v,
        current_a=minutes.group_a,
        cell_weight=minutes.weight[:, groups.of_cell] * np.isfinite(minutes.deviation_v),
        deviation_v=minutes.deviation_v,
        balanced_ah=groups.centred(minutes.balanced_ah),
    ).part(np.isfinite(pack_v))


def extended(table: Table, new: Table) -> Generator[None, None, Table]:
    table = _pooled_from(_joined(table, new), table.period_s[-1] if len(table.period_s) else -np.inf)
    while len(starts := np.unique(table.period_s)) > _MOST_PERIODS:
        yield
        # The two that make the shortest period for its age.
        spans_s = starts[2:] - starts[:-2]
        at = int((spans_s / (starts[-1] - starts[2:] + DAY_S)).argmin())
        table.period_s[table.period_s == starts[at + 1]] = starts[at]
        table = _pooled_from(table, starts[at], starts[at + 2])
    return table


def forget(table: Table, cells: Flags) -> None:
    table.cell_weight[:, cells] = 0


def _joined(*tables: Table) -> Table:
    return Table(*map(np.concatenate, zip(*tables, strict=True)))


def _pooled_from(table: Table, from_s: float, to_s: float = np.inf) -> Table:
    """Rows of one period, level and load become one."""
    start, end = np.searchsorted(table.period_s, (from_s, to_s)).tolist()
    rows = table.part(slice(start, end))
    periods = np.unique(rows.period_s, return_inverse=True)[1]
    keys = (periods * _LEVEL_KINDS + rows.level) * _LOAD_KINDS + rows.load
    order = keys.argsort(kind="stable")
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))

    def total(values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values[order], firsts, axis=0))

    def mean(values: Floats, weights: Floats) -> Floats:
        return ratio(total(np.where(weights > 0, values * weights, 0)), total(weights))

    columns = [column[order][firsts] for column in (rows.period_s, rows.level, rows.load)]
    columns += [total(rows.moved_ah), total(rows.weight)]
    of_groups = rows.time_s, rows.rest_v, rows.overpotential_v, rows.fast_v, rows.current_a
    columns += [*(mean(column, rows.weight) for column in of_groups), total(rows.cell_weight)]
    pooled = Table(*columns, *[mean(column, rows.cell_weight) for column in (rows.deviation_v, rows.balanced_ah)])
    return _joined(table.part(slice(start)), pooled, table.part(slice(end, None)))
