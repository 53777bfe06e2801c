"""The protocol of SolaX's Triple Power batteries, in which the inverter polls and commands the contactors."""

from functools import cached_property
from typing import Any

from pydantic import Field

from battery.config.inverter import Inverter
from battery.config.pack import Pack
from battery.config.settings import Settings
from battery.config.window import VoltageRange
from dbc.catalog import FOLDER
from master.inverter.protocols.claimed_modules import ModuleKind
from master.inverter.protocols.protocol import Burst, CanProtocol, Heard, Messages
from master.inverter.protocols.signals import (
    cell_temperature_signals,
    cell_voltage_signals,
    fixed_limit_signals,
    left_and_full,
    serial_digits,
    soc_signals,
)
from master.inverter.report import Report

# The only type whose voltage window is known.
_USUAL_TYPE, _MODULE = 131, ModuleKind(2, 13, 44.8, 58.4)
_MARK = 0x000100  # of every request but the time
_MODULES_FIRMWARE = 0x22


class SolaxSettings(Settings):
    modules: int | None = Field(None, ge=_MODULE.fewest, le=_MODULE.most)
    type: int = Field(_USUAL_TYPE, ge=0, le=255)


class Solax(CanProtocol):
    dbc = FOLDER / "solax.dbc"
    Settings = SolaxSettings
    dialects = ("ultra",)
    is_high_voltage = True
    bitrate = 500_000
    heartbeat = "Request"
    is_prompt = True
    poll_s = 1.6
    gives_permission = True

    def __init__(self, inverter: Inverter) -> None:
        super().__init__(inverter)
        self._polls = 0

    @cached_property
    def modules(self) -> int:
        return self.settings.modules or _MODULE.count_for(self.pack)

    def voltage_range(self) -> VoltageRange:
        return _MODULE.voltage_range(self.modules) if self.settings.type == _USUAL_TYPE else VoltageRange()

    def objection(self) -> str | None:
        if self.settings.type != _USUAL_TYPE and not self.settings.modules:
            return f"inverter.settings.modules is missing: it can be derived only for type {_USUAL_TYPE}."
        return None

    def fall_silent(self) -> None:
        self.permits_connection = False

    def answer(self, heard: list[Heard], report: Report) -> Burst:
        requests = whole_requests(heard)
        for request in requests:
            if request["kind"] == "contactors" and request["close"] in (0, 1):
                self.permits_connection = bool(request["close"])
        kinds = {request["kind"] for request in requests}
        data: Burst = list(self._data(report).items()) if "poll" in kinds else []
        return data + (serials(self.pack, self.modules, 14) if "serials" in kinds else [])

    def _data(self, report: Report) -> Messages:
        slot, self._polls = self._polls % (self.modules + 1), self._polls + 1
        ultra: Messages = {
            "UltraCharge": {"rated_wh": self.pack.rated_wh} | soc_signals(report),
            "UltraConstant": {"constant": bytes.fromhex("01 50")},
        }
        state = {"modules": self.modules, "closed": report.is_closed}
        whose = {"firmware": _MODULES_FIRMWARE, "whose": slot << 4} if slot else {"firmware": 0, "whose": 2}
        data = data_set(report, self.pack, state, {"type": self.settings.type} | whose)
        return ultra | data if self.inverter.dialect == "ultra" else data


def whole_requests(heard: list[Heard]) -> list[Heard]:
    return [frame for frame in heard if len(frame.data) == 8 and frame["mark"] == _MARK]


def data_set(report: Report, pack: Pack, state: dict[str, Any], versions: dict[str, Any]) -> Messages:
    """What SolaX and FoxESS share, in the order of its ids."""
    left_kwh, _ = left_and_full(report, report.full_ah * pack.nominal_v / 1000, 655.35)
    return {
        "Limits": fixed_limit_signals(report, pack),
        "Measurements": {"voltage_v": report.voltage_v, "current_a": report.current_a}
        | {"soc_percent": 100 * report.soc, "left_kwh": left_kwh},
        "Extremes": cell_temperature_signals(report) | cell_voltage_signals(report),
        "State": {"temperature_c": report.temperature_c, "cycles": report.cycles} | state,
        # A FoxESS KH goes by this bit, and does not stop at 100 %.
        "Cells": {"forbids_charge": report.charge_a == 0} | cell_voltage_signals(report),
        "Versions": versions,
        "Energy": {"constant": bytes.fromhex("07 0A"), "lifetime_wh": report.discharged_wh},
    }


def serials(pack: Pack, modules: int, length: int) -> Burst:
    """For the controller and each module, in parts of seven characters."""
    texts = [("MODBM"[: length - 10] + serial_digits(pack, slot)).encode() for slot in range(modules + 1)]
    return [
        (f"Serial{start // 7 + 1}", {"slot": slot, "text": text[start:]})
        for slot, text in enumerate(texts)
        for start in range(0, length, 7)
    ]
