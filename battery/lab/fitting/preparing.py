"""A log made ready for fitting: where its SOC stands at each row, and which rows to believe."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from battery.arrays import Flags, Floats
from battery.errors import InputError
from battery.lab.gaps import unlogged
from battery.lab.logs import Log

ROOM_C = 25.0
SLOW_C_RATE = 1 / 8
_TAIL_C_RATE = 1 / 15
_REST_C_RATE = 1 / 200
_GLITCH_V = 0.5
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


def prepare(name: str, log: Log, capacity_ah: float, initial_soc: float | None) -> CellTest:
    """Without `initial_soc`, SOC counts from the log's full charges, or else from a full start."""
    voltage_v = log.cells_v.mean(axis=1) if log.cells_v.size else log.voltage_v
    if not 0 < (typical_v := float(np.nanmedian(voltage_v))) < 5.5:
        raise InputError(f"{name}: its voltage of about {typical_v:.1f} V is not that of one cell")
    interval_s = np.diff(log.time_s, prepend=log.time_s[0])
    current_a = np.where(unlogged(log.time_s), 0.0, log.current_a)
    believed = np.abs(voltage_v - _median_of_three(voltage_v)) < _GLITCH_V
    change = current_a * interval_s / 3600 / capacity_ah
    if believed.sum() < 20 or not change.any():
        raise InputError(f"{name}: needs at least 20 rows, and some current, to fit anything")

    fulls = _ends_of_full_charges(current_a / capacity_ah, np.where(believed, voltage_v, 0), change)
    starts_full = initial_soc is None and (
        not fulls or change[: fulls[0] + 1].sum() < change[: fulls[0]].clip(min=0).sum() * _MAX_MISCLOSURE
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
    _check_span(name, soc[believed], capacity_ah)
    temperature_c = _filled(log.temperature_c, log.time_s)
    is_slow = bool(np.percentile(np.abs(current_a[current_a != 0]), 95) < SLOW_C_RATE * capacity_ah)
    return CellTest(
        name, log.time_s, interval_s, current_a, voltage_v, temperature_c, soc, believed, is_slow, efficiencies
    )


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


def _check_span(name: str, soc: Floats, capacity_ah: float) -> None:
    if soc.max() > 1.05:
        raise InputError(f"{name}: charges to an SOC of {soc.max():.2f}. Say where it starts with --initial-soc.")
    if soc.min() < -0.3:
        raise InputError(
            f"{name}: takes out {(soc.max() - soc.min()) * capacity_ah:.3g} Ah, and ends at an SOC of {soc.min():.2f}. "
            f"Check --capacity-ah ({capacity_ah:g}) and --initial-soc."
        )


def _filled(temperature_c: Floats, time_s: Floats) -> Floats:
    sane = (temperature_c > -60) & (temperature_c < 120)
    return (
        np.asarray(np.interp(time_s, time_s[sane], temperature_c[sane])) if sane.any() else np.full(len(time_s), ROOM_C)
    )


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
