"""The protocol of SMA's high-voltage inverters, which permit closing by a wire of their own."""

from collections.abc import Iterator
from typing import Any

from battery.config.inverter import Inverter
from dbc.catalog import FOLDER
from master.inverter.protocols.byd_can import MODEL
from master.inverter.protocols.protocol import Burst, CanProtocol, Heard
from master.inverter.protocols.schedule import Schedule
from master.inverter.protocols.signals import (
    cell_temperature_signals,
    cell_voltage_signals,
    fixed_limit_signals,
    in_parts,
    left_and_full,
    measured_signals,
    serial_digits,
    soc_signals,
)
from master.inverter.protocols.sma_low_voltage import sma_flags
from master.inverter.report import Report

_MODEL_PARTS = {f"Model {part['part']}": part for part in in_parts(MODEL)}
_IDENTITY = ("Battery", "Serial", "Maker", *_MODEL_PARTS)
_SMART_ENERGY_ANSWER = (*_IDENTITY, "Limits", "Charge", "Energy", "Measurements", "Extremes")
_STORAGE_ANSWER = (*_IDENTITY, "Flags", "Limits", "Charge", "Energy", "Extremes", "Measurements")
_SMART_ENERGY_PERIODS_S = {"Limits": 2, "Extremes": 10, "Measurements": 10, "Charge": 10, "Energy": 60}
_SMART_ENERGY_GAP_S = 0.25
_UNNAMED = ("end_of_life", "thermal_management", "internal_2")


class SmaHighVoltage(CanProtocol):
    """A Smart Energy needs 250 ms between two frames, and a Sunny Boy Storage all frames each 100 ms.

    Both wait for a pairing request, unless a current shows that the inverter was paired before this master's start.
    """

    dbc = FOLDER / "sma_hv.dbc"
    dialects = ("smart_energy", "sunny_boy_storage")
    is_high_voltage = True
    bitrate = 500_000
    period_s = 0.1
    heartbeat = None
    is_prompt = True
    quiet_s, silence_s = 180.0, 240.0  # it pauses for minutes while it starts
    gives_permission = has_enable_line = True

    def __init__(self, inverter: Inverter) -> None:
        super().__init__(inverter)
        self._is_storage, self._is_paired = inverter.dialect == "sunny_boy_storage", False
        self._schedule = Schedule(_SMART_ENERGY_PERIODS_S, urgent=("Limits",))
        self._gap = Schedule({"frame": _SMART_ENERGY_GAP_S})
        self._answering: list[str] = []
        self._due: dict[str, None] = {}

    def repeats(self) -> Iterator[tuple[str, str, int]]:
        for frame_id in (*range(0x560, 0x568), *range(0x5E1, 0x5E7), 0x62C):
            yield "Alive", f"Alive{frame_id:03X}", frame_id

    def objection(self) -> str | None:
        if self.pack.smart_bms:
            return "inverter.protocol is 'sma_hv', whose enable line needs a master_board with contactors."
        if self.pack.master_board and not self.pack.master_board.inverter_enable:
            return "master_board.inverter_enable is missing: an SMA inverter permits closing only on that line."
        return None

    def answer(self, heard: list[Heard], report: Report) -> Burst:
        if not any(frame.message.startswith("Pair") for frame in heard):
            return []
        self._is_paired = True
        if self._is_storage:
            return self._burst(_STORAGE_ANSWER, report)
        self._answering = list(_SMART_ENERGY_ANSWER)
        return []

    def periodic(self, report: Report) -> Burst:
        self._is_paired |= report.is_loaded
        if self._is_storage:
            return self._burst(_STORAGE_ANSWER, report) if self._is_paired else []
        # The limits go on until the contactors are open, whatever the line says.
        if not (self._is_paired and (self.permits_connection or report.connected) and self._gap.due(report)):
            return []
        # While a current flows, no run of pairing requests may keep the limits back.
        if not self._answering or report.is_loaded:
            self._due |= dict.fromkeys(self._schedule.due(report))
        if "Limits" in self._due or (self._due and not self._answering):
            name = "Limits" if "Limits" in self._due else next(iter(self._due))
            del self._due[name]
            return self._burst((name,), report)
        return self._burst((self._answering.pop(0),), report) if self._answering else []

    def _burst(self, names: tuple[str, ...], report: Report) -> Burst:
        rated_kwh, (left_ah, _) = self.pack.rated_wh / 1000, left_and_full(report, report.full_ah, 6553.5)
        unnamed = {f"{level}_{kind}": "clear" for level in ("alarm", "warning") for kind in _UNNAMED}
        values: dict[str, dict[str, Any]] = _MODEL_PARTS | {
            "Battery": {"firmware": 0x0324, "constant_1": 0x0004, "rated_kwh": rated_kwh, "constant_2": 0x0409},
            "Serial": {"serial": int(serial_digits(self.pack))},
            "Maker": {"text": b"BYD"},
            "Flags": sma_flags(report) | unnamed,
            "Limits": fixed_limit_signals(report, self.pack),
            "Charge": soc_signals(report) | {"left_ah": left_ah, "constant": 0xF900 if self._is_storage else 0x00FA},
            "Energy": {"charged_wh": report.charged_wh, "discharged_wh": report.discharged_wh},
            "Measurements": measured_signals(report)
            | {"state": "ready" if report.is_willing else "stop", "constant": 8},
            "Extremes": cell_temperature_signals(report)
            | cell_voltage_signals(report)
            | {"voltage_v": report.voltage_v},
        }
        return [(name.split()[0], values[name]) for name in names]
