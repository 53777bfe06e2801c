"""The voltages that the load accepts, and how few sections can reach them."""

import math
from itertools import accumulate
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from battery.config.pack import Pack

# A string that only touches the lowest voltage when full could give nothing.
_LEAST_SPAN = 0.02
_MOST_UNUSED = 0.5
# A window that the whole string does not fit must be this many sections wide, for one to enter as another leaves.
EXCHANGE_SECTIONS = 2.1


class VoltageRange(NamedTuple):
    """What an inverter's protocol allows."""

    min_v: float = 0.0
    max_v: float = math.inf
    reason: str = ""  # such as "7 modules of 44.8 to 58.4 V"
    way_out: str = ""  # for a pack that lies too low

    @property
    def span(self) -> str:
        return f"{self.min_v:g} to {self.max_v:g} V" if self.min_v else f"at most {self.max_v:g} V"


class Window(NamedTuple):
    min_v: float | None
    max_v: float | None
    min_sections: int


def narrowed(pack: "Pack") -> Window:
    """A bound of the protocol that the pack cannot reach is left out."""
    given, allowed, layout, limits = pack.reconfiguration, pack.protocol_range, pack.layout, pack.limits
    min_v, max_v = given.min_v, given.max_v
    least = (pack.can_bypass and given.min_sections) or layout.sections
    shortest_cells = list(accumulate(sorted(layout.section_cells)))  # of strings of 1, 2 and more sections
    if allowed.max_v < min(pack.full_v, max_v or math.inf):
        max_v = allowed.max_v
    if allowed.min_v > (min_v or shortest_cells[least - 1] * limits.cell_empty_v):
        min_v = allowed.min_v
    too_short = sum(cells * limits.cell_full_v < allowed.min_v * (1 + _LEAST_SPAN) for cells in shortest_cells)
    return Window(min_v, max_v, min(layout.sections, max(least, too_short + 1)))


def share_below(pack: "Pack", voltage_v: float) -> float:
    """Of a whole string's charge, by its voltage at rest."""
    strings_v = pack.layout.cells_per_string * pack.cell_model.ocv(np.linspace(0.005, 0.995, 100))
    return float((strings_v < voltage_v).mean())


def objection(pack: "Pack") -> str | None:
    """Why the pack cannot work within what its protocol allows."""
    allowed, layout, window, full_v = pack.protocol_range, pack.layout, pack.window, pack.limits.cell_full_v
    takes = f"inverter.protocol is {pack.inverter.protocol!r}, which takes {allowed.span} ({allowed.reason})"
    if allowed.min_v > (window.max_v or math.inf):
        return f"{takes}, but reconfiguration.max_v is {window.max_v:g}."
    if (lost := share_below(pack, allowed.min_v)) > _MOST_UNUSED:
        way_out = allowed.way_out or "It needs more cells, or another protocol."
        return f"{takes}, but {lost:.0%} of this pack's charge lies below that. {way_out}"
    given, max_v = pack.reconfiguration, window.max_v or math.inf
    if max_v >= pack.full_v or (window.min_v, window.max_v) == (given.min_v, given.max_v):
        return None  # no section has to rest, or the pack file's own keys have been checked
    if max_v != allowed.max_v:
        takes += f", and reconfiguration.max_v is {max_v:g}"
    # Any sections may be the ones that are left.
    shortest_v = sum(sorted(layout.section_cells)[-window.min_sections :]) * full_v
    if shortest_v > max_v or layout.strings > 1:
        reached_v = shortest_v if layout.strings == 1 else pack.full_v
        at_least = f" with min_sections = {window.min_sections}" if pack.can_bypass and layout.strings == 1 else ""
        return f"{takes}, but this pack reaches {reached_v:.1f} V{at_least}. It needs fewer cells, or another protocol."
    if (window.min_v or 0) >= max_v - EXCHANGE_SECTIONS * layout.cells_per_section * full_v:
        return f"{takes}. The whole string rises above that, and the window leaves no room to exchange two sections."
    return None
