"""Groups of signals that several protocols name alike."""

from typing import Any

from master.inverter.report import Extremes, Report


def limit_signals(report: Report) -> dict[str, Any]:
    return {key: getattr(report, key) for key in ("charge_v", "charge_a", "discharge_a", "discharge_v")}


def soc_signals(report: Report) -> dict[str, Any]:
    return {"soc_percent": 100 * report.soc, "soh_percent": 100 * report.soh}


def measured_signals(report: Report) -> dict[str, Any]:
    return {key: getattr(report, key) for key in ("voltage_v", "current_a", "temperature_c")}


def voltage_extremes(extremes: Extremes) -> dict[str, Any]:
    return dict(zip(("lowest_v", "highest_v", "lowest_at", "highest_at"), extremes, strict=True))


def temperature_extremes(extremes: Extremes) -> dict[str, Any]:
    return dict(zip(("coldest_c", "hottest_c", "coldest_at", "hottest_at"), extremes, strict=True))


def as_text(text: str) -> int:
    return int.from_bytes(text.encode(), "little")
