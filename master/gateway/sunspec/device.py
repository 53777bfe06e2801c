"""Reading and writing the registers. The master alone decides on a command, so none can override protection."""

import asyncio
import struct
import time
from collections.abc import Sequence
from contextlib import suppress
from importlib.metadata import version

import structlog
from pymodbus.constants import ExcCodes

from battery.errors import RunError
from master.commands import Action
from master.gateway.source import POLL_S, Json, Source
from master.gateway.sunspec.register_map import BASE_ADDRESS, battery_addresses, register_map
from master.gateway.sunspec.values import CONNECT, DISCONNECT

BURST, SPACING_S = 5, 2.0
_REMOTE, _LOCAL = 0, 1
_WRITABLE = {"CtrlHb": range(0x10000), "AlmRst": (0, 1), "SetOp": (CONNECT, DISCONNECT), "SetInvState": (1, 2, 3)}
_STORED = ("CtrlHb", "SetInvState")
# AlmRst and SetOp have read-only points between them, so a write holds one command at most.
_ACTIONS = {("AlmRst", 1): Action.RESET, ("SetOp", CONNECT): Action.CONNECT, ("SetOp", DISCONNECT): Action.DISCONNECT}
_NAMES = battery_addresses()


class ModbusError(Exception):
    def __init__(self, code: ExcCodes) -> None:
        self.code = code


class Device:
    def __init__(self, source: Source, writes: bool) -> None:
        self._source, self._writes, self._version = source, writes, version("modular-bms")
        self._stored: dict[str, int] = {}
        self._kinds: dict[str, str] = {}
        self._asked_for_kinds: Json | None = None  # the status that last made it ask
        self._asking = asyncio.Lock()
        self._map = b""
        self._mapped: tuple[Json, bool, Json] | None = None
        # For each action by itself, so that a flood of others cannot keep a disconnect out.
        self._next_s = dict.fromkeys(_ACTIONS.values(), -float("inf"))

    async def read(self, address: int, count: int) -> list[int]:
        await self._learn_kinds()
        registers, offset = self._current_map(), 2 * (address - BASE_ADDRESS)
        if offset < 0 or offset + 2 * count > len(registers):
            raise ModbusError(ExcCodes.ILLEGAL_ADDRESS)
        return list(struct.unpack_from(f">{count}H", registers, offset))

    async def write(self, address: int, registers: Sequence[int], client: str) -> None:
        if not self._writes:
            raise ModbusError(ExcCodes.ILLEGAL_FUNCTION)
        written = [(_NAMES.get(at, ""), value) for at, value in enumerate(registers, address)]
        if any(name not in _WRITABLE for name, _ in written):
            raise ModbusError(ExcCodes.ILLEGAL_ADDRESS)
        if any(value not in _WRITABLE[name] for name, value in written):
            raise ModbusError(ExcCodes.ILLEGAL_VALUE)
        if self._source.status is None:
            raise ModbusError(ExcCodes.GATEWAY_NO_RESPONSE)
        for entry in written:
            if action := _ACTIONS.get(entry):
                await self._command(action, client)
        self._stored |= {name: value for name, value in written if name in _STORED}

    async def _command(self, action: Action, client: str) -> None:
        now_s = time.monotonic()
        if now_s < self._next_s[action]:
            raise ModbusError(ExcCodes.DEVICE_BUSY)
        self._next_s[action] = max(self._next_s[action], now_s - (BURST - 1) * SPACING_S) + SPACING_S
        # An exception's code cannot carry the master's reason, so the log does.
        log = structlog.get_logger().bind(action=action.value, client=client)
        try:
            reply = await self._source.command(action)
        except RunError as error:
            log.warning("sunspec_command_unanswered", cause=str(error))
            raise ModbusError(ExcCodes.GATEWAY_NO_RESPONSE) from None
        log.info("sunspec_command", accepted=reply["accepted"], message=reply["message"])
        if not reply["accepted"]:
            raise ModbusError(ExcCodes.DEVICE_FAILURE)

    async def _learn_kinds(self) -> None:
        """At most once for each status. A fault whose kind stays unknown counts as "other", so that it still shows."""
        async with self._asking:
            status = self._source.status
            if status is None or status is self._asked_for_kinds:
                return
            if any(fault["name"] not in self._kinds for fault in status["faults"]):
                self._asked_for_kinds = status
                with suppress(RunError):
                    table = await self._source.ask({"ask": "fault_table"}, POLL_S)
                    self._kinds = {rule["name"]: rule.get("inverter_alarm", "other") for rule in table["faults"]}

    def _current_map(self) -> bytes:
        """It is made anew only when something has changed, however often clients ask."""
        if (status := self._source.last_status) is None:  # even the pack's shape is unknown
            raise ModbusError(ExcCodes.GATEWAY_NO_RESPONSE)
        faults = [fault | {"kind": self._kinds.get(fault["name"], "other")} for fault in status["faults"]]
        status, is_fresh = status | {"faults": faults}, self._source.status is not None
        controls = self._stored | {"LocRemCtl": _REMOTE if self._writes and not status["watch_only"] else _LOCAL}
        if self._mapped != (status, is_fresh, controls):
            self._map = register_map(status, is_fresh, self._version, controls)
            self._mapped = status, is_fresh, controls
        return self._map
