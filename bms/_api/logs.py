"""Logs, from a file or from a caller's own columns."""

import os
import re
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from battery.arrays import Floats
from battery.config.settings import Document
from battery.errors import InputError
from battery.lab import logs
from battery.lab.logs.response import gaps_in, response_of
from battery.lab.logs.time_column import DATES_AS_NUMBERS
from bms._api.arguments import File
from bms._api.columns import Columns

HOTTEST_C = 200.0
# The slowest tests, for the open-circuit voltage, run at C/100.
LONGEST_DISCHARGE_H = 120.0


class Log(Columns):
    """`time_s`, `current_a`, `voltage_v`, `temperature_c`, and `cell_N_v` where the log has several cells in series.

    Current is positive when charging, and an unknown value is NaN. `notes` say which columns and units were taken.
    """

    notes: tuple[str, ...] = ()


class Table(Protocol):
    """A `Log`, a pandas DataFrame, or a dict of arrays, with a `Log`'s names and units."""

    def keys(self) -> Any: ...

    def __getitem__(self, name: str, /) -> Any: ...


def read_log(path: File, **options: Any) -> Log:
    """A tester's export, as `bms import` reads it. Its flags are the keywords, as in `current_unit="mA"`."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_log: takes a file's path, and no {type(path).__name__}")
    stated = Document("read_log", "", options).validate(logs.LogOptions)
    read = logs.read_log(Path(path), stated, need_voltage=stated.voltage_column != "none")
    log = Log({name: getattr(read, name) for name in ("time_s", "current_a", "voltage_v", "temperature_c")})
    log |= {f"cell_{number}_v": values for number, values in enumerate(read.cells_v.T, 1)}
    log.notes = read.notes
    return log


def named_log(source: File | Table, name: str) -> tuple[str, logs.Log]:
    """A file goes by its path in errors, and a table by `name`."""
    if isinstance(source, str | os.PathLike):
        log = logs.read_log(Path(source))
        logs.warn_of_corrections(Path(source), log.notes)
        return os.fspath(source), log
    if not hasattr(source, "keys"):
        raise InputError(f"{name}: is a {type(source).__name__}, but it must be a file's path, or columns by name")
    given = {key for key in source.keys() if isinstance(key, str)}  # noqa: SIM118  # a table need not be iterable
    cells = sorted((key for key in given if re.fullmatch(r"cell_\d+_v", key)), key=lambda key: int(key[5:-2]))
    if cells != [f"cell_{number}_v" for number in range(1, len(cells) + 1)]:
        raise InputError(
            f"{name}: its cells must count from cell_1_v without a gap, or results would name the wrong one"
        )
    needed = ["time_s", "current_a"] if cells else ["time_s", "current_a", "voltage_v"]
    if missing := [key for key in needed if key not in given]:
        raise InputError(f"{name}: has no column {missing[0]}. Name the columns as read_log does.")
    time_s = _column(source, name, "time_s", None)
    unknown = np.full(len(time_s), np.nan)
    current_a, voltage_v, temperature_c, *cells_v = (
        _column(source, name, key, len(time_s)) if key in given else unknown
        for key in ("current_a", "voltage_v", "temperature_c", *cells)
    )
    for key, wrong, cause in (
        ("time_s", np.isnan(time_s), "is unknown"),
        ("current_a", np.isnan(current_a), "is unknown"),
        ("time_s", np.diff(time_s, prepend=time_s[0]) < 0, "goes back"),
    ):
        if wrong.any():
            raise InputError(f"{name}: {key} {cause} at index {wrong.argmax()}. Mend or drop that row.")
    stacked = np.column_stack(cells_v) if cells_v else np.empty((len(time_s), 0))
    voltage_v = voltage_v if "voltage_v" in given else stacked.sum(axis=1)
    if np.isnan(stacked if cells_v else voltage_v).all():
        raise InputError(f"{name}: has no voltage readings")
    _check_time(name, time_s, current_a)
    _check_sign(name, time_s, current_a, voltage_v)
    if (temperature_c > HOTTEST_C).any():
        raise InputError(f"{name}: temperature_c reaches {np.nanmax(temperature_c):g}. Is it in kelvin?")
    return name, logs.Log(time_s, current_a, voltage_v, temperature_c, stacked)


def _check_time(name: str, time_s: Floats, current_a: Floats) -> None:
    """In milliseconds, an hour's drive looks like a thousand hours at its highest current."""
    lowest, highest = DATES_AS_NUMBERS["ms"]
    steps_s, size_a = np.diff(time_s), np.abs(current_a[1:])
    # Neither a gap nor a sensor's offset moves any charge.
    counts = ~gaps_in(time_s) & (size_a > 0.1 * size_a.max(initial=0))
    swing_ah = np.ptp(np.append(0, np.cumsum((current_a[1:] * steps_s)[counts]))) / 3600
    is_slow = counts.any() and swing_ah > LONGEST_DISCHARGE_H * size_a.max() and np.median(steps_s) >= 10
    if lowest < time_s[0] < highest:
        raise InputError(f"{name}: time_s starts at {time_s[0]:g}, as Unix time in ms does. It must be in seconds.")
    if is_slow:
        raise InputError(
            f"{name}: by time_s, the charge that moves would last {swing_ah / size_a.max():.0f} h at the highest "
            "current. Is it in ms? If it is in seconds, save the table as CSV and give that file."
        )


def _check_sign(name: str, time_s: Floats, current_a: Floats, voltage_v: Floats) -> None:
    response = response_of(current_a, voltage_v, gaps_in(time_s))
    if response.verdict < 0 or response.is_opposed:
        raise InputError(
            f"{name}: the voltage falls where the current rises. current_a must be positive when charging."
        )


def _column(source: Table, name: str, key: str, rows: int | None) -> Floats:
    try:
        values = np.asarray(source[key])
        if values.dtype.kind in "mM":  # as a number, a date or a duration would be in nanoseconds
            raise TypeError
        values = values.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{name}: {key} must hold plain numbers, in the unit of its name") from None
    if values.ndim != 1 or not values.size or len(values) != (rows or len(values)):
        raise InputError(f"{name}: {key} has the shape {values.shape}, but it needs one value for each row")
    if np.isinf(values).any():
        raise InputError(f"{name}: {key} is infinite at index {np.isinf(values).argmax()}")
    return values
