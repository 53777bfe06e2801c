"""The voltages that the load accepts, and how few sections can reach them."""

import math
from itertools import accumulate
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from battery.config.pack import Pack

# A string that only touches the lowest voltage when full could give nothing.
_LEAST_SPAN = 0.02


class VoltageRange(NamedTuple):
    """What an inverter's protocol allows."""

    min_v: float = 0.0
    max_v: float = math.inf
    reason: str = ""  # such as "7 modules of 44.8 to 58.4 V"


class Window(NamedTuple):
    min_v: float | None
    max_v: float | None
    min_sections: int


def narrowed(pack: "Pack", allowed: VoltageRange) -> Window:
    """A bound of the protocol that the pack cannot reach is left out."""
    given, layout, limits = pack.reconfiguration, pack.layout, pack.limits
    min_v, max_v = given.min_v, given.max_v
    least = (pack.can_bypass and given.min_sections) or layout.sections
    shortest_cells = list(accumulate(sorted(layout.section_cells)))  # of strings of 1, 2 and more sections
    if allowed.max_v < min(pack.full_v, max_v or math.inf):
        max_v = allowed.max_v
    if allowed.min_v > (min_v or shortest_cells[least - 1] * limits.cell_empty_v):
        min_v = allowed.min_v
    too_short = sum(cells * limits.cell_full_v < allowed.min_v * (1 + _LEAST_SPAN) for cells in shortest_cells)
    return Window(min_v, max_v, min(layout.sections, max(least, too_short + 1)))
