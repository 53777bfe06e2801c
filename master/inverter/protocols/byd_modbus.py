"""A BYD Battery-Box Premium HV on Modbus RTU, for Fronius's inverters: version 1 of the register map."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from battery.config.inverter import Inverter
from battery.config.window import VoltageRange
from master.inverter.protocols.base import SerialProtocol
from master.inverter.protocols.signals import fixed_ends_v, left_and_full, serial_digits
from master.inverter.report import Report

if TYPE_CHECKING:
    from master.inverter.modbus import Registers

_UNIT = 21
_WANTED_MODE = 400
_STANDBY, _INACTIVE, _DARK_START, _ACTIVE, _FAULT = range(5)
_FAULT_AND_NO_LIMITS = {300: _FAULT, 306: 0, 307: 0}
_CHARGING, _DISCHARGING, _ALWAYS = 0x01, 0x02, 0x80
# As the one emulator that has met the inverter sends. They keep the signed registers from overflowing too.
_MOST_WH, _MOST_W, _LOWEST_SOC = 57_960, 30_000, 0.01
_PEAK_S, _HIGHEST_PRIMO_V = 10, 450.0


class BydModbus(SerialProtocol):
    dialects = ("primo",)
    is_high_voltage = True
    poll_s = 5.0
    quiet_s, silence_s = 65.0, 90.0  # while it searches, it asks once a minute
    gives_permission = True

    def __init__(self, inverter: Inverter) -> None:
        super().__init__(inverter)
        # The mode, the watchdog and its period, the time, the command to reboot, and whether dark start is on.
        self._written = dict.fromkeys(range(_WANTED_MODE, 409), 0) | {_WANTED_MODE: _INACTIVE}

    def prepare(self) -> None:
        from master.inverter.modbus import ModbusServer

        self._server = ModbusServer(_UNIT, self._written)

    def voltage_range(self) -> VoltageRange:
        is_primo = self.inverter.dialect == "primo"
        return VoltageRange(0.0, _HIGHEST_PRIMO_V, "a Fronius Primo's range") if is_primo else VoltageRange()

    def fall_silent(self) -> None:
        self.permits_connection = False
        if self._written[_WANTED_MODE] != _STANDBY:
            self._written[_WANTED_MODE] = _INACTIVE  # or a restarted inverter's first search would close the pack

    def answer(self, data: bytes, report: Callable[[], Report]) -> bytes | None:
        answer = self._server.answer(data, lambda: {**self._fixed, **self._state(report()), **self._written})
        if answer:
            self.permits_connection = self._written[_WANTED_MODE] in (_DARK_START, _ACTIVE)
        return answer

    @cached_property
    def _fixed(self) -> "Registers":
        """The identity, the ratings, and ten empty fault records."""
        pack, strings = self.pack, self.pack.layout.strings
        identity = [0x5349, 1, *_text("BYD", 16), *_text("BYD Battery-Box Premium HV", 16), *_text("5.0", 8)]
        # Inverter firmware 1.36.5-1 refuses the older 3.16 with its shorter serial number.
        identity += [*_text("3.26", 8), *_text(f"P030T020Z0{serial_digits(pack)}", 16), 1, 0]
        charge_w, discharge_w = (
            min(_MOST_W, strings * current_a * pack.nominal_v)
            for current_a in (pack.limits.charge_a, pack.limits.discharge_a)
        )
        lowest_v, highest_v = fixed_ends_v(pack)
        ratings = [0, 0, min(_MOST_WH, pack.rated_wh), charge_w, discharge_w, 10 * highest_v, 10 * lowest_v]
        ratings += [charge_w, _PEAK_S, discharge_w, _PEAK_S, 0, 0]
        return _block(100, identity) | _block(200, ratings) | _block(1000, [0] * 100)

    def _state(self, report: Report) -> "Registers":
        """An unknown value makes the answer "busy". That must not keep a fault, or a stop, from the inverter."""
        registers = self._readings(report)
        if None in registers.values() and (report.is_live or report.alarms):
            return {address: value or 0 for address, value in registers.items()} | _FAULT_AND_NO_LIMITS
        return registers

    def _readings(self, report: Report) -> "Registers":
        resting = _STANDBY if self._written[_WANTED_MODE] == _STANDBY else _INACTIVE
        flags = _ALWAYS | {"charge": _CHARGING, "discharge": _DISCHARGING, "idle": 0}[report.flow]
        left_wh, full_wh = left_and_full(report, report.full_ah * self.pack.nominal_v, _MOST_WH)
        discharge_w, charge_w = (
            min(current_a * report.voltage_v // 1, _MOST_W) for current_a in (report.discharge_a, report.charge_a)
        )
        inner = [10 * report.voltage_v, _signed(-report.current_a * report.voltage_v)]
        values: list[float] = [_FAULT if report.alarms else _ACTIVE if report.is_closed else resting, 0, flags]
        values += [10_000 * max(report.soc, _LOWEST_SOC), full_wh, left_wh, discharge_w, charge_w]
        values += [*(inner if report.is_closed else (0, 0)), *inner]
        values += [_signed(10 * report.cells_c.lowest), _signed(10 * report.cells_c.highest)]
        values += [*_wide(report.charged_wh), *_wide(report.discharged_wh)]
        return _block(300, [*values, _signed(10 * report.temperature_c), 10_000 * report.soh])


def _block(start: int, values: Sequence[float]) -> dict[int, int | None]:
    """A value beyond a register saturates."""
    return {
        address: None if math.isnan(value) else max(0, min(0xFFFF, round(value)))
        for address, value in enumerate(values, start)
    }


def _signed(value: float) -> float:
    return value if math.isnan(value) else max(-0x8000, min(0x7FFF, round(value))) & 0xFFFF


def _wide(value: float) -> list[int]:
    return [round(value) >> shift & 0xFFFF for shift in (48, 32, 16, 0)]


def _text(text: str, registers: int) -> list[int]:
    data = text.encode().ljust(2 * registers, b"\0")
    return [int.from_bytes(data[start : start + 2]) for start in range(0, len(data), 2)]
