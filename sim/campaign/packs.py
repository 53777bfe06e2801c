"""The packs that a campaign draws from."""

import json
import random
from functools import cache
from typing import Any, NamedTuple

from battery.config.loading import load_pack
from battery.config.pack import Pack
from battery.config.plugins import INVERTERS
from battery.errors import InputError
from bus.budget import load_runnable_pack

Table = dict[str, Any]


class Variant(NamedTuple):
    weight: int
    longest_s: int  # of a run, since a large pack costs more
    preset: str
    overrides: Table


def _small(sections: int, least: int, cells: int = 3) -> Table:
    layout = {"layout.sections": sections, "layout.cells_per_module": cells}
    return layout | {"reconfiguration.min_sections": least, "precharge.max_gap_v": 1}


def _salvaged(modules: int) -> Table:
    return {
        "layout.sections": modules,
        "stock_monitors.addresses": list(range(1, modules + 1)),
        "precharge.max_gap_v": 1,
    }


_UNEVEN = {
    "layout.cells_per_module": [14, 2, 5],
    "layout.probes_per_module": [2, 3, 5],
    "cell.capacity_ah": [3, 2.5, 3.5],
}
_OUTLANDER = {"stock_monitors.kind": "outlander", "layout.cells_per_module": [8, 4], "layout.probes_per_module": [5, 3]}
_VICTRON = {"shunt.kind": "vedirect", "shunt.ports": ["/dev/ttyUSB0"], "precharge.timeout_s": 6}
_SWITCHED = {"smart_bms.3.kind": "jbd"} | {f"smart_bms.{number}.switch_mosfets": True for number in (1, 2, 3)}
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
    Variant(4, 50, "traction-96", _small(3, 2) | _UNEVEN),
    Variant(2, 70, "home-16", {"layout.strings": 2, "layout.sections": 1, "cell.capacity_ah": [136, 304]}),
    Variant(3, 70, "home-16", _VICTRON),
    Variant(2, 70, "home-16", {"contactors.negative": False}),
    Variant(2, 70, "home-16", {"contactors.auxiliary_contacts": False}),
    Variant(2, 30, "salvage-96", {}),
    Variant(2, 45, "salvage-96", _salvaged(2)),
    Variant(2, 45, "salvage-96", _salvaged(2) | _OUTLANDER),
    Variant(10, 60, "home-jk", {}),
    Variant(6, 60, "home-jk", _SWITCHED),
)


@cache
def _load(index: int) -> Pack:
    return load_pack(VARIANTS[index].preset, VARIANTS[index].overrides)


def draw_pack(choose: random.Random, needs_bypass: bool, needs_contactors: bool = False) -> tuple[Variant, Pack]:
    indexes = [
        index
        for index, pack in enumerate(map(_load, range(len(VARIANTS))))
        if (pack.can_bypass or not needs_bypass) and not (pack.smart_bms and needs_contactors)
    ]
    index = choose.choices(indexes, [VARIANTS[index].weight for index in indexes])[0]
    return VARIANTS[index], _load(index)


def draw_protocol(choose: random.Random, preset: str, overrides: Table) -> Table:
    """Further overrides. A third of the packs keep their preset's protocol."""
    if choose.random() < 1 / 3:
        return {}
    names = [name for name in INVERTERS.built_in if not INVERTERS.load(name).charges_only]
    shaping = {key: value for key, value in overrides.items() if key not in ("shunt.side", "timing.slowdown")}
    while True:
        # Few of the packs fit the windows of these two.
        name = choose.choices(names, [6 if name in ("solax", "sungrow") else 1 for name in names])[0]
        dialect = choose.choice([None, *INVERTERS.load(name).dialects])
        drawn = {"inverter.protocol": name} | ({"inverter.dialect": dialect} if dialect else {})
        if _can_run(preset, json.dumps(shaping | drawn)):
            return drawn


@cache
def _can_run(preset: str, overrides: str) -> bool:
    try:
        load_runnable_pack(preset, json.loads(overrides))
    except InputError:
        return False
    return True
