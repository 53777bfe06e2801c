"""The chain of models: 1, 802, 803, an 804 for each string and an 805 for each module."""

import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from master.gateway.source import Json
from master.gateway.sunspec import values
from master.gateway.sunspec.models import BANK, BATTERY, COMMON, MODULE, STRING, Model
from master.gateway.sunspec.points import Point, encode
from master.gateway.sunspec.states import COMMUNICATION_BIT

BASE_ADDRESS = 40000
UNIT = 1
_MARKER, _END = b"SunS", struct.pack(">HH", 0xFFFF, 0)
_HEADER_REGISTERS = 2  # the marker's, and each model's ID and L
# What is still true when the master is silent: the nameplate, the pack's shape, and the heartbeat where it stopped.
_LASTING = frozenset(
    {"AHRtg", "WHRtg", "WChaRteMax", "WDisChaRteMax", "Typ", "Hb"}
    | {"NStr", "StrNMod", "Idx", "NMod", "ModNCell", "StrIdx", "ModIdx", "NCell"}
)


class _Contents(NamedTuple):
    model: Model
    scales: Json
    fixed: Json
    repeated: Iterable[Json] = ()


def battery_addresses() -> dict[int, str]:
    """The name of the point of model 802 that begins at each address. They are the same for every pack."""
    address = BASE_ADDRESS + 3 * _HEADER_REGISTERS + sum(point.type.registers for point in COMMON.fixed)
    names = {}
    for point in BATTERY.fixed:
        names[address] = point.name
        address += point.type.registers
    return names


def register_map(status: Json, is_fresh: bool, version: str, controls: Json) -> bytes:
    """From `BASE_ADDRESS` on. `controls` are the points of model 802 that the gateway itself holds."""

    def block(points: Iterable[Point], of_master: Json, scales: Json) -> bytes:
        return encode(points, (of_master if is_fresh else _while_silent(of_master)) | controls, scales)

    common = {"Mn": "modular-bms", "Md": status["pack"], "Vr": version, "SN": status["pack"], "DA": UNIT}
    chain = [_with_header(COMMON, encode(COMMON.fixed, common, {}))]
    for model, scales, fixed, repeated in _contents(status):
        blocks = [block(model.fixed, fixed, scales), *(block(model.repeated, each, scales) for each in repeated)]
        chain.append(_with_header(model, b"".join(blocks)))
    return _MARKER + b"".join(chain) + _END


def _contents(status: Json) -> Iterator[_Contents]:
    """A repeated block has the points of the next model down, under a prefix."""
    scales = values.scale_factors(status)
    strings, modules = [], []
    for string in status["strings"]:
        own = [
            _Contents(
                MODULE,
                scales | values.module_scale_factors(module),
                values.module(status, module, index),
                values.cells(status, module),
            )
            for index, module in enumerate(values.modules_of(status, string), 1)
        ]
        strings.append(_Contents(STRING, scales, values.string(status, string), _prefixed("Mod", own)))
        modules += own
    yield _Contents(BATTERY, scales, values.battery(status))
    yield _Contents(BANK, scales, values.bank(status), _prefixed("Str", strings))
    yield from strings
    yield from modules


def _prefixed(prefix: str, parts: list[_Contents]) -> list[Json]:
    return [{prefix + name: value for name, value in part.fixed.items()} for part in parts]


def _while_silent(of_master: Json) -> Json:
    lasting = {name: value for name, value in of_master.items() if name in _LASTING}
    return lasting | dict.fromkeys(("Evt1", "StrEvt1"), 1 << COMMUNICATION_BIT)


def _with_header(model: Model, body: bytes) -> bytes:
    return struct.pack(">HH", model.id, len(body) // 2) + body
