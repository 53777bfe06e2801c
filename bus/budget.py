"""Whether a pack can run on its buses: the interfaces exist, and its frames fit."""

import math
import re
from collections.abc import Mapping
from typing import Any

import can
from cantools.database.can import Message

from battery.config.channel import Channel
from battery.config.loading import load_pack
from battery.config.pack import Pack
from battery.config.plugins import INVERTERS
from battery.config.settings import suggestion
from battery.config.window import objection
from battery.errors import InputError, RunError
from bus.bits import worst_case_bits
from dbc.catalog import pack_streams

# Beyond this, retransmissions and bursts delay the frames of lowest priority by whole cycles.
MAX_LOAD = 0.8


def worst_case_load(pack: Pack) -> float:
    """The share of the internal bus in use if every frame had the most stuff bits possible."""
    streams = [stream for stream in pack_streams(pack) if stream.cycle_s]
    return sum(worst_case_bits(s.codec.length, s.is_extended) / s.cycle_s for s in streams) / pack.bus.bitrate


def load_runnable_pack(name: str, overrides: Mapping[str, Any] | None = None) -> Pack:
    """`load_pack`, also refusing a pack that overloads its bus or names an unknown interface."""
    pack = load_pack(name, overrides)
    _check_interface(f"{name}: bus", pack.bus)
    _check_interface(f"{name}: inverter", pack.inverter)
    if pack.stock_monitors:
        _check_interface(f"{name}: stock_monitors", pack.stock_monitors)
    _check_protocol(name, pack)
    if (load := worst_case_load(pack)) > MAX_LOAD:
        raise InputError(
            f"{name}: bus.bitrate is {pack.bus.bitrate}, which {pack.layout.modules} modules would load to {load:.1%};"
            f" the limit is {MAX_LOAD:.0%}. Raise the bit rate or use fewer modules."
        )
    return pack


def _check_protocol(name: str, pack: Pack) -> None:
    try:
        protocol = pack.new_protocol()
        if pack.inverter.protocol not in INVERTERS.built_in:
            pack.new_protocol().try_out()
        found = _overflow(pack, protocol.messages, protocol.most_a) or objection(pack) or protocol.objection()
    except Exception as error:  # a plug-in's code and its DBC file can fail in any way
        cause = error if isinstance(error, RunError) else repr(error)
        raise InputError(f"{name}: inverter.protocol is {pack.inverter.protocol!r}, which fails: {cause}") from None
    if found:
        raise InputError(f"{name}: {found}")


def _overflow(pack: Pack, messages: Mapping[str, Message], most_a: float) -> str | None:
    layout, limits = pack.layout, pack.limits
    most_v = min(layout.cells_per_string * limits.error.cell_max_v, pack.window.max_v or math.inf)
    needed = {"charge_v": most_v, "voltage_v": most_v, "charge_a": min(most_a, layout.strings * limits.charge_a)}
    needed["discharge_a"] = min(most_a, layout.strings * limits.discharge_a)
    for message in messages.values():
        for signal in message.signals if message.senders == ["BMSC"] else ():
            if signal.name in needed and needed[signal.name] > (signal.maximum or math.inf):
                return (
                    f"inverter.protocol is {pack.inverter.protocol!r}, which carries at most "
                    f"{signal.maximum:g} {signal.unit}, but this pack needs {needed[signal.name]:.0f} {signal.unit}. "
                    'Choose a high-voltage one, such as "byd_can" or "pylontech_hv", or "vehicle".'
                )
    return None


def _check_interface(place: str, channel: Channel) -> None:
    if channel.interface not in (names := sorted(can.interfaces.VALID_INTERFACES)):
        raise InputError(
            f"{place}.interface is {channel.interface!r}, which is not known. {suggestion(channel.interface, names)}"
        )
    if channel.interface == "socketcand":
        if not re.fullmatch(r"[\w.-]{1,16}", channel.channel, re.ASCII):
            raise InputError(f"{place}.channel must be up to 16 letters, digits, dots or dashes")
        for key, value in channel.options.items():
            if type(value) is not {"host": str, "port": int}.get(key):
                raise InputError(f"{place}.options.{key} is wrong: socketcand takes a host name and a port number")
