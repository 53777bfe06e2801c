"""Finding a broken sense wire: the chip's 100 uA sources drag a pin up and down if no cell holds it."""

from collections.abc import Generator

import numpy as np

from module_node.drivers.monitors.ltc68xx.chip import Chip
from module_node.drivers.monitors.ltc68xx.protocol import PULLED_DOWN, PULLED_UP, VOLTS_PER_COUNT

_SWING_V, _NOTHING_V = 0.4, 0.01
_CONVERSIONS_AT_ONCE = 4


def open_taps(chip: Chip, channels: list[int], repeats: int) -> Generator[None, None, list[int]]:
    """Yields where it may be interrupted. Tap 0 is below the first cell, and tap n above cell n.

    An unused input is tied to the pin below it and moves with it, so only the channels of cells are looked at.
    """
    readings_v = []
    for count in range(2 * repeats):
        if count and count % _CONVERSIONS_AT_ONCE == 0:
            yield
        pull = PULLED_UP if count < repeats else PULLED_DOWN
        if (count + 1) % repeats:
            chip.start(pull)
        else:
            readings_v.append(np.array(chip.convert(pull))[np.subtract(channels, 1)] * VOLTS_PER_COUNT)
    up_v, down_v = readings_v
    # A step in the load between the two readings moves all cells alike.
    swing_v = up_v - down_v - np.median(up_v - down_v)
    is_open = [*(swing_v < -_SWING_V), down_v[-1] < _NOTHING_V or swing_v[-1] > _SWING_V]
    is_open[0] |= up_v[0] < _NOTHING_V
    return [tap for tap, found in enumerate(is_open) if found]
