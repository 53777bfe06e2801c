"""What the health monitor is fed, and which cells it may compare."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from battery.arrays import Floats

# A median of two cells cannot say which of them is off.
LEAST_NEIGHBOURS = 3


class Rows(NamedTuple):
    """A row for each sample, NaN where unknown. Charge is positive."""

    time_s: Floats
    mean_a: Floats  # a column for each group: its mean current since the row before
    current_a: Floats  # likewise, the current at the time of the voltages
    cells_v: Floats
    temperature_c: Floats
    balanced_ah: Floats | None = None  # all that the balancers have given each cell so far, where that is known

    def part(self, rows: slice) -> "Rows":
        return Rows(*(None if column is None else column[rows] for column in self))  # type: ignore[arg-type]


class Groups:
    """Runs of consecutive cells that carry the same current: a string, or a section that can be bypassed."""

    def __init__(self, sizes: Sequence[int]) -> None:
        self.sizes = np.array(sizes)
        self.slices = [slice(start, end) for start, end in pairwise([0, *np.cumsum(sizes).tolist()])]
        self.of_cell = np.arange(len(sizes)).repeat(sizes)
        self.cells = len(self.of_cell)
        self.comparable = (self.sizes >= LEAST_NEIGHBOURS)[self.of_cell]

    def medians(self, values: Floats) -> Floats:
        """Along the last axis, a median for each group of the values that are known."""
        return np.stack([known_median(values[..., cells]) for cells in self.slices], axis=-1)

    def centred(self, values: Floats) -> Floats:
        return np.asarray(values - self.medians(values)[..., self.of_cell])

    def counts(self, values: Floats) -> Floats:
        """Along the last axis, how many values of each group are known."""
        starts = [cells.start for cells in self.slices]
        return np.asarray(np.add.reduceat(np.isfinite(values).astype(float), starts, axis=-1))


def known_median(values: Floats) -> Floats:
    """Along the last axis. Many times faster than np.nanmedian, and silent where nothing is known."""
    ordered, count = np.sort(values, axis=-1), np.isfinite(values).sum(axis=-1, keepdims=True)
    lower, upper = (np.take_along_axis(ordered, at, axis=-1) for at in (np.maximum(count - 1, 0) // 2, count // 2))
    return np.asarray((lower + upper)[..., 0] / 2)


def ratio(top: Floats, bottom: Floats) -> Floats:
    """NaN where there is nothing to divide by."""
    return np.asarray(top / np.where(bottom > 0, bottom, np.nan))


def known_mean(values: Floats) -> Floats:
    """Along the last axis."""
    return ratio(np.nansum(values, axis=-1), np.isfinite(values).sum(axis=-1))
