"""Growatt's high-voltage protocol, for the SPH series."""

from collections.abc import Iterator

from battery.config.inverter import Inverter
from dbc.catalog import FOLDER
from master.inverter.protocols.protocol import CanProtocol, Heard, Messages
from master.inverter.protocols.signals import (
    cell_voltage_signals,
    chemistry,
    in_parts,
    left_and_full,
    place_of,
    serial_digits,
    soc_signals,
)
from master.inverter.report import Report

_MAKER, _MOST_A = b"GT", 300.0
_EMPTY = {f"Empty{frame_id:X}": frame_id for frame_id in (*range(0x3250, 0x32A0, 0x10), 0x3F00)}


class GrowattHighVoltage(CanProtocol):
    dbc = FOLDER / "growatt_hv.dbc"
    is_high_voltage = True
    bitrate = 500_000
    heartbeat = None
    is_prompt = True

    def __init__(self, inverter: Inverter) -> None:
        super().__init__(inverter)
        self._has_begun, self._rounds = False, 0

    @property
    def most_a(self) -> float:
        return _MOST_A

    def repeats(self) -> Iterator[tuple[str, str, int]]:
        return (("Empty", name, frame_id) for name, frame_id in _EMPTY.items())

    def answer(self, heard: list[Heard], report: Report) -> Messages:
        self._has_begun = True
        return {}

    def periodic(self, report: Report) -> Messages:
        if not self._has_begun:
            return {}
        pack, layout, cells_v, cells_c = self.pack, self.pack.layout, report.cells_v, report.cells_c
        serial, self._rounds = in_parts(f"\0MODBMS{serial_digits(pack)}")[self._rounds % 3], self._rounds + 1
        left_ah, full_ah = left_and_full(report, report.full_ah, 655.35)
        highest, lowest = place_of(cells_v.highest_at, layout.cells), place_of(cells_v.lowest_at, layout.cells)
        hottest, coldest = place_of(cells_c.highest_at, layout.probes), place_of(cells_c.lowest_at, layout.probes)
        cells = {"cells": layout.cells_per_string}
        return {
            "Limits": growatt_limits(report)
            | {"constant": 0x30, "forbids_charge": report.charge_a == 0, "forbids_discharge": report.discharge_a == 0},
            "Flags": self.flags(report),
            "Measurements": growatt_measurements(report),
            "Capacity": {"left_ah": left_ah, "full_ah": full_ah, "maker": _MAKER, "cycles": report.cycles},
            "Layout": {"discharge_v": report.discharge_v, "temperature_c": report.temperature_c}
            | {"modules": layout.modules_per_string, **cells},
            "VoltagePlaces": {"highest_module": highest[0], "highest_cell": highest[1]}
            | {"lowest_module": lowest[0], "lowest_cell": lowest[1], "coldest_c": cells_c.lowest},
            "TemperaturePlaces": {"hottest_module": hottest[0], "hottest_probe": hottest[1]}
            | {"coldest_module": coldest[0], "coldest_probe": coldest[1], "constant": 50},
            "Packs": {"maker": _MAKER, "strings": report.strings, **cells},
            "Cells": {"chemistry": chemistry(pack)} | cell_voltage_signals(report),
            "Versions": {"maker": _MAKER, "hardware": 1, "cell_full_v": pack.limits.cell_full_v},
            "Empty": {},
            "Rating": {"rated_kwh": pack.rated_wh / 1000},
            "Serial": serial,
            "Energy": {"pack": 1, "discharged_kwh": report.discharged_wh / 1000}
            | {"pack_again": 1, "charged_kwh": report.charged_wh / 1000},
            **{name: {} for name in _EMPTY},
        }


def growatt_limits(report: Report) -> dict[str, object]:
    """What both of Growatt's protocols have in the message `Limits`."""
    limits = {"charge_v": report.charge_v, "charge_a": report.charge_a, "discharge_a": report.discharge_a}
    return {**limits, "state": report.flow, "fault": bool(report.alarms), "balancing": report.is_balancing}


def growatt_measurements(report: Report) -> dict[str, object]:
    readings = {"voltage_v": report.voltage_v, "current_a": report.current_a, "hottest_c": report.cells_c.highest}
    return {**readings, **soc_signals(report)}
