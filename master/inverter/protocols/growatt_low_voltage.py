"""Growatt's protocol for 48 V batteries, in which the inverter asks each second."""

from dbc.catalog import FOLDER
from master.inverter.protocols.growatt_high_voltage import growatt_limits, growatt_measurements
from master.inverter.protocols.protocol import CanProtocol, Heard, Messages
from master.inverter.protocols.signals import chemistry, left_and_full, voltage_extremes
from master.inverter.report import Report


class GrowattLowVoltage(CanProtocol):
    dbc = FOLDER / "growatt_lv.dbc"
    bitrate = 500_000
    heartbeat = "Query"
    is_prompt = True
    poll_s = 1.0

    def answer(self, heard: list[Heard], report: Report) -> Messages:
        may_charge, may_discharge = report.charge_a > 0, report.discharge_a > 0
        left_ah, full_ah = left_and_full(report, report.full_ah, 655.35)
        spread_v = report.cells_v.highest - report.cells_v.lowest
        return {
            "Limits": growatt_limits(report)
            | {"charge_on": may_charge, "discharge_on": may_discharge}
            | {"terminals_open": not report.is_live, "parallel": report.strings > 1},
            "Flags": self.flags(report)
            | {"strings": report.strings, "maker": 0xAABB, "cells": report.cells_per_string},
            "Measurements": growatt_measurements(report),
            "Capacity": {"left_ah": left_ah, "full_ah": full_ah, "spread_v": spread_v, "cycles": report.cycles},
            "Requests": voltage_extremes(report.cells_v)
            | {"may_charge": may_charge, "may_discharge": may_discharge}
            | {"force_charge": report.wants_forced_charge, "chemistry": chemistry(self.pack)},
            "Versions": {"maker": b"GT", "hardware": 1, "software": 1},
            "Update": {},
        }
