"""The protocol of Victron's GX devices, with every frame that they show."""

from collections.abc import Sequence

from dbc.catalog import FOLDER
from master.inverter.protocols.protocol import CanProtocol, Messages
from master.inverter.protocols.signals import (
    cell_voltage_signals,
    limit_signals,
    measured_signals,
    place_of,
    soc_signals,
)
from master.inverter.protocols.sma_low_voltage import GX_SILENCE_S, NAME, kelvin_signals, module_counts, sma_flags
from master.inverter.report import Report

_RESERVED = "alarm_reserved_1 alarm_reserved_2 alarm_reserved_3 warning_reserved_1 warning_reserved_2"


class Victron(CanProtocol):
    dbc = FOLDER / "victron.dbc"
    name_length = 16
    holds_voltage = True
    silence_s = GX_SILENCE_S
    is_prompt = True

    def objection(self) -> str | None:
        if (self.inverter.name or NAME).upper().startswith("PYLON"):
            return "inverter.name must not begin with PYLON: a GX device raises the limits of such a battery."
        return None

    def periodic(self, report: Report) -> Messages:
        name, layout = (self.inverter.name or NAME).encode(), self.pack.layout
        system = {"system": "online" if report.is_live else "offline"}
        return {
            "Limits": limit_signals(report),
            "Charge": soc_signals(report),
            "Measurements": measured_signals(report),
            "Flags": sma_flags(report) | dict.fromkeys(_RESERVED.split(), "clear") | system,
            "Name": {"name": name},
            "Battery": {"model": 0, "major": 1, "minor": 0, "capacity_ah": report.online_ah},
            "Requests": {"force_charge": "yes" if report.wants_forced_charge else "no"},
            "Name1": {"name": name},
            "Name2": {"name": name[8:]},
            "Modules": module_counts(report),
            "Cells": cell_voltage_signals(report) | kelvin_signals(report),
            "LowestCell": _place("C", report.cells_v.lowest_at, layout.cells),
            "HighestCell": _place("C", report.cells_v.highest_at, layout.cells),
            "ColdestProbe": _place("T", report.cells_c.lowest_at, layout.probes),
            "HottestProbe": _place("T", report.cells_c.highest_at, layout.probes),
            "Energy": {"charged_kwh": report.charged_wh / 1000, "discharged_kwh": report.discharged_wh / 1000},
            "Capacity": {"capacity_ah": report.capacity_ah},
            "Family": {"name": b"MODULAR"},
        }


def _place(letter: str, at: int, counts: Sequence[int]) -> dict[str, bytes | None]:
    module, number = place_of(at, counts)
    return {"place": f"M{module} {letter}{number}".encode() if module else None}
