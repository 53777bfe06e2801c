"""One unit's side of Modbus RTU, as bytes in and bytes out. pymodbus sizes, checks, decodes and builds the frames.

Its own server would wait on the port, and lose requests among the other units' traffic on a shared line.
"""

import struct
from collections.abc import Callable, Mapping

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU, register_message

# By address. None is a value that is not known just now.
Registers = Mapping[int, int | None]

# The longest that an inverter was seen to send has 27 bytes. This bounds what garbage can cost.
_LONGEST_REQUEST, _SHORTEST_REQUEST = 64, 4
_MOST_READ = 125
_READS = {3: register_message.ReadHoldingRegistersResponse, 4: register_message.ReadInputRegistersResponse}
_WRITES = {6: register_message.WriteSingleRegisterResponse, 16: register_message.WriteMultipleRegistersResponse}


class ModbusServer:
    def __init__(self, unit: int, writable: dict[int, int]) -> None:
        """It keeps what is written in `writable`, and refuses any other address."""
        self._unit, self._writable, self._heard = unit, writable, b""
        self._decoder = DecodePDU(is_server=True)
        self._framer = FramerRTU(self._decoder)

    def answer(self, data: bytes, registers: Callable[[], Registers]) -> bytes | None:
        """To the latest whole request for this unit. The inverter has given up on any before it."""
        heard = self._heard + data
        starts = (start for start in reversed(range(len(heard))) if heard[start] == self._unit)
        frame = next(filter(None, (self._frame_at(heard[start : start + _LONGEST_REQUEST]) for start in starts)), None)
        if frame is None:
            self._heard = heard[-_LONGEST_REQUEST:]
            return None
        self._heard = heard.rpartition(frame)[2][-_LONGEST_REQUEST:]
        try:
            response = self._respond(self._decoder.decode(frame[1:-2]), registers)
        except ModbusException:
            response = ExceptionResponse(frame[1], ExcCodes.ILLEGAL_VALUE)
        response.dev_id = self._unit
        return self._framer.buildFrame(response)

    def _frame_at(self, data: bytes) -> bytes | None:
        """The request with which `data` begins, if it is whole and its CRC holds."""
        try:
            size = self._decoder.calculateRtuFrameSize(data) if data[1] < 0x80 else 0
        except (IndexError, struct.error):  # its length has not come yet
            return None
        if not _SHORTEST_REQUEST <= size <= len(data):
            return None
        frame = data[:size]
        return frame if FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:])) else None

    def _respond(self, request: ModbusPDU, registers: Callable[[], Registers]) -> ModbusPDU:
        if request.function_code in _READS:
            return self._read(request, registers())
        if request.function_code not in _WRITES:
            return ExceptionResponse(request.function_code, ExcCodes.ILLEGAL_FUNCTION)
        written = dict(enumerate(request.registers, request.address))
        if not written or (request.function_code == 16 and request.count != len(written)):
            return ExceptionResponse(request.function_code, ExcCodes.ILLEGAL_VALUE)
        if not written.keys() <= self._writable.keys():
            return ExceptionResponse(request.function_code, ExcCodes.ILLEGAL_ADDRESS)
        self._writable |= written
        return _WRITES[request.function_code](address=request.address, registers=request.registers)

    def _read(self, request: ModbusPDU, registers: Registers) -> ModbusPDU:
        addresses = range(request.address, request.address + request.count)
        if not 1 <= request.count <= _MOST_READ:
            return ExceptionResponse(request.function_code, ExcCodes.ILLEGAL_VALUE)
        if any(address not in registers for address in addresses):
            return ExceptionResponse(request.function_code, ExcCodes.ILLEGAL_ADDRESS)
        known = [value for address in addresses if (value := registers[address]) is not None]
        if len(known) < request.count:
            return ExceptionResponse(request.function_code, ExcCodes.DEVICE_BUSY)
        return _READS[request.function_code](registers=known)
