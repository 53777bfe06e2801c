"""SunSpec's types, and how a value becomes registers."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

Values = Mapping[str, Any]  # by the point's name, in the point's unit; None or no entry means unknown

# Rounding must never raise a limit.
_ROUNDED_DOWN = ("VMax", "AChaMax", "ADisChaMax")


class Type(NamedTuple):
    name: str
    registers: int
    valid: range = range(0)
    not_implemented: int = 0


U16 = Type("uint16", 1, range(0xFFFF), 0xFFFF)
S16 = Type("int16", 1, range(-0x7FFF, 0x8000), 0x8000)
U32 = Type("uint32", 2, range(0xFFFF_FFFF), 0xFFFF_FFFF)
ENUM = U16._replace(name="enum16")
BITS = U32._replace(name="bitfield32")
SCALE = S16._replace(name="sunssf")
PAD = S16._replace(name="pad")
TEXT_8, TEXT_16 = Type("string", 8), Type("string", 16)


class Point(NamedTuple):
    name: str
    type: Type
    scale: str | None  # the name of its scale factor


def points(type_: Type, names: str, scale: str | None = None) -> list[Point]:
    return [Point(name, type_, scale) for name in names.split()]


def finest_scale(largest: float | None, type_: Type) -> int | None:
    """The lowest power of ten, from -3 on, with which `largest` fits."""
    if largest is None:
        return None
    return next(power for power in range(-3, 11) if round(largest / 10**power) in type_.valid)


def encode(block: Iterable[Point], values: Values, scales: Values) -> bytes:
    return b"".join(_encode(point, values, scales) for point in block)


def _encode(point: Point, values: Values, scales: Values) -> bytes:
    size = 2 * point.type.registers
    value = scales.get(point.name) if point.type is SCALE else values.get(point.name)
    power = scales.get(point.scale) if point.scale else 0
    if isinstance(value, str):
        whole_characters = value.encode()[:size].decode(errors="ignore")
        return whole_characters.encode().ljust(size, b"\0")
    if value is not None and power is not None:
        steps = value / 10**power
        number: int = math.floor(steps + 1e-6) if point.name in _ROUNDED_DOWN else round(steps)
        # One that does not fit is unknown: the end of the range would pass for a reading.
        if number in point.type.valid:
            return number.to_bytes(size, signed=number < 0)
    return point.type.not_implemented.to_bytes(size)
