"""Making charge positive: by the user's word, by a mode column, or as written if the voltage agrees."""

import re
import unicodedata

import numpy as np

from battery.arrays import Floats
from battery.lab.logs.columns import Columns, has_our_names
from battery.lab.logs.options import LogOptions
from battery.lab.logs.table import Table

_DIRECTIONS = (
    (-1.0, re.compile(r"^(d|dis|dch|dsg)$|disch|dchg|dchrg|dsch|\bdch\b|entlad|d[eé]charg|放电")),
    (1.0, re.compile(r"^(c|ch|cha)$|charg|chg|chrg|laden|充电")),
    (0.0, re.compile(r"^[rosp]$|rest|pau|ocv|idle|wait|stop|end|搁置|静置")),
)
# Shares of the largest current: below the first it may be a sensor's offset, and the second makes a step.
_FLOWING = 0.02
_STEP = 0.1
# Shares of the voltage: beyond noise, beyond drift at rest, and beyond what warming or relaxing does under load.
_RESPONSE = 0.0005
_DRIFT = 0.01
_CONTRARY = 0.05


def charge_positive(
    table: Table, columns: Columns, options: LogOptions, current_a: Floats, voltage_v: Floats, notes: list[str]
) -> Floats:
    if options.sign in ("charge-positive", "discharge-positive"):
        notes.append(f"sign: {options.sign}, as told")
        return current_a if options.sign == "charge-positive" else 0.0 - current_a
    flowing = np.abs(current_a) > _FLOWING * np.abs(current_a).max()
    source, directions = _modes(table, columns)
    if options.sign == "from-mode":
        if not source:
            raise table.header.error("has no column that says charge or discharge. Name it with --mode-column.")
        notes.append(f"sign: from {source}, as told")
        return _signed(table, columns, source, directions, current_a)
    said = (current_a != 0) & (np.abs(directions) == 1)
    agrees = np.sign(current_a) == directions
    discharging = said & (directions < 0)
    if discharging.any() and agrees[discharging].mean() < 0.5 and not (current_a[flowing] < 0).any():
        notes.append(f"sign: from {source}, since the current has none")
        return _signed(table, columns, source, directions, current_a)
    if has_our_names(table.header, columns):
        return current_a
    shares = [agrees[rows].mean() for rows in (discharging, said & ~discharging) if rows.any()]
    if shares and max(shares) < 0.1 and discharging.any():
        notes.append(f"sign: reversed, since {source} shows that the file counts discharge as positive")
        return 0.0 - current_a
    if shares and min(shares) < 0.5:
        cause = f"against {source}. Give --sign charge-positive, discharge-positive or from-mode."
        raise table.error(int((said & ~agrees).argmax()), columns.current[0], cause)
    # A mode that only ever says charge cannot show that the other rows are signed.
    if not discharging.any() and (row := _contradiction(current_a, voltage_v)) is not None:
        raise table.error(
            row,
            columns.current[0],
            f"but the voltage moves as if the cell were {'dis' if current_a[row] > 0 else ''}charging. Give --sign "
            "discharge-positive, --sign charge-positive if it is right, or --mode-column if the current has no sign.",
        )
    notes.append("sign: charge is positive, as written" + (f" and as {source} confirms" if shares else ""))
    return current_a


def _modes(table: Table, columns: Columns) -> tuple[str, Floats]:
    """Where modes were found, and for each row 1 to charge, -1 to discharge, 0 to rest, or NaN."""
    step_modes = [mode for part in table.parts for mode in part.step_modes]
    for column in (*columns.mode, None):
        cells = step_modes if column is None else table.cells(column)
        known = {cell: _direction(cell) for cell in set(cells)}
        if len(cells) == len(table) and {1.0, -1.0} & set(known.values()):
            source = "the step type" if column is None else table.header.label(column)
            return source, np.fromiter(map(known.__getitem__, cells), np.float64, len(cells))
    return "", np.full(len(table), np.nan)


def _direction(mode: str) -> float:
    text = unicodedata.normalize("NFKC", mode).lower().replace("_", " ").strip(" \t.")
    return next((direction for direction, words in _DIRECTIONS if words.search(text)), np.nan)


def _signed(table: Table, columns: Columns, source: str, directions: Floats, current_a: Floats) -> Floats:
    size_a = np.abs(current_a)
    flowing = size_a > _FLOWING * size_a.max()
    # The record that marks a stop can still show the current that was stopped.
    directions = np.where((directions == 0) & flowing, np.append(0, directions[:-1]), directions)
    unsettled = (np.isnan(directions) & (size_a > 0)) | ((directions == 0) & flowing)
    if unsettled.any():
        cause = f"but {source} says neither charge nor discharge. Mend this row, or give --mode-column or --sign."
        raise table.error(int(unsettled.argmax()), columns.current[0], cause)
    return np.where(np.abs(directions) == 1, directions * size_a, current_a) + 0.0


def _contradiction(current_a: Floats, voltage_v: Floats) -> int | None:
    """A row at which the voltage belies the sign. A cell's voltage rises with its current, and as it charges."""
    rows = np.flatnonzero(np.isfinite(voltage_v))
    if len(rows) < 2 or not current_a[rows].any():
        return None
    current_a, voltage_v = current_a[rows], voltage_v[rows]
    largest_a, level_v = np.abs(current_a).max(), np.abs(voltage_v).mean()
    jumps_a, jumps_v = np.diff(current_a), np.diff(voltage_v)
    steps = np.flatnonzero(np.abs(jumps_a) > _STEP * largest_a)
    answered = steps[np.abs(jumps_v[steps]) > _RESPONSE * level_v]
    against = answered[jumps_a[answered] * jumps_v[answered] < 0]
    flowing = np.abs(current_a) > _FLOWING * largest_a
    one_signed = np.ptp(np.sign(current_a[flowing])) == 0
    # Without a sign, about half of the steps go the wrong way.
    if len(against) > len(answered) / 2 or (one_signed and len(against) >= max(2, len(answered) / 3)):
        return int(rows[against[0] + (abs(current_a[against[0] + 1]) > abs(current_a[against[0]]))])
    if (len(answered) and not one_signed) or len(answered) >= 10 * (len(against) + 1):
        return None
    # After a step down the voltage relaxes against the current, so only stretches that start with a rise count.
    for start, end in zip(np.append(0, steps + 1), np.append(steps + 1, len(rows)), strict=True):
        if end - start < 2 or not flowing[start] or (start and abs(current_a[start]) < abs(current_a[start - 1])):
            continue
        stretch_v = voltage_v[start:end] * np.sign(current_a[start])
        if len(stretch_v) > 10:
            stretch_v = np.median([stretch_v[:-2], stretch_v[1:-1], stretch_v[2:]], axis=0)
        fall_v = np.maximum.accumulate(stretch_v) - stretch_v
        size_a = np.abs(current_a[start : start + len(fall_v)])
        steady = size_a >= 0.98 * np.maximum.accumulate(size_a)
        drifts = not len(answered) and steady[-1] and stretch_v[0] - stretch_v[-1] > _DRIFT * level_v
        if drifts or (fall_v[steady] > _CONTRARY * level_v).any():
            return int(rows[start + fall_v.argmax()])
    return None
