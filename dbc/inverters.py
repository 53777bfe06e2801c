"""The frames of other makers' inverters and chargers. They are few, so cantools itself packs them."""

import math
from collections.abc import Mapping
from typing import Any, cast

from cantools.database.can import Message, Signal

from battery.config.inverter import Inverter

Values = Mapping[str, Any]

_LIMITS = ("charge_a", "discharge_a")
_SLACK = 1e-6  # of one bit, for a value that is exact but for floating point
_LARGEST_FLOAT = 3e38


def inverter_messages(settings: Inverter) -> dict[str, Message]:
    """By name, as these settings make them. There are none for our own protocol, or on a serial line."""
    messages: dict[str, Message] = settings.new_protocol().messages
    return messages


def encode(message: Message, values: Values) -> tuple[int, bytes, bool]:
    """A signal without a value has all bits 0. A value beyond its range saturates, so that it never wraps to look sane.

    A current limit is rounded towards zero. Bytes go out in their order, cut or padded with 0 to fit the signal.
    """
    raw = {signal.name: _raw(signal, values.get(signal.name)) for signal in message.signals}
    return message.frame_id, message.encode(raw, scaling=False, strict=False), message.is_extended_frame


def decode(message: Message, data: bytes) -> Values:
    """Leaves out the signals that a short frame lacks."""
    values = cast(Values, message.decode(data, allow_truncated=True))
    return {name: value if isinstance(value, int | float) else str(value) for name, value in values.items()}


def _raw(signal: Signal, value: float | str | bytes | None) -> float:
    if value is None:
        return 0
    if isinstance(value, str):
        return signal.choice_to_number(value)
    if isinstance(value, bytes):
        size = signal.length // 8
        return int.from_bytes(value[:size].ljust(size, b"\0"), "big" if signal.byte_order == "big_endian" else "little")
    # A name of eight letters is a number that no float can hold.
    is_plain = (signal.scale, signal.offset) == (1, 0) and isinstance(value, int)
    raw = value if is_plain else (float(value) - signal.offset) / signal.scale
    if signal.is_float:
        return max(-_LARGEST_FLOAT, min(_LARGEST_FLOAT, raw))
    lowest = -(1 << signal.length - 1) if signal.is_signed else 0
    raw = max(lowest, min(lowest + (1 << signal.length) - 1, raw))
    if signal.name in _LIMITS:
        return math.floor(raw + _SLACK) if value * signal.scale >= 0 else math.ceil(raw - _SLACK)
    return round(raw)
