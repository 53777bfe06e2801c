"""Which cells a node lets its balancer work on. Its floor and its heat limit hold whatever the master asks."""

import math

import numpy as np

from battery.arrays import Floats
from battery.config.balancing import Balancing
from dbc.records import NodeCommand


def cells_to_balance(cells_v: Floats, board_c: float, command: NodeCommand, settings: Balancing) -> int:
    """As a mask. Anything unknown means none."""
    if settings.method == "voltage":
        wanted = not math.isnan(command.balance_to_v) and cells_v.max() > command.balance_to_v + settings.gap_v
    else:
        wanted = command.balance_cells and np.isfinite(cells_v).all()
    if not wanted or not board_c < settings.max_board_c:
        return 0
    asked = command.balance_cells & (1 << len(cells_v)) - 1
    if settings.method == "shared_bus":
        return asked if asked.bit_count() == 1 else 0
    if settings.method in ("capacitor", "capacitor_chain"):
        return asked if cells_v.max() > settings.floor_v else 0
    least_v = settings.floor_v
    if settings.method == "voltage":
        asked, least_v = -1, max(least_v, command.balance_to_v + settings.gap_v)
    # The highest cells come first, as many as the board can shed the heat of.
    mask, heat_w = 0, 0.0
    for cell in np.argsort(-cells_v).tolist():
        if asked >> cell & 1:
            heat_w += settings.heat_w(cells_v[cell])
            if cells_v[cell] <= least_v or heat_w > settings.max_heat_w:
                break
            mask |= 1 << cell
    return mask


def may_feed(cells_v: Floats, board_c: float, command: NodeCommand, settings: Balancing) -> bool:
    """Whether the module's converter may draw on its cells for the shared bus."""
    return bool(command.feed_bus and cells_v.min() > settings.floor_v and board_c < settings.max_board_c)
