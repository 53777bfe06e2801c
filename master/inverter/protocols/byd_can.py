"""The CAN protocol of BYD's Battery-Box Premium HVS, which most high-voltage inverters speak."""

import math

from battery.config.inverter import Inverter
from dbc.catalog import FOLDER
from master.inverter.protocols.protocol import Burst, CanProtocol, Heard, Messages
from master.inverter.protocols.schedule import Schedule
from master.inverter.protocols.signals import (
    cell_temperature_signals,
    in_parts,
    left_and_full,
    limit_signals,
    measured_signals,
    soc_signals,
)
from master.inverter.report import Report

MODEL = "Battery-Box Premium HVS"
_PERIODS_S = {"Limits": 2, "Charge": 10, "Measurements": 10, "Temperatures": 10, "Alarms": 60}
# A Deye has raised F58 at 150 A. Its threshold is not known.
_MOST_DEYE_A = 100.0


class BydCan(CanProtocol):
    dbc = FOLDER / "byd_can.dbc"
    dialects = ("deye",)
    is_high_voltage = True
    bitrate = 500_000
    period_s = 0.2
    heartbeat = None
    is_prompt = True
    quiet_s, silence_s = 180.0, 240.0  # a Sungrow pauses for over a minute

    def __init__(self, inverter: Inverter) -> None:
        super().__init__(inverter)
        # The SOC goes with the limits, since it may have to show them.
        self._schedule, self._has_begun = Schedule(_PERIODS_S, urgent=("Limits", "Charge")), False

    @property
    def ignores_zero_limits(self) -> bool:
        """Deye and Solis do."""
        return True

    @property
    def most_a(self) -> float:
        return _MOST_DEYE_A if self.inverter.dialect == "deye" else math.inf

    def answer(self, heard: list[Heard], report: Report) -> Burst:
        """A GoodWe never asks, so the first frame of any kind gets the identity."""
        if self._has_begun and not any(frame.get("identify") for frame in heard):
            return []
        self._has_begun = True
        rated_kwh = self.pack.rated_wh / 1000
        return [
            ("Battery", {"firmware": 0x0329, "constant_1": 0x0066, "rated_kwh": rated_kwh, "constant_2": 0x0209}),
            ("Serial", {"constant": bytes.fromhex("06 37 10 D9")}),
            ("Maker", {"text": b"BYD"}),
            *(("Model", part) for part in in_parts(MODEL)),
        ]

    def periodic(self, report: Report) -> Messages:
        # A current shows an inverter that runs on the limits from before this master's start.
        if not (self._has_begun or report.is_loaded):
            return {}
        left_ah, full_ah = left_and_full(report, report.full_ah, 6553.5)
        messages: Messages = {
            "Limits": limit_signals(report),
            "Charge": soc_signals(report) | {"left_ah": left_ah, "full_ah": full_ah},
            "Measurements": measured_signals(report) | {"constant": 0x0308},
            "Temperatures": cell_temperature_signals(report),
            "Alarms": {"constant": bytes.fromhex("00 00 03")},
        }
        return {name: messages[name] for name in self._schedule.due(report)}
