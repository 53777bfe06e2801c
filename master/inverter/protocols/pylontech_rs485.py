"""Pylontech's protocol on RS485. The whole pack is the system, and each string is one of its batteries."""

import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np
from pydantic import Field

from battery.config.inverter import Inverter
from battery.config.settings import Settings
from battery.config.window import VoltageRange
from master.inverter.protocols.base import SerialProtocol
from master.inverter.protocols.signals import place_of, serial_digits
from master.inverter.pylontech_frames import VERSION, Packet, Result, frame, packets_in
from master.inverter.report import Report, StringReport

_VERSION, _MAKER = 0x4F, 0x51
_SYSTEM_IDENTITY, _SYSTEM_VALUES, _SYSTEM_ALARMS, _SYSTEM_LIMITS = range(0x60, 0x64)
_VALUES, _ALARMS, _RATINGS, _LIMITS, _SERIAL = 0x42, 0x44, 0x47, 0x92, 0x93
_FIRST_BATTERY, _ALL, _FLAG = 2, 0xFF, b"\x11"
_LONGEST_REQUEST = 64
# What the fields hold: millivolts in 16 bits, and the system's current in 10 mA.
_HIGHEST_V, _MOST_A = 65.5, 320.0
_MOST_SHORT_AH, _TEMPERATURES = 65.0, 4

# By kind of trouble, its bit in two bytes.
_SYSTEM_BITS = {"overvoltage": 13, "undervoltage": 12, "hot": 11, "hot_charging": 11, "cold": 10, "cold_charging": 10}
_SYSTEM_BITS |= {"charge_current": 6, "discharge_current": 5}
_WARNING_BITS, _OTHER_PROTECTION = _SYSTEM_BITS | {"imbalance": 8, "link": 4}, 3
_STATUS_BITS = {"hot_charging": 6, "hot": 5, "discharge_current": 4, "charge_current": 2, "undervoltage": 1}
_STATUS_BITS |= {"overvoltage": 0}


class PylontechRs485Settings(Settings):
    group: int | None = Field(None, ge=0, le=15)  # the only one that is answered


class _UnknownError(Exception):
    """A value of the answer is not known."""


