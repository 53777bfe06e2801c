"""SMA's protocol for the Sunny Island: only the frames that it knows, with values in the ranges that it takes."""

from battery.config.window import VoltageRange
from dbc.catalog import FOLDER
from master.inverter.protocols.protocol import CanProtocol, Messages
from master.inverter.protocols.signals import limit_signals, measured_signals, soc_signals
from master.inverter.protocols.sma_low_voltage import NAME, sma_flags
from master.inverter.report import Report

_LOWEST_V, _HIGHEST_V, _HIGHEST_DISCHARGE_V, _MOST_A = 41.0, 63.0, 48.0, 1200.0


class SunnyIsland(CanProtocol):
    dbc = FOLDER / "sunny_island.dbc"
    name_length = 8
    holds_voltage = True

    @property
    def most_a(self) -> float:
        return _MOST_A

    def voltage_range(self) -> VoltageRange:
        return VoltageRange(_LOWEST_V, _HIGHEST_V, "a Sunny Island's range")

    def objection(self) -> str | None:
        if self.pack.lowest_v <= _HIGHEST_DISCHARGE_V + 0.05:
            return None
        key = "reconfiguration.min_v" if self.pack.reconfiguration.min_v else "limits.cell_empty_v"
        return (
            f"{key} makes the pack empty at {self.pack.lowest_v:.1f} V, but a Sunny Island takes a discharge voltage "
            f"of at most {_HIGHEST_DISCHARGE_V:g} V, and off-grid it stops at nothing else. Lower it if you can."
        )

    def periodic(self, report: Report) -> Messages:
        return {
            "Limits": limit_signals(report) | {"charge_v": max(_LOWEST_V, report.charge_v)},
            "Charge": soc_signals(report) | {"fine_soc_percent": 100 * report.soc},
            "Measurements": measured_signals(report),
            "Flags": sma_flags(report),
            "Name": {"name": (self.inverter.name or NAME).encode()},
            "Battery": {"version": 1, "capacity_ah": report.capacity_ah},
        }
