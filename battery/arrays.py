"""Array types, and the one conversion from "unknown is NaN" to "unknown is None"."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indexes = NDArray[np.intp]


def known(value: float, digits: int = 4) -> float | None:
    """A number fit for JSON, or None where it is unknown."""
    return round(float(value), digits) if math.isfinite(value) else None


def to_mask(flags: Flags) -> int:
    """Cell 1 is bit 0."""
    return sum(1 << index for index in np.flatnonzero(flags).tolist())


def from_masks(masks: NDArray[np.integer], cells: int) -> Flags:
    """One row of flags for each mask."""
    return np.asarray((masks[:, None] >> np.arange(cells)) & 1, dtype=bool)


def plain_view(values: NDArray[Any]) -> Any:
    """A flat memoryview of the same memory. In a control step, indexing it costs a fraction of indexing the array."""
    return values.reshape(-1).data
