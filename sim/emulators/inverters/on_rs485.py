"""Inverters on RS485. A frame is a run of bytes, and an answer may come in several."""

import re
import struct

from pymodbus.framer import FramerRTU

from battery.config.pack import Pack
from bus.frame import Frame
from dbc.records import PackLimits
from sim.emulators.inverters.side import Side

_UNIT, _STANDBY, _DARK_START, _ACTIVE = 21, 0, 2, 3
_TURNS_PER_POLL = 10


class Fronius(Side):
    """As a GEN24 was recorded, but with no pause before the command to connect."""

    turn_s, timeout_s = 0.5, 16.0

    def __init__(self, pack: Pack) -> None:
        super().__init__(pack)
        self.sees_it_closed, self._highest_v = False, 0.0
        self._heard, self._must_command = b"", True

    def say(self, turn: int, wants_connection: bool) -> list[Frame]:
        self._heard = b""
        if not self.knows_the_battery:
            self._must_command, request = True, struct.pack(">BBHH", _UNIT, 3, *((100, 68), (200, 13))[turn % 2])
        elif self._must_command and self.sees_it_closed != wants_connection:
            mode = _DARK_START if wants_connection else _STANDBY
            self._must_command, request = False, struct.pack(">BBHHBH", _UNIT, 16, 400, 1, 2, mode)
        elif turn % _TURNS_PER_POLL == _TURNS_PER_POLL - 1:
            self._must_command, request = True, struct.pack(">BBHH", _UNIT, 3, 300, 24)
        else:
            return []
        return [Frame(0, request + FramerRTU.compute_CRC(request).to_bytes(2))]

    def read(self, frame: Frame) -> PackLimits | None:
        self._heard = heard = self._heard + frame.data
        is_whole = heard[:2] == bytes([_UNIT, 3]) and len(heard) > 2 and len(heard) == heard[2] + 5
        if not (is_whole and FramerRTU.check_CRC(heard[:-2], int.from_bytes(heard[-2:]))):
            return None
        registers = struct.unpack_from(f">{heard[2] // 2}H", heard, 3)
        if len(registers) == 13:
            self.knows_the_battery, self._highest_v = True, registers[5] / 10
        if len(registers) != 24:
            return None
        self.sees_it_closed, voltage_v = registers[0] == _ACTIVE, max(1.0, registers[10] / 10)
        return PackLimits(registers[7] / voltage_v, registers[6] / voltage_v, self._highest_v)


class Voltronic(Side):
    """It asks for the system's values and for its limits in turn."""

    def __init__(self, pack: Pack) -> None:
        super().__init__(pack)
        self._heard, self._address = b"", 2 + 16 * (pack.inverter.settings.get("group") or 0)

    def say(self, turn: int, wants_connection: bool) -> list[Frame]:
        self._heard, body = b"", b"20%02X46%02X0000" % (self._address, (0x63, 0x61)[turn % 2])
        return [Frame(0, b"~%s%04X\r" % (body, -sum(body) & 0xFFFF))]

    def read(self, frame: Frame) -> PackLimits | None:
        self._heard += frame.data
        if not (found := re.fullmatch(rb"~20..4600D012([0-9A-F]{16}).{6}\r", self._heard)):
            return None
        charge_mv, _, charge_tenths, discharge_tenths = struct.unpack(">4H", bytes.fromhex(found[1].decode()))
        return PackLimits(charge_tenths / 10, discharge_tenths / 10, charge_mv / 1000)
