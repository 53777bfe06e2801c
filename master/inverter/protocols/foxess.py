"""The protocol of FoxESS's HV2600 and ECS batteries: a later form of SolaX's, with no command for the contactors."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from pydantic import Field

from battery.config.inverter import Inverter
from battery.config.settings import Settings
from battery.config.window import VoltageRange
from dbc.catalog import FOLDER
from master.inverter.protocols.claimed_modules import claimed_modules
from master.inverter.protocols.protocol import Burst, CanProtocol, Heard, Messages
from master.inverter.protocols.solax import data_set, serials, whole_requests
from master.inverter.report import Report

_MOST_MODULES, _USUAL_MODULE_V, _MOST_MODULE_V = 8, 50.0, 65.5
_VOLTAGE_FRAMES, _CELLS_PER_FRAME, _PROBES_PER_MODULE = 36, 4, 8
_CONTROLLER, _MODULE = {"type": 0x52, "firmware": 0x12, "whose": 1}, {"type": 0x84, "firmware": 0x1F}


class FoxessSettings(Settings):
    modules: int | None = Field(None, ge=1, le=_MOST_MODULES)


class Foxess(CanProtocol):
    dbc = FOLDER / "foxess.dbc"
    Settings = FoxessSettings
    is_high_voltage = True
    bitrate = 500_000
    heartbeat = "Request"
    is_prompt = True
    poll_s = 1.0

    def __init__(self, inverter: Inverter) -> None:
        super().__init__(inverter)
        self._polls = 0

    @cached_property
    def modules(self) -> int:
        top_v = min(self.pack.full_v, self.pack.reconfiguration.max_v or math.inf)
        usual = round(self.pack.nominal_v * top_v / self.pack.full_v / _USUAL_MODULE_V)
        return self.settings.modules or min(_MOST_MODULES, max(usual, math.ceil(top_v / _MOST_MODULE_V)))

    def voltage_range(self) -> VoltageRange:
        """No window is known, but a module's frame holds only so much."""
        reason = f"shown as {self.modules} module(s) of about {_USUAL_MODULE_V:g} V"
        return VoltageRange(0.0, self.modules * _MOST_MODULE_V, reason)

    def repeats(self) -> Iterator[tuple[str, str, int]]:
        for module in range(1, _MOST_MODULES):
            yield "Module", _nth("Module", module), 0x0C05 + module
            yield "Temperatures", _nth("Temperatures", module), 0x0D21 + 8 * module
        for frame in range(1, _VOLTAGE_FRAMES):
            yield "Voltages", _nth("Voltages", frame), 0x0C1D + 4 * frame

    def answer(self, heard: list[Heard], report: Report) -> Burst:
        requests, messages = whole_requests(heard), Messages()
        subjects = {request["subject"] for request in requests if request["kind"] == "poll"}
        for subject, describe in (
            ("pack", self._data),
            ("modules", self._modules),
            ("voltages", self._voltages),
            ("temperatures", self._temperatures),
        ):
            if subject in subjects:
                messages |= describe(report)
        wants_serials = any(request["kind"] == "serials" for request in requests)
        return [*messages.items(), *(serials(self.pack, self.modules, 15) if wants_serials else [])]

    def _data(self, report: Report) -> Messages:
        slot, self._polls = self._polls % (self.modules + 1), self._polls + 1
        state = {"working": (1 << self.modules) - 1, "modules": self.modules, "closed": report.is_closed}
        versions = {"fault": "yes" if report.alarms else "no"} | (
            _MODULE | {"whose": slot << 4} if slot else _CONTROLLER
        )
        flowing = "charging" if report.flow == "charge" else "discharging"
        status = {
            "error": "module_lost" if "link" in report.alarms else "none",
            "state": "error" if report.alarms else flowing if report.is_closed else "offline",
        }
        return data_set(report, self.pack, state, versions) | {"Status": status}

    def _modules(self, report: Report) -> Messages:
        """In series, so each carries the whole current. Those that are not there are all zeros, which is -50 °C."""
        absent = {"current_a": 0, "hottest_c": -50, "coldest_c": -50, "soc_percent": 0, "constant": 0, "module_v": 0}
        present = [
            {"current_a": report.current_a, "hottest_c": module.probes_c.max(), "coldest_c": module.probes_c.min()}
            | {"soc_percent": 100 * report.soc, "constant": 0x0A, "module_v": report.voltage_v / self.modules}
            for module in claimed_modules(report, self.modules)
        ]
        return {_nth("Module", n): present[n] if n < self.modules else absent for n in range(_MOST_MODULES)}

    def _voltages(self, report: Report) -> Messages:
        """The places beyond the pack's cells hold their mean, since 0 V could pass for a dead cell."""
        cells_v = claimed_modules(report, 1)[0].cells_v
        places_v = np.full(_VOLTAGE_FRAMES * _CELLS_PER_FRAME, cells_v.mean())
        places_v[: len(cells_v)] = cells_v[: len(places_v)]
        return {
            _nth("Voltages", frame): {f"cell_v_{n}": cell_v for n, cell_v in enumerate(row, 1)}
            for frame, row in enumerate(places_v.reshape(_VOLTAGE_FRAMES, -1).tolist())
        }

    def _temperatures(self, report: Report) -> Messages:
        groups = claimed_modules(report, self.modules * _PROBES_PER_MODULE)
        rows_c = np.reshape([group.probes_c.max() for group in groups], (self.modules, -1)).tolist()
        return {
            _nth("Temperatures", module): {f"probe_c_{n}": probe_c for n, probe_c in enumerate(row, 1)}
            for module, row in enumerate(rows_c)
        }


def _nth(message: str, index: int) -> str:
    return f"{message}{index + 1}" if index else message
