"""A log made ready for fitting: where its SOC stands at each row, and which rows to believe."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from battery.arrays import Flags, Floats
from battery.errors import InputError
from battery.lab.fitting.lag import Lag, find_lag
from battery.lab.gaps import unlogged
from battery.lab.logs import Log

ROOM_C = 25.0
COLDEST_C, HOTTEST_C = -60.0, 120.0
FIELD_LOG_ADVICE = "For a log from the field, use `bms health LOG --save-cell CELL.toml`."
SLOW_C_RATE = 1 / 8
_TAIL_C_RATE = 1 / 15
_REST_C_RATE = 1 / 200
_GLITCH_V = 0.5
# Loggers mark a missing reading with 0 V, or with their largest number.
_HIGHEST_CELL_V = 5.5
# More cells than a module has are a whole pack's, and a pack in service is seldom full or logged throughout.
_MOST_MODULE_CELLS = 32
_SURELY_FULL_V = 4.15
# Between two full charges as much must go in as came out. If the count misses by more than this, some is unlogged.
_MAX_MISCLOSURE = 0.25


@dataclass(frozen=True, eq=False)
class CellTest:
    name: str
    time_s: Floats
    interval_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats
    soc: Floats
    believed: Flags
    is_slow: bool
    efficiencies: list[float]  # of each cycle that closes
    lag: Lag = field(default_factory=Lag)  # as it was logged; `voltage_v` is rid of it
    logs_temperature: bool = True
    stated_c: float | None = None
    is_assumed_full: bool = False  # at its start, with no full charge to confirm it


def prepare(
    name: str, log: Log, capacity_ah: float, initial_soc: float | None, temperature_c: float | None = None
) -> CellTest:
    """Without `initial_soc`, SOC counts from the log's full charges, or else from a full start.

    `temperature_c` counts only for a log that has none of its own.
    """
    cells, after_gap = log.cells_v.shape[1], unlogged(log.time_s)
    if cells > _MOST_MODULE_CELLS and after_gap.any():
        raise InputError(
            f"{name}: is a log of {cells} cells with {after_gap.sum()} gap(s) of over 15 minutes, across which charge "
            f"cannot be counted. {FIELD_LOG_ADVICE}"
        )
    voltage_v = _cell_voltage(name, log)
    interval_s = np.diff(log.time_s, prepend=log.time_s[0])
    current_a = np.where(after_gap, 0.0, log.current_a)
    believed = _believed(voltage_v)
    change = current_a * interval_s / 3600 / capacity_ah
    if believed.sum() < 20 or not change.any():
        raise InputError(f"{name}: needs at least 20 rows, and some current, to fit anything")

    terminals_v = log.voltage_v / cells if cells else None
    believed_v = np.where(believed, voltage_v, np.nan)
    lag = find_lag(log.time_s, current_a, believed_v, terminals_v)
    if lag.rows:
        voltage_v = lag.undo(log.time_s, current_a, believed_v)
        believed = np.isfinite(voltage_v)

    fulls = _ends_of_full_charges(current_a / capacity_ah, np.where(believed, voltage_v, 0), change)
    starts_full = initial_soc is None and (
        not fulls or change[: fulls[0] + 1].sum() < change[: fulls[0]].clip(min=0).sum() * _MAX_MISCLOSURE
    )
    is_assumed_full = initial_soc is None and not fulls
    if cells > _MOST_MODULE_CELLS and is_assumed_full and (first_v := voltage_v[believed][0]) < _SURELY_FULL_V:
        raise InputError(
            f"{name}: is a log of {cells} cells that starts at {first_v:.2f} V and holds no full charge, so its SOC is "
            f"unknown. Say where it starts with --initial-soc. {FIELD_LOG_ADVICE}"
        )
    efficiencies = []
    anchors = [0, *fulls] if starts_full else fulls if initial_soc is None else []
    for first, last in pairwise(anchors):
        cycle = change[first + 1 : last + 1]
        closure = -cycle.clip(max=0).sum() / max(cycle.clip(min=0).sum(), 1e-9)
        efficiencies.append(float(closure))
        believed[first + 1 : last] &= abs(closure - 1) <= _MAX_MISCLOSURE
        cycle[cycle > 0] *= closure
    counted = change.cumsum()
    soc = counted + (1 - counted[anchors[0]] if initial_soc is None else initial_soc)
    _check_span(name, soc[believed], capacity_ah, f" {FIELD_LOG_ADVICE}" if cells else "")
    logged_c = _logged_temperatures(log)
    fallback_c = ROOM_C if temperature_c is None else float(temperature_c)
    return CellTest(
        name=name,
        time_s=log.time_s,
        interval_s=interval_s,
        current_a=current_a,
        voltage_v=voltage_v,
        temperature_c=np.full(len(soc), fallback_c) if logged_c is None else logged_c,
        soc=soc,
        believed=believed,
        is_slow=bool(np.percentile(np.abs(current_a[current_a != 0]), 95) < SLOW_C_RATE * capacity_ah),
        efficiencies=efficiencies,
        lag=lag,
        logs_temperature=logged_c is not None,
        stated_c=temperature_c,
        is_assumed_full=is_assumed_full,
    )


def _cell_voltage(name: str, log: Log) -> Floats:
    """A module's mean cell, which is unknown while any cell is, or a pack's median cell."""
    typical_v = float(np.nanmedian(log.cells_v if log.cells_v.size else log.voltage_v))
    if not _is_reading(np.array(typical_v)):
        raise InputError(f"{name}: its voltage of about {typical_v:.1f} V is not that of one cell")
    if not log.cells_v.size:
        return log.voltage_v
    is_read = _is_reading(log.cells_v)
    if log.cells_v.shape[1] <= _MOST_MODULE_CELLS:
        return np.where(is_read.all(axis=1), log.cells_v.mean(axis=1), np.nan)
    # While most cells are read, the marks of the others hardly move the median.
    return np.where(is_read.mean(axis=1) > 0.9, np.median(np.nan_to_num(log.cells_v), axis=1), np.nan)


def _is_reading(cell_v: Floats) -> Flags:
    return (cell_v > 0) & (cell_v < _HIGHEST_CELL_V)


def _believed(voltage_v: Floats) -> Flags:
    return _is_reading(voltage_v) & (np.abs(voltage_v - _median_of_three(voltage_v)) < _GLITCH_V)


def _median_of_three(values: Floats) -> Floats:
    padded = np.r_[values[1:2], values, values[-2:-1]] if len(values) > 1 else np.repeat(values, 3)
    return np.asarray(np.median([padded[:-2], values, padded[2:]], axis=0))


def _ends_of_full_charges(rate: Floats, voltage_v: Floats, change: Floats) -> list[int]:
    """The last row of each real charge that tails off at the log's highest voltage."""
    charging = rate > _REST_C_RATE
    if not charging.any():
        return []
    top_v = np.percentile(voltage_v[voltage_v > 0], 99.9)
    ends: list[int] = []
    counted = change.cumsum()
    for row in np.flatnonzero(charging & (rate < _TAIL_C_RATE) & (voltage_v > top_v - 0.03)).tolist():
        since = ends[-1] if ends else 0
        if counted[row] - counted[since : row + 1].min() > 0.1:
            ends.append(row)
        elif ends and counted[row] >= counted[since]:
            ends[-1] = row
    return ends


