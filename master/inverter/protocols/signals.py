"""Groups of signals that several protocols name alike."""

import zlib
from collections.abc import Sequence
from typing import Any

from battery.config.pack import Pack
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


def in_parts(text: str, size: int = 7) -> list[dict[str, Any]]:
    """For a message with the signals `part` and `text`."""
    starts = range(0, len(text), size)
    return [{"part": part, "text": text[start : start + size].encode()} for part, start in enumerate(starts)]


def fixed_limit_signals(report: Report, pack: Pack) -> dict[str, Any]:
    """For an inverter that takes the voltages as the battery's ends, and faults or forces a current beyond them."""
    lowest_v, highest_v = fixed_ends_v(pack)
    return {
        "highest_v": highest_v,
        "lowest_v": lowest_v,
        "charge_a": report.charge_a,
        "discharge_a": report.discharge_a,
    }


def fixed_ends_v(pack: Pack) -> tuple[float, float]:
    """The pack stays inside them whatever is bypassed. They lie at the alert levels, where no window is narrower."""
    alert, window, allowed = pack.limits.alert, pack.window, pack.protocol_range
    highest_v = min(pack.layout.cells_per_string * alert.cell_max_v, window.max_v or allowed.max_v)
    return window.min_v or max(pack.fewest_cells * alert.cell_min_v, allowed.min_v), highest_v


def cell_voltage_signals(report: Report) -> dict[str, Any]:
    return {"highest_v": report.cells_v.highest, "lowest_v": report.cells_v.lowest}


def cell_temperature_signals(report: Report) -> dict[str, Any]:
    return {"hottest_c": report.cells_c.highest, "coldest_c": report.cells_c.lowest}


def left_and_full(report: Report, full: float, most: float) -> tuple[float, float]:
    """Of a charge or an energy. Where the field cannot hold the whole pack, the two keep their ratio."""
    return report.soc * min(full, most), min(full, most)


def place_of(at: int, counts: Sequence[int]) -> tuple[int, int]:
    """The module and the place in it, of a place in the whole pack. All count from 1, and 0 is unknown."""
    for module, count in enumerate(counts, 1):
        if 0 < at <= count:
            return module, at
        at -= count
    return 0, 0


def chemistry(pack: Pack) -> str:
    """The nearest of the three that inverters know."""
    cell_v = pack.nominal_v / pack.layout.cells_per_string
    return "lto" if cell_v < 2.8 else "lfp" if cell_v < 3.45 else "nmc"


def serial_digits(pack: Pack, module: int = 0) -> str:
    """Ten of them. They follow from the pack's name, since an inverter must meet the same number at each start."""
    return f"{zlib.crc32(f'{module} {pack.name}'.encode()):010d}"
