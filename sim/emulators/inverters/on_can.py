"""Inverters on CAN."""

import struct

from battery.config.pack import Pack
from battery.errors import InputError
from bus.frame import Frame
from dbc.inverters import decode, encode
from dbc.records import PackLimits
from sim.emulators.inverters.side import Side


class ByDbc(Side):
    """For any protocol with no handshake, a plug-in's too."""

    def __init__(self, pack: Pack) -> None:
        super().__init__(pack)
        self._protocol = pack.new_protocol()
        if "Limits" not in self._protocol.messages:
            raise InputError(
                f"inverter.protocol: {pack.inverter.protocol} cannot be simulated without a message Limits"
            )
        self._limits = self._protocol.messages["Limits"]

    def read(self, frame: Frame) -> PackLimits | None:
        if frame.id != self._limits.frame_id or len(frame.data) != self._limits.length:
            return None
        limits: PackLimits = self._protocol.limits_in(decode(self._limits, frame.data))
        return limits

    def say(self, turn: int, wants_connection: bool) -> list[Frame]:
        return [Frame(*encode(message, {})) for message in self._protocol.heard()[:1]]


class _ByBytes(Side):
    limits_id: int
    layout: str  # of that frame, as four numbers in tenths
    order: tuple[int, int, int]  # which of them are the charge limit, the discharge limit and the charge voltage
    extended = False
    identity_ends: tuple[int, bytes] | None = None  # the id and first bytes of the identity's last frame

    def read(self, frame: Frame) -> PackLimits | None:
        if frame.extended != self.extended or len(frame.data) != 8:
            return None
        if self.identity_ends and frame.id == self.identity_ends[0] and frame.data.startswith(self.identity_ends[1]):
            self.knows_the_battery = True
        if frame.id != self.limits_id:
            return None
        tenths = struct.unpack(self.layout, frame.data)
        return PackLimits(*(tenths[index] / 10 for index in self.order))

    def _frame(self, frame_id: int, data: str = "") -> Frame:
        return Frame(frame_id, bytes.fromhex(data).ljust(8, b"\0"), self.extended)


class Byd(_ByBytes):
    limits_id, layout, order = 0x110, ">4H", (3, 2, 0)
    identity_ends = 0x3D0, b"\x03VS"

    def say(self, turn: int, wants_connection: bool) -> list[Frame]:
        if not self.knows_the_battery:
            return [self._frame(0x151, "01")]
        return [self._frame(frame_id) for frame_id in (0x091, 0x0D1, 0x111)] if turn % 10 == 0 else []


class Solax(_ByBytes):
    limits_id, layout, order = 0x1872, "<4H", (2, 3, 0)
    extended, turn_s = True, 0.5
    identity_ends = 0x1882, b"\x00"

    def __init__(self, pack: Pack) -> None:
        super().__init__(pack)
        self.sees_it_closed = False

    def read(self, frame: Frame) -> PackLimits | None:
        if (frame.id, len(frame.data)) == (0x1875, 8):
            self.sees_it_closed = frame.data[4] == 1
        return super().read(frame)

    def say(self, turn: int, wants_connection: bool) -> list[Frame]:
        if turn % 2 == 0:
            return [self._frame(0x1871, "01 00 01")]
        if not self.knows_the_battery:
            return [self._frame(0x1871, "05 00 01")]
        return [self._frame(0x1871, f"02 00 01 00 {wants_connection:02X}")]


class Foxess(Solax):
    def say(self, turn: int, wants_connection: bool) -> list[Frame]:
        subjects = [1] * (turn % 12 == 1) + [2, 4] * (turn % 6 == 3)
        return super().say(turn, True) + [self._frame(0x1871, f"01 00 01 00 {subject:02X}") for subject in subjects]


class SmaHighVoltage(_ByBytes):
    limits_id, layout, order = 0x358, ">4H", (3, 2, 0)
    identity_ends = 0x618, b"\x03VS"

    def say(self, turn: int, wants_connection: bool) -> list[Frame]:
        """A new pairing request restarts the answer, which takes up to three seconds."""
        asks = not self.knows_the_battery and turn % 4 == 0
        return [self._frame(0x360), *([self._frame(0x5E7)] if asks else [])]


class GrowattHighVoltage(_ByBytes):
    limits_id, layout, order = 0x3110, ">4H", (1, 2, 0)
    extended = True

    def say(self, turn: int, wants_connection: bool) -> list[Frame]:
        return [self._frame(0x3010, f"{turn & 0xFFFF:04X}"), self._frame(0x3020), self._frame(0x3030)]


class GrowattLowVoltage(_ByBytes):
    limits_id, layout, order = 0x311, ">4H", (1, 2, 0)

    def say(self, turn: int, wants_connection: bool) -> list[Frame]:
        return [self._frame(0x301)]


class Sungrow(_ByBytes):
    limits_id, layout, order = 0x701, "<4H", (2, 3, 0)
    identity_ends = 0x00E, b"\x07"

    def say(self, turn: int, wants_connection: bool) -> list[Frame]:
        if not self.knows_the_battery:
            return [self._frame(0x101)]
        return [self._frame(0x108), *([self._frame(0x1E0, "01 04 4D E2 00 02 C6 91")] if turn % 10 == 0 else [])]


class Sofar(_ByBytes):
    layout, order, extended = "<4H", (1, 2, 0), True

    def __init__(self, pack: Pack) -> None:
        super().__init__(pack)
        self._address = pack.inverter.settings.get("address", 0)
        self.limits_id = 0x351 + 0x1000 * self._address

    def say(self, turn: int, wants_connection: bool) -> list[Frame]:
        return [self._frame(0x605, f"{self._address:02X}")] if turn % 60 == 0 else []
