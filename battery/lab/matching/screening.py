"""Which cells of a lot are alike enough to share a pack."""

import math
from collections.abc import Mapping

import numpy as np

from battery.lab.matching.quantities import CAPACITY, QUANTITIES, RESISTANCE, VOLTAGE
from battery.lab.matching.reading import Lot

Window = tuple[float, float]

_VOLTAGE_MARGIN_V = 0.015
_SHARES = {RESISTANCE.key: 0.10, CAPACITY.key: 0.05}


def default_windows(lot: Lot) -> dict[str, Window]:
    """Around the median, which a few dead cells do not move."""
    windows = {}
    for key, values in lot.values.items():
        median = float(np.nanmedian(values))
        margin = _VOLTAGE_MARGIN_V if key == VOLTAGE.key else median * _SHARES[key]
        windows[key] = (round(median - margin, 6), round(median + margin, 6))
    return windows


def objections(lot: Lot, windows: Mapping[str, Window]) -> list[list[str]]:
    """For each cell, why it is rejected. A window includes its ends."""
    reasons: list[list[str]] = [[] for _ in lot.names]
    for quantity in (each for each in QUANTITIES if each.key in lot.values):
        low, high = windows[quantity.key]
        for found, value in zip(reasons, lot.values[quantity.key].tolist(), strict=True):
            measured = f"{quantity.name} {value:g} {quantity.unit}"
            if math.isnan(value):
                found.append(f"{quantity.name} was not measured")
            elif value < low:
                found.append(f"{measured} is below {low:g}")
            elif value > high:
                found.append(f"{measured} is above {high:g}")
            elif value <= 0:
                found.append(f"{measured} is not a working cell's")
    return reasons
