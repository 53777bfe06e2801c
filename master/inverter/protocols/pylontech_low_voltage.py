"""Pylontech's protocol for 48 V batteries, which most low-voltage inverters speak."""

from pathlib import Path

from dbc.catalog import FOLDER
from master.inverter.protocols.protocol import CanProtocol, Messages
from master.inverter.protocols.signals import (
    as_text,
    cell_temperature_signals,
    cell_voltage_signals,
    limit_signals,
    measured_signals,
    soc_signals,
)
from master.inverter.report import Report

_NAME = "PYLON"


class Pylontech(CanProtocol):
    dbc = FOLDER / "pylontech.dbc"
    dialects = ("sol_ark", "luxpower")
    names_every_signal = False
    name_length = 8
    holds_voltage = True

    def dbc_in_dialect(self) -> Path:
        return FOLDER / f"{self.inverter.dialect or 'pylontech'}.dbc"

    def periodic(self, report: Report) -> Messages:
        messages, capacity = pylontech(report, self.inverter.name or _NAME), {"capacity_ah": report.online_ah}
        if self.inverter.dialect == "sol_ark":
            messages["Capacity"] = capacity
        elif self.inverter.dialect == "luxpower":
            messages["Charge"] |= cell_voltage_signals(report)
            messages["Measurements"] |= cell_temperature_signals(report)
            messages["Flags"] |= capacity
            messages["Requests"] |= {"cycles": report.cycles}
        return messages


def pylontech(report: Report, name: str = _NAME) -> Messages:
    flags = {flag.removesuffix("_charging"): True for flag in report.flags()}
    named = {"overvoltage", "undervoltage", "hot", "cold", "discharge_current", "charge_current"}
    system = any(kind.removesuffix("_charging") not in named for kind in report.alarms)
    return {
        "Limits": limit_signals(report),
        "Charge": soc_signals(report),
        "Measurements": measured_signals(report),
        "Flags": flags | {"alarm_system": system, "batteries": report.strings, "mark": as_text("PN")},
        "Requests": {
            "may_charge": report.charge_a > 0,
            "may_discharge": report.discharge_a > 0,
            "force_charge": report.wants_forced_charge,
            "full_charge": report.wants_full_charge,
        },
        "Name": {"name": as_text(name.ljust(8))},
    }
