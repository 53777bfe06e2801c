"""SMA's protocol for the Sunny Island, with Victron's further frames."""

from battery.model.cell import KELVIN
from dbc.catalog import FOLDER
from master.inverter.protocols.protocol import CanProtocol, Messages
from master.inverter.protocols.signals import (
    as_text,
    limit_signals,
    measured_signals,
    soc_signals,
    voltage_extremes,
)
from master.inverter.report import Report

_SMA_KINDS = "general overvoltage undervoltage hot cold hot_charging cold_charging discharge_current charge_current"
_SMA_KINDS += " contactor short internal imbalance"
NAME = "MODBMS"
GX_SILENCE_S = 600.0  # a Victron GX device takes minutes to restart or update itself


class Sma(CanProtocol):
    dbc = FOLDER / "sma.dbc"
    names_every_signal = False
    name_length = 8
    holds_voltage = True
    silence_s = GX_SILENCE_S

    def periodic(self, report: Report) -> Messages:
        return sma(report, self.inverter.name or NAME)


def sma(report: Report, name: str = NAME) -> Messages:
    return {
        "Limits": limit_signals(report),
        "Charge": soc_signals(report) | {"fine_soc_percent": 100 * report.soc},
        "Measurements": measured_signals(report) | {"cycles": report.cycles},
        "Flags": sma_flags(report),
        "Name": {"name": as_text(name.ljust(8))},
        "Battery": {"capacity_ah": report.capacity_ah, "version": 1},
        "Modules": module_counts(report),
        "Cells": voltage_extremes(report.cells_v) | kelvin_signals(report),
        "Capacity": {"capacity_ah": report.capacity_ah},
    }


def sma_flags(report: Report) -> dict[str, object]:
    flags: dict[str, object] = {}
    for level, kinds in (("alarm", report.alarms), ("warning", report.warnings)):
        unnamed = kinds - set(_SMA_KINDS.split())
        raised = kinds | ({"general"} if kinds else set()) | ({"internal"} if unnamed else set())
        flags |= {f"{level}_{kind}": "raised" if kind in raised else "clear" for kind in _SMA_KINDS.split()}
    return flags


def module_counts(report: Report) -> dict[str, int]:
    return {
        "online": report.modules_heard,
        "blocking_charge": report.modules_heard if report.charge_a == 0 else 0,
        "blocking_discharge": report.modules_heard if report.discharge_a == 0 else 0,
        "offline": report.modules - report.modules_heard,
    }


def kelvin_signals(report: Report) -> dict[str, float]:
    return {"coldest_k": report.cells_c.lowest + KELVIN, "hottest_k": report.cells_c.highest + KELVIN}
