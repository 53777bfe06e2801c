"""The frames of other makers' inverters and chargers. They come once a second, so cantools itself packs them."""

from collections.abc import Mapping
from typing import Any, cast

from cantools.database.can import Message, Signal

from battery.config.inverter import Inverter

Values = Mapping[str, Any]


def inverter_messages(settings: Inverter) -> dict[str, Message]:
    """By name, as these settings make them. There are none for our own protocol."""
    messages: dict[str, Message] = settings.new_protocol().messages
    return messages


def encode(message: Message, values: Values) -> tuple[int, bytes, bool]:
    """A signal without a value is 0. A value beyond its range saturates, so that it never wraps to look sane."""
    raw = {signal.name: _raw(signal, values.get(signal.name)) for signal in message.signals}
    return message.frame_id, message.encode(raw, scaling=False, strict=False), message.is_extended_frame


def decode(message: Message, data: bytes) -> Values:
    """Leaves out the signals that a short frame lacks."""
    values = cast(Values, message.decode(data, allow_truncated=True))
    return {name: value if isinstance(value, int | float) else str(value) for name, value in values.items()}


def _raw(signal: Signal, value: float | str | None) -> int:
    if value is None:
        return 0
    if isinstance(value, str):
        return signal.choice_to_number(value)
    raw = value if (signal.scale, signal.offset) == (1, 0) else (value - signal.offset) / signal.scale
    lowest = -(1 << signal.length - 1) if signal.is_signed else 0
    return max(lowest, min(lowest + (1 << signal.length) - 1, round(raw)))