class PylontechRs485(SerialProtocol):
    Settings = PylontechRs485Settings
    name_length = 10
    poll_s = 2.0  # assumed

    def __init__(self, inverter: Inverter) -> None:
        super().__init__(inverter)
        self._heard = b""

    @property
    def most_a(self) -> float:
        return _MOST_A

    def voltage_range(self) -> VoltageRange:
        return VoltageRange(0.0, _HIGHEST_V, "the most that its frames hold")

    def answer(self, data: bytes, report: Callable[[], Report]) -> bytes | None:
        whole, _, begun = (self._heard + data).rpartition(b"\r")
        self._heard = begun[-_LONGEST_REQUEST:]
        requests = [packet for packet in packets_in(whole + b"\r") if self._is_for_us(packet)]
        if not requests:
            return None
        request = requests[-1]  # the inverter has given up on any before it
        # A Voltronic asks for the version with version 0.
        if request.flaw or (request.version != VERSION and request.code != _VERSION):
            return frame(request.address, request.flaw or Result.BAD_VERSION)
        try:
            info = self._info(request, report())
        except _UnknownError:
            return frame(request.address, Result.INTERNAL_LINK)
        return (
            frame(request.address, Result.UNKNOWN_COMMAND)
            if info is None
            else frame(request.address, Result.GOOD, info)
        )

    def _is_for_us(self, packet: Packet) -> bool:
        """An answer is not, be it another battery's or the echo of our own."""
        group, battery = divmod(packet.address, 16)
        lowest = 0 if packet.code in (_VERSION, _MAKER) else _FIRST_BATTERY
        is_ours = lowest <= battery < _FIRST_BATTERY + self.pack.layout.strings
        return is_ours and self.settings.group in (None, group) and packet.code not in tuple(Result)

    def _info(self, request: Packet, report: Report) -> bytes | None:
        string, number = request.address % 16 - _FIRST_BATTERY, bytes([request.address])
        name, maker = _text(self.inverter.name or "US2000C", 10), _text("PYLON", 20)
        serials = [_text(f"MODBMS{serial_digits(self.pack, n)}", 16) for n in range(report.strings)]
        answers: dict[int, Callable[[], bytes]] = {
            _VERSION: bytes,
            _MAKER: lambda: name + b"\x01\x00" + maker,
            _SYSTEM_IDENTITY: lambda: name + maker + b"\x01\x00" + bytes([report.strings]) + b"".join(serials),
            _SYSTEM_VALUES: lambda: self._system_values(report),
            _SYSTEM_ALARMS: lambda: _system_alarms(report),
            _SYSTEM_LIMITS: lambda: _limits(report, report.charge_a, report.discharge_a),
            _VALUES: lambda: _FLAG + _values(report, string, number, request.info == bytes([_ALL])),
            _ALARMS: lambda: _FLAG + number + self._alarms(report, report.each_string()[string]),
            _RATINGS: lambda: _FLAG + self._ratings(),
            _LIMITS: lambda: number + _share_of_the_limits(report, string),
            _SERIAL: lambda: number + serials[string],
        }
        return answers[request.code]() if request.code in answers else None

    def _system_values(self, report: Report) -> bytes:
        cells_v, cells_c, layout = report.cells_v, report.cells_c, self.pack.layout
        temperatures = _kelvin(report.temperature_c)
        temperatures += _kelvin(cells_c.highest) + bytes(place_of(cells_c.highest_at, layout.probes))
        temperatures += _kelvin(cells_c.lowest) + bytes(place_of(cells_c.lowest_at, layout.probes))
        return b"".join(
            (
                _milli(report.voltage_v) + _whole(100 * report.current_a, signed=True) + _whole(100 * report.soc, 1),
                2 * _whole(report.cycles) + 2 * _whole(100 * report.soh, 1),
                _milli(cells_v.highest) + bytes(place_of(cells_v.highest_at, layout.cells)),
                _milli(cells_v.lowest) + bytes(place_of(cells_v.lowest_at, layout.cells)),
                3 * temperatures,  # the cells' stand in for those of the MOSFETs and of the board
            )
        )

    def _alarms(self, report: Report, string: StringReport) -> bytes:
        alert, warnings = self.pack.limits.alert, report.warnings
        cells = _codes(string.cells_v, alert.cell_min_v, alert.cell_max_v)
        probes = _codes(_temperatures_c(string), alert.temperature_min_c, alert.temperature_max_c)
        voltage = 2 if "overvoltage" in warnings else 1 if "undervoltage" in warnings else 0
        switches = (report.discharge_a > 0) << 2 | (report.charge_a > 0) << 1
        flow = (report.flow == "charge") << 7 | (report.flow == "discharge") << 6 | (report.soc >= 0.995) << 3
        pack = [2 * ("charge_current" in warnings), voltage, 2 * ("discharge_current" in warnings)]
        return cells + probes + bytes([*pack, _mask(report.alarms, _STATUS_BITS), switches, flow, 0, 0])

    def _ratings(self) -> bytes:
        limits, alert, cells = self.pack.limits, self.pack.limits.alert, self.pack.layout.cells_per_string
        levels_v = (alert.cell_max_v, alert.cell_min_v, limits.error.cell_min_v)
        return b"".join(
            (
                *map(_milli, levels_v),
                _kelvin(alert.charge_temperature_max_c) + _kelvin(alert.charge_temperature_min_c),
                _whole(10 * limits.charge_a, signed=True),
                *(_milli(cells * level_v) for level_v in levels_v),
                _kelvin(alert.temperature_max_c) + _kelvin(alert.temperature_min_c),
                _whole(-10 * limits.discharge_a, signed=True),
            )
        )


