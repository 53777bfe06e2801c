"""Voltages that were logged some rows after the current that caused them, or before it.

Regressing each row's change of voltage on the changes of current around it gives the response to a step, row by row.
In a cell, it begins in the step's own row with R0, and over evenly spaced rows each change is smaller than the last,
however fast the pairs are. A response that begins in another row is therefore the logger's. So is one that grows for
two rows and then stops: the voltage was read between the rows, and shows only a part of each step at once.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from battery.arrays import Floats
from battery.lab.gaps import unlogged

MAX_LAG_ROWS = 8
# A change is judged by the rows on both sides of it.
_OFFSETS = range(-MAX_LAG_ROWS - 1, MAX_LAG_ROWS + 2)
_SIGNIFICANT_STDS = 4
# Shares of the largest change.
_NEGLIGIBLE = 0.05
_SPILL = 0.2  # a logger that averages over a row spills a little of a step into the next or the last
_STOPPED = 1 / 3  # a pair that dies away faster is shorter than a row, and cannot be told from R0 anyway


@dataclass(frozen=True)
class Lag:
    whole_rows: int = 0  # negative where the voltage leads
    late_ohm: float = 0.0  # the part of a step's voltage that comes one more row later
    late_share: float = 0.0
    is_gradual: bool = False  # the response grows and then dies away slowly: a delay cannot be told from a pair

    @property
    def rows(self) -> float:
        return self.whole_rows + self.late_share

    def undo(self, time_s: Floats, current_a: Floats, voltage_v: Floats) -> Floats:
        """The voltage that belongs to each row. It is unknown where it would lie beyond a gap or the log's end."""
        wanted = np.arange(len(time_s)) + self.whole_rows
        source = wanted.clip(0, len(time_s) - 1)
        gaps_before = unlogged(time_s).cumsum()
        shifted_v = np.where((source == wanted) & (gaps_before[source] == gaps_before), voltage_v[source], np.nan)
        return np.asarray(shifted_v + self.late_ohm * np.diff(current_a, prepend=current_a[0]))


def find_lag(time_s: Floats, current_a: Floats, voltage_v: Floats, terminals_v: Floats | None) -> Lag:
    """`terminals_v` is a second measurement of the same voltage: the module's, divided among its cells."""
    ohms = _step_response(time_s, current_a, voltage_v)
    peak = max(_OFFSETS[1:-1], key=ohms.__getitem__)
    if ohms[peak] <= 0:
        return Lag()
    start = peak
    while start > 0 and ohms[start - 1] > _NEGLIGIBLE * ohms[peak]:
        start -= 1

    if start == 0 and terminals_v is not None and _trails(ohms, _step_response(time_s, current_a, terminals_v)):
        return _split(ohms, 0)
    if not _evenly_spaced(time_s, current_a):  # the longer row may well hold the larger change
        return Lag(start)
    if ohms[peak + 1] > _STOPPED * ohms[peak]:  # as a pair would
        return Lag(start, is_gradual=start == 0 and peak > 0)
    return _split(ohms, peak - 1) if ohms[peak - 1] > _SPILL * ohms[peak] else Lag(peak)


def _step_response(time_s: Floats, current_a: Floats, voltage_v: Floats) -> dict[int, float]:
    """The voltage's change per ampere, by the rows since the step. It is 0 where noise could account for it."""
    steps_a, changes_v = np.diff(current_a), np.diff(voltage_v)
    steps_around_a = sliding_window_view(np.pad(steps_a, _OFFSETS[-1]), len(_OFFSETS))[:, ::-1]
    charge_as = current_a[1:] * np.diff(time_s)  # it moves the OCV
    usable = np.isfinite(changes_v) & ~unlogged(time_s)[1:]
    causes, changes_v = np.column_stack([steps_around_a, charge_as])[usable], changes_v[usable]
    inverse = np.linalg.pinv(causes.T @ causes)
    ohms = inverse @ (causes.T @ changes_v)
    variance_v2 = np.sum((changes_v - causes @ ohms) ** 2) / max(len(changes_v) - len(ohms), 1)
    significant = ohms**2 > _SIGNIFICANT_STDS**2 * variance_v2 * inverse.diagonal()
    return dict(zip(_OFFSETS, np.where(significant, ohms, 0.0)[:-1].tolist(), strict=True))


def _trails(cells_ohm: dict[int, float], terminals_ohm: dict[int, float]) -> bool:
    """Whether the cells take two rows for a step that the terminals make in one."""
    step_ohm = cells_ohm[0] + cells_ohm[1]
    cells_go_on = cells_ohm[1] - terminals_ohm[1] > _SPILL * step_ohm > 0
    return cells_go_on and cells_ohm[2] < _STOPPED * cells_ohm[1] and terminals_ohm[0] > (1 - _SPILL) * step_ohm


def _split(ohms: dict[int, float], first: int) -> Lag:
    late_ohm = ohms[first + 1]
    return Lag(first, late_ohm, late_ohm / (ohms[first] + late_ohm))


def _evenly_spaced(time_s: Floats, current_a: Floats) -> bool:
    """Whether the row after a large step mostly lasts as long as the step's own."""
    steps_a, intervals_s = np.abs(np.diff(current_a)), np.diff(time_s)
    rows = np.flatnonzero(steps_a[:-1] > steps_a.max() / 4)
    return bool(np.isclose(intervals_s[rows + 1], intervals_s[rows], rtol=0.3).sum() > len(rows) / 2)
