"""The protocol of Sungrow's SBR batteries. Its frames are named by their ids here, as most come under two or three."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field

from battery.config.inverter import Inverter
from battery.config.settings import Settings
from battery.config.window import VoltageRange
from bus.frame import Frame
from dbc.catalog import FOLDER, load_dbc
from master.inverter.protocols.claimed_modules import ClaimedModule, ModuleKind, claimed_modules
from master.inverter.protocols.protocol import Burst, CanProtocol, Heard
from master.inverter.protocols.schedule import Schedule
from master.inverter.protocols.signals import (
    cell_temperature_signals,
    cell_voltage_signals,
    fixed_limit_signals,
    in_parts,
    left_and_full,
    place_of,
    serial_digits,
    soc_signals,
)
from master.inverter.report import Extremes, Report

_Values = dict[int, list[dict[str, Any]]]  # by id, the signals of each frame that it has

_MODULE, _MODULE_WH, _MODULE_W = ModuleKind(2, 8, 54.0, 73.0), 3200, 1920
_HEAD, _TAIL = (0x402, 0x500, 0x401), (0x512, *range(0x501, 0x507))
_STARTING = (*_HEAD, 0x007, 0x008, 0x009, 0x00A, 0x00B, 0x00D, 0x00E, *_TAIL)
_RUNNING = (
    *_HEAD,
    *range(0x000, 0x007), *range(0x013, 0x01F),
    *range(0x700, 0x707), *range(0x713, 0x71A),
    0x70F, *range(0x71A, 0x71F),
    *_TAIL,
)  # fmt: skip
_SELDOM = {"identity": (0x707, 0x708, 0x709, 0x70A, 0x70B, 0x70D, 0x70E), "serials": (0x71F,)}
# Ids that have the layout of an earlier one.
_LAYOUT_OF = dict.fromkeys((0x512, 0x700, 0x709), 0x401) | dict.fromkeys(range(0x716, 0x719), 0x715)
_LAYOUT_OF |= dict.fromkeys(range(0x71C, 0x71F), 0x71B) | dict.fromkeys(range(0x102, 0x107), 0x100)
_MODBUS_ID, _MODBUS_UNIT = 0x1E0, 1
# In 0.01 %, the SOC for cut-off, emergency charge and idle.
_REGISTERS = dict(enumerate((500, 0, 300, 0, 200, 0), 0x4DE2))


class SungrowSettings(Settings):
    modules: int | None = Field(None, ge=_MODULE.fewest, le=_MODULE.most)


class Sungrow(CanProtocol):
    dbc = FOLDER / "sungrow.dbc"
    Settings = SungrowSettings
    is_high_voltage = True
    bitrate = 250_000
    heartbeat = None
    is_prompt = True
    quiet_s, silence_s = 180.0, 240.0  # it pauses for over a minute

    def __init__(self, inverter: Inverter) -> None:
        super().__init__(inverter)
        self._is_running, self._seldom = False, Schedule({"identity": 10, "serials": 60})

    @cached_property
    def modules(self) -> int:
        return self.settings.modules or _MODULE.count_for(self.pack)

    @cached_property
    def _names(self) -> dict[int, str]:
        return {message.frame_id: name for name, message in self.messages.items()}

    def prepare(self) -> None:
        from master.inverter.modbus import ModbusServer

        self._modbus = ModbusServer(_MODBUS_UNIT, {})

    def voltage_range(self) -> VoltageRange:
        return _MODULE.voltage_range(self.modules)

    def repeats(self) -> Iterator[tuple[str, str, int]]:
        names = {message.frame_id: message.name for message in load_dbc(self.dbc).messages}
        for frame_id in sorted({*_STARTING, *_RUNNING, *_LAYOUT_OF} - names.keys()):
            layout = _LAYOUT_OF.get(frame_id) or _LAYOUT_OF.get(_source(frame_id), _source(frame_id))
            yield names[layout], f"{names[layout]}{frame_id:03X}", frame_id

    def answer(self, heard: list[Heard], report: Report) -> Burst:
        pieces: Burst = []
        for frame in heard:
            if frame.message in ("Clock", "Search", "Run", "RunToo"):
                self._is_running = frame.message.startswith("Run")
            elif frame.message == "Modbus" and (reply := self._modbus.answer(frame.data, lambda: _REGISTERS)):
                pieces = [Frame(_MODBUS_ID, reply[start : start + 8]) for start in range(0, len(reply), 8)]
        return pieces

    def periodic(self, report: Report) -> Burst:
        frame_ids = list(_RUNNING if self._is_running else _STARTING)
        if self._is_running:
            frame_ids += [frame_id for group in self._seldom.due(report) for frame_id in _SELDOM[group]]
        values = self._of_the_pack(report) | self._identity() | self._of_the_modules(report)
        end = "full" if report.charge_a == 0 else "empty" if report.discharge_a == 0 else "none"
        values[0x005] = [values[0x705][0] | {"end": end if report.is_closed else "none"}]
        values[0x504] = [values[0x704][0] | {"current_a": -report.current_a}]
        return [
            (self._names[frame_id], signals)
            for frame_id in frame_ids
            for signals in values.get(frame_id) or values[_source(frame_id)]
        ]

    def _of_the_pack(self, report: Report) -> _Values:
        left_wh, full_wh = left_and_full(report, report.full_ah * self.pack.nominal_v, 65_535)
        state = {"state": "run" if report.is_willing else "standby", "end": "none", "constant": 1}
        return {
            **{frame_id: [{}] for frame_id in (0x401, 0x512, 0x700, 0x709)},
            0x402: [_constant("00 00 55")],
            0x500: [_constant("01 01 03 FF 00 01 00") | {"soc_percent": 100 * report.soc}],
            0x701: [fixed_limit_signals(report, self.pack)],
            0x702: [soc_signals(report) | {"left_wh": left_wh, "full_wh": full_wh}],
            0x703: [{"charged_wh": report.charged_wh, "discharged_wh": report.discharged_wh}],
            0x704: [
                {"voltage_v": report.voltage_v, "current_a": report.current_a}
                | {"again_v": report.voltage_v, "hottest_c": report.cells_c.highest}
            ],
            0x705: [state | {"model": 8420 + self.modules, "voltage_v": report.voltage_v}],
            0x706: [cell_temperature_signals(report) | cell_voltage_signals(report)],
        }

    def _identity(self) -> _Values:
        count, digits = self.modules, serial_digits(self.pack)
        dates = bytes.fromhex("3F 7A 6F 01") * count
        return {
            0x707: [_constant("30 00 00 01") | {"rated_wh": _MODULE_WH * count, "modules": count}],
            0x708: in_parts(f"S{digits}\0\0S"),
            0x70A: in_parts("SUNGROW\0BRXXX"),
            0x70B: [{"text": b"SBRXXX"}],
            0x70D: [_constant("0F 00 00 00 0F")],
            0x70E: [_constant("07 00 0F")],
            0x719: [_constant("02")],
            0x71A: [{"kinds": b"\x44" * count}],
            **{0x71B + pair: [{"dates": dates[8 * pair :]}] for pair in range(4)},
            0x71F: [
                {"module": module, "part": part["part"] + 1, "text": part["text"]}
                for module in range(1, count + 1)
                for part in in_parts(f"EM032D{serial_digits(self.pack, module)}DF", 6)
            ],
        }

    def _of_the_modules(self, report: Report) -> _Values:
        modules, power_w = claimed_modules(report, self.modules), _MODULE_W * self.modules
        absent = _MODULE.most - self.modules
        socs = [10_000 * report.soc] * self.modules + [0] * (absent + 1)
        details = [(5000, power_w, power_w), (0, 0, 0), (0x2070, 0, 0x0992), (0x1DFD, 0, 0x26CE), (0x060C, 0, 0)]
        ends_v = [(module.cells_v.min(), module.cells_v.max()) for module in modules] + [(0, 0)] * absent
        return {
            0x70F: [
                {"part": part, "first": first, "second": second, "third": third}
                for part, (first, second, third) in enumerate([*details, socs[:3], socs[3:6], socs[6:]])
            ],
            0x713: [_places(modules, "probes_c", "coldest", "hottest", "probe", "c")],
            0x714: [_places(modules, "cells_v", "lowest", "highest", "cell", "v")],
            **{
                0x715 + pair: [
                    {"lowest_v_1": one[0], "highest_v_1": one[1], "lowest_v_2": two[0], "highest_v_2": two[1]}
                ]
                for pair, (one, two) in enumerate(zip(ends_v[::2], ends_v[1::2], strict=True))
            },
        }


def _source(frame_id: int) -> int:
    """The id from 700 on that this one repeats."""
    return 0x700 | frame_id & 0xFF


def _constant(text: str) -> dict[str, Any]:
    return {"constant": bytes.fromhex(text)}


def _places(modules: list[ClaimedModule], key: str, low: str, high: str, part: str, unit: str) -> dict[str, Any]:
    """The extremes of one of the modules' readings, each with its place."""
    rows = [getattr(module, key) for module in modules]
    found, counts, signals = Extremes.of(np.concatenate(rows)), list(map(len, rows)), dict[str, Any]()
    for name, value, at in ((low, found.lowest, found.lowest_at), (high, found.highest, found.highest_at)):
        module, number = place_of(at, counts)
        signals |= {f"{name}_{unit}": value, f"{name}_module": module, f"{name}_{part}": number}
    return signals
