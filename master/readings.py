"""What the master knows from the bus. Whatever is missing or stale is NaN or None."""

import math
import struct
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from battery.arrays import Floats, plain_view
from battery.config.pack import Pack
from battery.config.timing import EPSILON_S
from bus.frame import Frame
from bus.protection import Inbox
from dbc.catalog import Stream, module_streams, shunt_streams
from dbc.records import (
    PROTOCOL,
    ConverterCurrents,
    ModuleTemperatures,
    NodeDiagnosis,
    NodeIdentity,
    NodeStatus,
    ShuntResult,
)

_NO_RESULT = ShuntResult(channel=-1, overcurrent=0, result_faulty=1, any_faulty=1, system_error=0, value=math.nan)
_NO_TEMPERATURES = ModuleTemperatures(math.nan, math.nan, math.nan, math.nan)
# The current comes every 20 ms. Its value lasts as long as the shunt's slower ones, to ride out a scheduling hiccup.
_CURRENT_CYCLES = 16.5
_TWIN_S = 3.5

# Some cells' place in an array, their number, and a function that writes that many there.
_Slots = tuple[memoryview, int, Callable[..., None]]


class Readings:
    """Indexes count from 0. The `*_changed` flags are those of the latest `take`."""

    def __init__(self, pack: Pack) -> None:
        layout = pack.layout
        self.cells_v = np.full(layout.shape, math.nan)
        self.cells_c = np.full(layout.shape, math.nan)
        self.module_temperatures = [_NO_TEMPERATURES] * layout.modules
        self.status: list[NodeStatus | None] = [None] * layout.modules
        self.identity: list[NodeIdentity | None] = [None] * layout.modules
        self.diagnosis: list[NodeDiagnosis | None] = [None] * layout.modules
        self.heard_s = np.full(layout.modules, math.nan)
        self._heard_s = plain_view(self.heard_s)
        self.voltages_at_s = [0.0] * layout.modules
        self.converters_a = np.full((2, layout.modules), math.nan)
        self.doubled = [False] * layout.modules
        self.serials: list[int | None] = [None] * layout.modules  # once it has stayed too long to be a second node's
        self._latest_serial: list[int | None] = [None] * layout.modules
        self._earlier_serial: list[tuple[int | None, float]] = [(None, -math.inf)] * layout.modules
        self._twin_s = pack.clock.real_s(_TWIN_S)
        self.current_a = [math.nan] * layout.strings
        self.overcurrent_flag = [False] * layout.strings
        self.link_v = [math.nan] * layout.strings
        self.mid_string_v = [math.nan] * layout.strings
        self.case_v = [math.nan] * layout.strings
        self.voltages_changed = self.temperatures_changed = self.status_changed = self.lost_a_value = False

        self.new_voltages: set[int] = set()  # the modules whose voltages have changed
        self._now_s = 0.0
        self._shunt_heard_s = [[-math.inf] * 4 for _ in range(layout.strings)]
        self._fingerprint = pack.fingerprint
        self._silence_s = pack.clock.real_s(pack.timing.silence_s)
        self._next_silence_s = -math.inf
        self.silent = np.zeros(layout.modules, dtype=bool)
        self.inbox = Inbox()
        for module in range(layout.modules):
            self._subscribe_to_module(pack, module)
        # A CAN controller does not hear its own frames, so any command on the bus is another master's.
        self.other_master = False
        self.inbox.subscribe(module_streams(pack, 0).command, self._on_command, in_order=False)
        for string in range(layout.strings):
            shunt, sign = shunt_streams(pack, string), 1 if pack.shunt.positive == "charge" else -1
            self.inbox.subscribe(
                shunt.current, partial(self._on_shunt, self.current_a, string, 0, sign), _CURRENT_CYCLES
            )
            self.inbox.subscribe(shunt.link, partial(self._on_shunt, self.link_v, string, 1, 1))
            self.inbox.subscribe(shunt.mid_string, partial(self._on_shunt, self.mid_string_v, string, 2, 1))
            self.inbox.subscribe(shunt.case, partial(self._on_shunt, self.case_v, string, 3, 1))

    def take(self, now_s: float, frames: list[Frame]) -> None:
        self._now_s = now_s
        self.voltages_changed = self.temperatures_changed = self.status_changed = self.lost_a_value = False
        self.new_voltages.clear()
        self.inbox.take(now_s, frames)
        if now_s + EPSILON_S >= self._next_silence_s or self.status_changed:
            self._forget_silent_nodes(now_s)

    def shunt_heard_s(self, string: int) -> float:
        """When current and link voltage were last both good; minus infinity until they have been."""
        return min(self._shunt_heard_s[string][:2])

    def disagrees(self, module: int) -> bool:
        """Whether the node runs another protocol or other settings than the master."""
        identity = self.identity[module]
        return identity is not None and (identity.protocol, identity.fingerprint) != (PROTOCOL, self._fingerprint)

    def _forget_silent_nodes(self, now_s: float) -> None:
        """All of a silent node's values go at once, rather than each at its own timeout."""
        silent = now_s + EPSILON_S >= self.heard_s + self._silence_s
        for module in np.flatnonzero(silent != self.silent).tolist():
            if silent[module]:
                self.cells_v[module] = self.cells_c[module] = math.nan
                self.module_temperatures[module] = _NO_TEMPERATURES
                self.status[module] = self.identity[module] = self.diagnosis[module] = None
            self.voltages_changed = self.temperatures_changed = self.status_changed = True
            self.new_voltages.add(module)
        self.silent = silent
        self._next_silence_s = float(np.fmin.reduce(self.heard_s[~silent], initial=now_s)) + self._silence_s

    def _subscribe_to_module(self, pack: Pack, module: int) -> None:
        streams = module_streams(pack, module)
        self.inbox.subscribe(streams.status, partial(self._on_status, module))
        self.inbox.subscribe(streams.identity, partial(self._on_identity, module), in_order=False)
        self.inbox.subscribe(streams.diagnosis, partial(self.diagnosis.__setitem__, module), in_order=False)
        if streams.converter:
            self.inbox.subscribe(streams.converter, partial(self._on_converter, module))
        self.inbox.subscribe(streams.module_temperatures, partial(self._on_module_temperatures, module))
        for index, stream in enumerate(streams.voltages):
            self.inbox.subscribe(
                stream, partial(self._on_voltages, module, _cells_in(self.cells_v[module], stream, index))
            )
        for index, stream in enumerate(streams.temperatures):
            self.inbox.subscribe(stream, partial(self._on_temperatures, _cells_in(self.cells_c[module], stream, index)))

    def _on_status(self, module: int, status: NodeStatus | None) -> None:
        if status:
            self._heard_s[module] = self._now_s
        if status != self.status[module]:
            self.status[module], self.status_changed = status, True

    def _on_identity(self, module: int, identity: NodeIdentity | None) -> None:
        if identity:
            # A replaced module changes its serial once. Two nodes with one id change it back and forth.
            (earlier, changed_s), latest = self._earlier_serial[module], self._latest_serial[module]
            has_changed, changed_lately = identity.serial != latest, self._now_s - changed_s < self._twin_s
            if has_changed:
                self._earlier_serial[module], self._latest_serial[module] = (latest, self._now_s), identity.serial
            changed_back = has_changed and identity.serial == earlier
            doubled = changed_lately and (changed_back or self.doubled[module])
            self.status_changed |= doubled != self.doubled[module]
            self.doubled[module] = doubled
            if not (has_changed or changed_lately) and identity.serial != self.serials[module]:
                self.serials[module], self.status_changed = identity.serial, True
        if identity != self.identity[module]:
            self.identity[module], self.status_changed = identity, True

    def _on_command(self, command: object) -> None:
        self.other_master, self.status_changed = command is not None, True

    def _on_converter(self, module: int, currents: ConverterCurrents | None) -> None:
        self.converters_a[:, module] = currents or math.nan

    def _on_module_temperatures(self, module: int, temperatures: ModuleTemperatures | None) -> None:
        self.module_temperatures[module] = temperatures or _NO_TEMPERATURES

    def _on_voltages(self, module: int, cells_v: _Slots, values: list[float] | None) -> None:
        if values:
            self._heard_s[module] = self.voltages_at_s[module] = self._now_s
        self._store(cells_v, values)
        self.voltages_changed = True
        self.new_voltages.add(module)

    def _on_temperatures(self, cells_c: _Slots, values: list[float] | None) -> None:
        self._store(cells_c, values)
        self.temperatures_changed = True

    def _store(self, cells: _Slots, values: list[float] | None) -> None:
        view, count, pack_into = cells
        given = values[:count] if values else [math.nan] * count
        pack_into(view, 0, *given)
        self.lost_a_value |= math.isnan(sum(given))

    def _on_shunt(self, values: list[float], string: int, channel: int, sign: int, record: list[float] | None) -> None:
        named_channel, overcurrent, result_faulty, _, system_error, value = record or _NO_RESULT
        if channel == 0:
            self.overcurrent_flag[string] = bool(overcurrent)
        if named_channel != channel or result_faulty or system_error:
            values[string] = math.nan
        else:
            values[string], self._shunt_heard_s[string][channel] = sign * value, self._now_s


def _cells_in(row: Floats, stream: Stream, index: int) -> _Slots:
    """The cells that a module's `index`th frame carries."""
    width = len(stream.codec.names)
    cells = row[index * width : (index + 1) * width]
    return plain_view(cells), len(cells), _packer(len(cells))


@cache
def _packer(count: int) -> Callable[..., None]:
    return struct.Struct(f"{count}d").pack_into