def _check_span(name: str, soc: Floats, capacity_ah: float, advice: str) -> None:
    if soc.max() > 1.05:
        raise InputError(
            f"{name}: charges to an SOC of {soc.max():.2f}. Say where it starts with --initial-soc.{advice}"
        )
    if soc.min() < -0.3:
        raise InputError(
            f"{name}: takes out {(soc.max() - soc.min()) * capacity_ah:.3g} Ah, and ends at an SOC of {soc.min():.2f}. "
            f"Check --capacity-ah ({capacity_ah:g}) and --initial-soc.{advice}"
        )


def _logged_temperatures(log: Log) -> Floats | None:
    """With the missing ones filled in. None if it has none."""
    sane = (log.temperature_c > COLDEST_C) & (log.temperature_c < HOTTEST_C)
    return np.asarray(np.interp(log.time_s, log.time_s[sane], log.temperature_c[sane])) if sane.any() else None


def check_starts(tests: list[CellTest]) -> None:
    """Logs that are all taken to be full at some row must agree on the voltage there."""
    full_v = {
        test.name: float(test.voltage_v[near_full].max())
        for test in tests
        if (near_full := test.believed & (test.soc > 0.99)).any()
    }
    for name, volts in full_v.items():
        if volts < max(full_v.values()) - 0.3:
            raise InputError(
                f"{name}: is at {volts:.2f} V where it should be full, but another log at "
                f"{max(full_v.values()):.2f} V. "
                "Say where it starts with --initial-soc."
            )
