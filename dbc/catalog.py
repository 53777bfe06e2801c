"""Which frames a given pack has, and on which ids."""

import copy
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import cantools
from cantools.database.can import Database, Message

from battery.config.pack import Pack
from dbc import records
from dbc.codec import ByteOrder, Codec

FOLDER = Path(__file__).parent
_SHUNT_FIRST_ID = 0x521


@dataclass(frozen=True, eq=False)
class Stream:
    """One id: a message of the DBC, for one module or string. A `cycle_s` of 0 is never expected."""

    name: str
    id: int
    cycle_s: float
    codec: Codec
    template: Message


@dataclass(frozen=True)
class ModuleStreams:
    status: Stream
    command: Stream
    voltages: list[Stream]
    temperatures: list[Stream]
    module_temperatures: Stream
    identity: Stream
    diagnosis: Stream
    converter: Stream | None

    @property
    def all(self) -> list[Stream]:
        streams = [self.status, self.command, *self.voltages, *self.temperatures, self.module_temperatures]
        return [*streams, self.identity, self.diagnosis, *filter(None, [self.converter])]


@dataclass(frozen=True)
class ShuntStreams:
    current: Stream
    link: Stream
    mid_string: Stream
    case: Stream
    unused: list[Stream]

    @property
    def all(self) -> list[Stream]:
        return [self.current, self.link, self.mid_string, self.case, *self.unused]


@dataclass(frozen=True)
class InverterStreams:
    limits: Stream
    state: Stream
    request: Stream

    @property
    def all(self) -> list[Stream]:
        return [self.limits, self.state, self.request]


def database(name: str) -> Database:
    """One of the project's own."""
    return load_dbc(FOLDER / f"{name}.dbc")


@cache
def load_dbc(path: Path) -> Database:
    loaded = cantools.database.load_file(path, sort_signals=None)
    assert isinstance(loaded, Database)
    return loaded


@cache
def _template(file: str, name: str, byte_order: ByteOrder = "big") -> tuple[Message, Codec]:
    message = database(file).get_message_by_name(name)
    if byte_order == "little":
        message = copy.deepcopy(message)
        result = message.signals[-1]
        result.byte_order, result.start = "little_endian", result.start - 7
        message.refresh()
    return message, Codec(message, getattr(records, name, None))


def _stream(pack: Pack, template: tuple[Message, Codec], prefix: str = "", id_offset: int = 0) -> Stream:
    message, codec = template
    cycle_s = pack.clock.real_s((message.cycle_time or 0) / 1000)
    return Stream(prefix + message.name, message.frame_id + id_offset, cycle_s, codec, message)


def module_streams(pack: Pack, module: int) -> ModuleStreams:
    """`module` counts from 0."""

    def stream(name: str) -> Stream:
        return _stream(pack, _template("pack", name), f"M{module + 1:02}_", module)

    def as_many_as_needed(name: str) -> list[Stream]:
        per_frame = len(stream(f"{name}1").codec.names)
        return [
            stream(f"{name}{first // per_frame + 1}") for first in range(0, pack.layout.cells_per_module, per_frame)
        ]

    return ModuleStreams(
        stream("NodeStatus"),
        stream("NodeCommand"),
        as_many_as_needed("CellVoltages"),
        as_many_as_needed("CellTemperatures"),
        stream("ModuleTemperatures"),
        stream("NodeIdentity"),
        stream("NodeDiagnosis"),
        stream("ConverterCurrents") if pack.balancing.method == "shared_bus" else None,
    )


def shunt_streams(pack: Pack, string: int) -> ShuntStreams:
    """`string` counts from 0."""
    offset = pack.shunt_ids[string] - _SHUNT_FIRST_ID
    current, link, mid_string, case, *unused = (
        _stream(pack, _template("shunt", message.name, pack.shunt.byte_order), f"S{string + 1}_", offset)
        for message in database("shunt").messages
    )
    return ShuntStreams(current, link, mid_string, case, unused)


def shunt_stream_in(stream: Stream, byte_order: ByteOrder, can_id: int) -> Stream:
    """As a shunt sends it that is set up otherwise than the pack file says."""
    message, codec = _template("shunt", stream.template.name, byte_order)
    return Stream(stream.name, can_id, stream.cycle_s, codec, message)


def inverter_streams(pack: Pack) -> InverterStreams:
    return InverterStreams(
        *(_stream(pack, _template("vehicle", name)) for name in ("PackLimits", "PackState", "LoadRequest"))
    )


def pack_streams(pack: Pack) -> list[Stream]:
    """Everything on the internal bus, by id."""
    streams = [stream for module in range(pack.layout.modules) for stream in module_streams(pack, module).all]
    streams += [stream for string in range(pack.layout.strings) for stream in shunt_streams(pack, string).all]
    return sorted(streams, key=lambda stream: stream.id)
