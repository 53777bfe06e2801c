"""Pylontech's high-voltage protocol, in which the inverter asks and the battery answers."""

import copy
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from cantools.database.can import Message
from cantools.database.conversion import BaseConversion

from battery.config.inverter import HighVoltage
from dbc.catalog import FOLDER
from dbc.inverters import Values
from dbc.records import PackLimits
from master.inverter.protocols.protocol import CanProtocol, Heard, Messages
from master.inverter.protocols.signals import (
    as_text,
    limit_signals,
    measured_signals,
    soc_signals,
    temperature_extremes,
    voltage_extremes,
)
from master.inverter.report import Report

_NAME = "PYLONTECH"
# All three take the standard form, in which the discharge limit is negative.
_DIALECTS: dict[str | None, dict[str, Any]] = {
    "deye": {"discharge_limit": "negative"},
    "sofar": {"discharge_limit": "negative", "address": 1},
    "ferroamp": {"discharge_limit": "negative", "address": 1},
}


class PylontechHighVoltage(CanProtocol):
    dbc = FOLDER / "pylontech_hv.dbc"
    dialects = ("deye", "sofar", "ferroamp")
    names_every_signal = False
    name_length = 16
    heartbeat = "Query"
    is_high_voltage = True
    poll_s = 1.0

    @cached_property
    def points(self) -> HighVoltage:
        """The dialect's, and over them those that the pack file gives."""
        given = self.inverter.hv.model_dump(exclude_unset=True)
        return HighVoltage(**_DIALECTS.get(self.inverter.dialect, {}) | given)

    @property
    def ignores_zero_limits(self) -> bool:
        return self.inverter.dialect == "deye"

    def repeats(self) -> Iterator[tuple[str, str, int]]:
        if self.inverter.dialect == "deye":
            yield from (("Name1", "StateName1", 0x42E0), ("Name2", "StateName2", 0x42F0))

    def heard(self) -> list[Message]:
        return [self.messages["Query"], *([self.messages["IgnoreLostLink"]] if self.inverter.dialect else [])]

    def in_dialect(self, message: Message) -> Message:
        message, dialect = copy.deepcopy(message), self.points
        if message.name != "Query":
            message.frame_id += dialect.address
        for signal in message.signals:
            if signal.unit == "A" and not dialect.current_offset:
                signal.conversion, signal.is_signed = BaseConversion.factory(signal.scale), True
                signal.minimum, signal.maximum = -3276.8, 3276.7
            if signal.length == 16 and dialect.byte_order == "big":
                signal.byte_order, signal.start = "big_endian", signal.start + 7
        message.refresh()
        return message

    def answer(self, heard: list[Heard], report: Report) -> Messages:
        groups, is_deye = {frame.get("group") for frame in heard}, self.inverter.dialect == "deye"
        equipment = pylontech_hv_equipment(report, self.inverter.name or ("Deye" if is_deye else _NAME))
        messages = pylontech_hv(report, self.points) if "state" in groups else {}
        if messages and is_deye:
            messages |= {"StateName1": equipment["Name1"], "StateName2": equipment["Name2"]}
        if any(frame.message == "IgnoreLostLink" for frame in heard):
            messages["WillIgnoreLostLink"] = {"answer": "no"}  # only `inverter.silence_s` decides that
        return messages | equipment if "equipment" in groups else messages

    def limits_in(self, values: Values) -> PackLimits:
        sign = -1 if self.points.discharge_limit == "negative" else 1
        return PackLimits(values["charge_a"], sign * values["discharge_a"], values["charge_v"])


def pylontech_hv(report: Report, dialect: HighVoltage) -> Messages:
    current_a = report.current_a if dialect.positive == "charge" else -report.current_a
    discharge_a = report.discharge_a if dialect.discharge_limit == "positive" else -report.discharge_a
    return {
        "Measurements": measured_signals(report) | soc_signals(report) | {"current_a": current_a},
        "Limits": limit_signals(report) | {"discharge_a": discharge_a},
        "CellVoltages": voltage_extremes(report.cells_v),
        "CellTemperatures": temperature_extremes(report.cells_c),
        "Flags": report.flags()
        | {f"fault_{kind}": True for kind in report.alarms}
        | {"state": report.flow if report.connected else "sleep", "cycles": report.cycles}
        | {"force_charge": report.wants_forced_charge, "balance_request": report.wants_full_charge},
        "ModuleVoltages": voltage_extremes(report.modules_v),
        "ModuleTemperatures": temperature_extremes(report.modules_c),
        "Permissions": {
            "charge": "allowed" if report.charge_a > 0 else "forbidden",
            "discharge": "allowed" if report.discharge_a > 0 else "forbidden",
        },
        "FurtherFaults": {},
    }


def pylontech_hv_equipment(report: Report, name: str = _NAME) -> Messages:
    in_series = report.modules // report.strings
    layout = {"modules": in_series, "cells_per_module": report.cells_per_module, "capacity_ah": report.capacity_ah}
    return {
        "Versions": {"hardware": 1, "software": 1},
        "Layout": layout
        | {"cells": report.cells_per_string or in_series * report.cells_per_module}
        | {"voltage_v": (report.charge_v + report.discharge_v) / 2},
        "Name1": {"name": as_text(name[:8])},
        "Name2": {"name": as_text(name[8:])},
    }
