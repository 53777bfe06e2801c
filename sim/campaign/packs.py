"""The packs that a campaign draws from."""

import random
from functools import cache
from typing import Any, NamedTuple

from battery.config.loading import load_pack
from battery.config.pack import Pack

Table = dict[str, Any]


class Variant(NamedTuple):
    weight: int
    longest_s: int  # of a run, since a large pack costs more
    preset: str
    overrides: Table


def _small(sections: int, least: int, cells: int = 3) -> Table:
    layout = {"layout.sections": sections, "layout.cells_per_module": cells}
    return layout | {"reconfiguration.min_sections": least, "precharge.max_gap_v": 1}


_EMULATED = {"simulation.monitor": "emulated"}
VARIANTS = (
    Variant(5, 45, "traction-96", {}),
    Variant(2, 25, "rack-384", {}),
    Variant(2, 20, "stationary-128", {}),
    Variant(4, 45, "parallel-30", {}),
    Variant(9, 90, "ebike-10s4p", {}),
    Variant(11, 90, "home-16", {}),
    Variant(12, 70, "traction-96", _small(3, 2)),
    Variant(6, 70, "traction-96", _small(4, 2)),
    Variant(4, 60, "traction-96", _small(3, 2) | {"precharge.method": "modules"}),
    Variant(4, 60, "traction-96", _small(6, 3) | {"reconfiguration.min_v": 33, "reconfiguration.max_v": 62}),
    Variant(2, 45, "traction-96", {"reconfiguration.max_v": 360, "reconfiguration.spacing_s": 0.2}),
    Variant(4, 60, "stationary-128", _small(2, 1, 4) | {"layout.modules_per_section": 2}),
    Variant(6, 60, "rack-384", _small(2, 1) | {"layout.strings": 3, "precharge.max_gap_v": 0.4}),
    Variant(4, 70, "parallel-30", {"layout.strings": 2}),
    Variant(2, 30, "home-16", _EMULATED),
    Variant(2, 25, "traction-96", _small(3, 2, 6) | _EMULATED),
)


@cache
def _load(index: int) -> Pack:
    return load_pack(VARIANTS[index].preset, VARIANTS[index].overrides)


def draw_pack(choose: random.Random, needs_bypass: bool) -> tuple[Variant, Pack]:
    indexes = [index for index in range(len(VARIANTS)) if _load(index).can_bypass or not needs_bypass]
    index = choose.choices(indexes, [VARIANTS[index].weight for index in indexes])[0]
    return VARIANTS[index], _load(index)