def _system_alarms(report: Report) -> bytes:
    other = (not report.alarms <= _SYSTEM_BITS.keys()) << _OTHER_PROTECTION
    return _whole(_mask(report.warnings, _WARNING_BITS)) + _whole(_mask(report.alarms, _SYSTEM_BITS) | other)


def _limits(report: Report, charge_a: float, discharge_a: float) -> bytes:
    status = (charge_a != 0) << 7 | (discharge_a != 0) << 6 | report.wants_forced_charge << 5
    currents = (_whole(math.trunc(round(10 * limit_a, 6)), signed=True) for limit_a in (charge_a, discharge_a))
    status |= report.wants_full_charge << 3
    return _milli(report.charge_v) + _milli(report.discharge_v) + b"".join(currents) + bytes([status])


def _share_of_the_limits(report: Report, string: int) -> bytes:
    """An inverter may add up the batteries' limits. Here a real battery's discharge limit is negative."""
    counted = [each.is_counted for each in report.each_string()]
    share = counted[string] / sum(counted)
    return _limits(report, share * report.charge_a, -share * report.discharge_a)


def _values(report: Report, string: int, number: bytes, of_all: bool) -> bytes:
    strings = report.each_string()
    if of_all:
        # One that is lost drops out of the stack, as a real battery would.
        heard = [each for each in strings if not math.isnan(each.cells_v.sum() + each.current_a)] or strings
        return bytes([len(heard)]) + b"".join(_battery_values(report, each) for each in heard)
    return number + _battery_values(report, strings[string])


def _battery_values(report: Report, string: StringReport) -> bytes:
    full_mah, temperatures_c = 1000 * string.capacity_ah * report.soh, _temperatures_c(string)
    # A connected string has the pack's SOC, which moves smoothly and may stand for a limit.
    left_mah = full_mah * (report.soc if string.is_counted else string.soc)
    if full_mah > 1000 * _MOST_SHORT_AH:
        charges = b"\xff\xff\x04\xff\xff" + _whole(report.cycles) + _whole(left_mah, 3) + _whole(full_mah, 3)
    else:
        charges = _whole(left_mah) + b"\x02" + _whole(full_mah) + _whole(report.cycles)
    cells = bytes([len(string.cells_v)]) + b"".join(map(_milli, string.cells_v))
    probes = bytes([len(temperatures_c)]) + b"".join(map(_kelvin, temperatures_c))
    return cells + probes + _whole(10 * string.current_a, signed=True) + _milli(string.cells_v.sum()) + charges


def _temperatures_c(string: StringReport) -> list[float]:
    """The hottest stands in for the board's. Then four of the probes, from the coldest to the hottest."""
    ordered_c = np.sort(string.probes_c)
    picks = np.linspace(0, len(ordered_c) - 1, _TEMPERATURES).round().astype(int)
    return [ordered_c[-1], *ordered_c[picks]]


def _codes(values: Iterable[float], lowest: float, highest: float) -> bytes:
    """Their count, then for each: normal, low, high, or unknown."""
    codes = [0xF0 if math.isnan(value) else 1 if value < lowest else 2 if value > highest else 0 for value in values]
    return bytes([len(codes), *codes])


def _mask(kinds: Iterable[str], bits: Mapping[str, int]) -> int:
    return sum({1 << bits[kind] for kind in kinds if kind in bits})


def _whole(value: float, size: int = 2, signed: bool = False) -> bytes:
    """A value beyond the field saturates."""
    if math.isnan(value):
        raise _UnknownError
    lowest = -(1 << 8 * size - 1) if signed else 0
    return max(lowest, min(lowest + (1 << 8 * size) - 1, round(value))).to_bytes(size, signed=signed)


def _milli(value: float) -> bytes:
    return _whole(1000 * value)


def _kelvin(celsius: float) -> bytes:
    return _whole(10 * celsius + 2731)


def _text(text: str, size: int) -> bytes:
    return text.encode().ljust(size, b"\0")
