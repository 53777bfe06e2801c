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


class Sma(CanProtocol):
    dbc = FOLDER / "sma.dbc"
    names_every_signal = False
    holds_voltage = True

    def periodic(self, report: Report) -> Messages:
        return sma(report)


def sma(report: Report) -> Messages:
    flags: dict[str, object] = {}
    for level, kinds in (("alarm", report.alarms), ("warning", report.warnings)):
        unnamed = kinds - set(_SMA_KINDS.split())
        raised = kinds | ({"general"} if kinds else set()) | ({"internal"} if unnamed else set())
        flags |= {f"{level}_{kind}": "raised" if kind in raised else "clear" for kind in _SMA_KINDS.split()}
    cells_v, cells_c = report.cells_v, report.cells_c
    return {
        "Limits": limit_signals(report),
        "Charge": soc_signals(report) | {"fine_soc_percent": 100 * report.soc},
        "Measurements": measured_signals(report) | {"cycles": report.cycles},
        "Flags": flags,
        "Name": {"name": as_text("MODBMS  ")},
        "Battery": {"capacity_ah": report.capacity_ah, "version": 1},
        "Modules": {
            "online": report.modules_heard,
            "blocking_charge": report.modules_heard if report.charge_a == 0 else 0,
            "blocking_discharge": report.modules_heard if report.discharge_a == 0 else 0,
            "offline": report.modules - report.modules_heard,
        },
        "Cells": voltage_extremes(cells_v)
        | {"coldest_k": cells_c.lowest + KELVIN, "hottest_k": cells_c.highest + KELVIN},
        "Capacity": {"capacity_ah": report.capacity_ah},
    }
