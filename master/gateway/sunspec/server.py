"""Modbus TCP, with pymodbus's framer and messages. Its server has no bounds on clients, rates or idle time."""

import asyncio
import ipaddress
import socket
import struct
import traceback
from contextlib import suppress

import structlog
from pymodbus import ExceptionResponse, ModbusException
from pymodbus.constants import ExcCodes
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersResponse,
    WriteMultipleRegistersResponse,
    WriteSingleRegisterResponse,
)

from battery.errors import RunError
from master.gateway.source import Source
from master.gateway.sunspec.device import Device, ModbusError
from master.gateway.sunspec.register_map import UNIT

MAX_CLIENTS = 8
IDLE_S = 120.0  # for a whole request and its answer, or one could trickle bytes for ever
# All clients together get one answer, and one new connection, in these times.
_REQUEST_SPACING_S, _CONNECTION_SPACING_S = 0.002, 0.005
_SOCKET_BUFFER_BYTES = 8192
_HEADER = struct.Struct(">HHHB")  # transaction, protocol, length from the unit on, unit
_MAX_LENGTH = 254
_READ, _WRITE_ONE, _WRITE_SEVERAL = 3, 6, 16
_FRAMER = FramerSocket(DecodePDU(is_server=True))


def listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:  # TypeError is for a name that cannot be encoded
        cause = (getattr(error, "strerror", None) or str(error)).partition(" (")[0]
        raise RunError(f"cannot listen on {host}:{port}: {cause}. Give another --sunspec.") from None
    listener.setblocking(False)
    # Each connection inherits these.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
    for buffer in (socket.SO_RCVBUF, socket.SO_SNDBUF):
        listener.setsockopt(socket.SOL_SOCKET, buffer, _SOCKET_BUFFER_BYTES)
    return listener


def announce(host: str, port: int, writes: bool) -> None:
    address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    log = structlog.get_logger()
    log.info("sunspec_serving", note=f"SunSpec: {address}, unit {UNIT}, {'writes on' if writes else 'read-only'}")
    if writes and not ipaddress.ip_address(host).is_loopback:
        risk = f"Modbus has no authentication: whoever reaches {address} can connect, disconnect and reset the pack"
        log.warning("sunspec_writes_exposed", note=risk)


class Server:
    def __init__(self, listener: socket.socket, source: Source, writes: bool, idle_s: float = IDLE_S) -> None:
        self._listener, self._writes, self._idle_s = listener, writes, idle_s
        self._device = Device(source, writes)
        self._turn = asyncio.Lock()
        self._has_failed = False

    async def run(self) -> None:
        """Until it is cancelled. A client that finds no room is closed at once, and those that are there stay."""
        host, port = self._listener.getsockname()[:2]
        announce(host, port, self._writes)
        clients: set[asyncio.Task[None]] = set()
        with self._listener:
            async with asyncio.TaskGroup() as tasks:
                while True:
                    await asyncio.sleep(_CONNECTION_SPACING_S)
                    try:
                        connection, address = await asyncio.get_running_loop().sock_accept(self._listener)
                    except OSError:  # the client has gone already, or descriptors are short for now
                        continue
                    clients = {client for client in clients if not client.done()}
                    if len(clients) < MAX_CLIENTS:
                        clients.add(tasks.create_task(self._converse(connection, address[0])))
                    else:
                        connection.close()

    async def _converse(self, connection: socket.socket, client: str) -> None:
        """One request at a time, so nothing waits anywhere but in the socket's own buffers."""
        with connection, suppress(OSError):
            while True:
                async with asyncio.timeout(self._idle_s):
                    header = await _receive(connection, _HEADER.size)
                    transaction, protocol, length, unit = _HEADER.unpack(header)
                    if protocol != 0 or not 2 <= length <= _MAX_LENGTH:
                        return  # it is not Modbus, and there is no telling where the next frame begins
                    frame = header + await _receive(connection, length - 1)
                    async with self._turn:
                        await asyncio.sleep(_REQUEST_SPACING_S)
                    answer = await self._answer(unit, frame, client)
                    answer.transaction_id, answer.dev_id = transaction, unit
                    await asyncio.get_running_loop().sock_sendall(connection, _FRAMER.buildFrame(answer))

    async def _answer(self, unit: int, frame: bytes, client: str) -> ModbusPDU:
        function = frame[_HEADER.size]
        if unit != UNIT:
            return ExceptionResponse(function, ExcCodes.GATEWAY_PATH_UNAVIABLE)
        if function not in (_READ, _WRITE_ONE, _WRITE_SEVERAL):
            return ExceptionResponse(function, ExcCodes.ILLEGAL_FUNCTION)
        try:
            return await self._carry_out(_decode(frame), client)
        except ModbusError as error:
            return ExceptionResponse(function, error.code)
        except Exception:
            # It must neither end the gateway's other parts nor fill the log at each poll.
            if not self._has_failed:
                structlog.get_logger().error("sunspec_failed", trace=traceback.format_exc())
            self._has_failed = True
            return ExceptionResponse(function, ExcCodes.DEVICE_FAILURE)

    async def _carry_out(self, request: ModbusPDU, client: str) -> ModbusPDU:
        if request.function_code == _READ:
            return ReadHoldingRegistersResponse(registers=await self._device.read(request.address, request.count))
        await self._device.write(request.address, request.registers, client)
        echo = WriteSingleRegisterResponse if request.function_code == _WRITE_ONE else WriteMultipleRegistersResponse
        return echo(address=request.address, registers=request.registers)


def _decode(frame: bytes) -> ModbusPDU:
    """pymodbus overlooks a wrong count or spare bytes when it decodes, but then cannot make the same frame again."""
    with suppress(ModbusException, ValueError, struct.error):
        _, request = _FRAMER.handleFrame(frame, 0, 0)
        if request and _FRAMER.buildFrame(request) == frame:
            has_its_values = 0 < request.count == len(request.registers)
            if has_its_values or request.function_code != _WRITE_SEVERAL:
                return request
    raise ModbusError(ExcCodes.ILLEGAL_VALUE)


async def _receive(connection: socket.socket, size: int) -> bytes:
    data = b""
    while len(data) < size:
        if not (more := await asyncio.get_running_loop().sock_recv(connection, size - len(data))):
            raise ConnectionResetError
        data += more
    return data
