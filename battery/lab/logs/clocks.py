"""Durations such as 1d 02:03:04.5, and dates with a time of day."""

import datetime
import re
from contextlib import suppress

import numpy as np

from battery.arrays import Floats
from battery.errors import InputError
from battery.lab.logs.table import Table

DAY_S = 86400
DATE_ORDERS = ("dmy", "mdy")

_DURATION = re.compile(
    r"\s*(?:(\d{1,5})(?:\s*d(?:ays?)?,?\s*|[-. ]|:(?=\d+:\d+:\d\d?(?!\d))))?"
    r"(\d{1,9}):([0-5]?\d):((?:[0-5]?\d|60)(?:[.,]\d+|:\d{3})?)\s*"
)
_SHORT_DURATION = re.compile(r"\s*(\d{1,9}):([0-5]\d(?:[.,]\d+)?)\s*")
_STAMP = re.compile(
    r"\s*(?:([^:]{5,30}?)[ T_,]+)?([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?"
    r"\s*(?:([AP])\.?M\.?)?\s*(?:Z|UTC|GMT)?([-+]\d\d:?\d\d)?\s*",
    re.IGNORECASE,
)
_COMPACT_STAMP = re.compile(r"\s*(20\d\d[01]\d[0-3]\d)[T_ ]?([01]\d|2[0-3])([0-5]\d)([0-5]\d)(?:\.0)?\s*")
_PLAIN_DURATIONS = re.compile(r"(?:\d{1,9}:[0-5]\d:[0-5]\d(?:\.\d+)?\n)++", re.ASCII)
_PLAIN_STAMPS = re.compile(r"(?:[12]\d{3}-\d\d-\d\d[ T]\d\d:\d\d:\d\d\n)++", re.ASCII)
_UNIX_DAY = datetime.date(1970, 1, 1).toordinal()
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


class OpenDateOrderError(InputError):
    """Another file of the same log may settle it."""


def has_date(text: str) -> bool:
    if _COMPACT_STAMP.fullmatch(text):
        return True
    match = _STAMP.fullmatch(text)
    date = (match[1] or "") if match else "" if ":" in text else text
    is_number = not match and re.fullmatch(r"[\d\s]+|[\d\s.,]*,[\d\s.,]*|[\d.]+[eE][-+]?\d+", text)
    return not is_number and any(_day(date, order) for order in DATE_ORDERS)


def has_half_day(text: str) -> bool:
    return bool((match := _STAMP.fullmatch(text)) and match[5])


def has_time_of_day(text: str) -> bool:
    return not np.isnan(_stamp(text)[1])


def zone_s(text: str) -> int | None:
    """How far the stamp's zone is ahead of UTC, if it has one."""
    match = _STAMP.fullmatch(text)
    return _zone_s(match[6] or "") if match and (match[6] or text.upper().endswith(("Z", "UTC", "GMT"))) else None


def needs_unit(text: str) -> bool:
    """12:30 can be hours and minutes, or minutes and seconds."""
    return bool((match := _SHORT_DURATION.fullmatch(text)) and match[2].isdigit())


def durations(table: Table, column: int, unit: str | None) -> Floats:
    """NaN where there is none. `unit` is that of the first of two fields."""
    cells = table.cells(column)
    if _PLAIN_DURATIONS.fullmatch("\n".join(cells) + "\n"):
        fields = np.loadtxt(cells, delimiter=":", ndmin=2)
        return (fields[:, 0] * 3600 + fields[:, 1] * 60 + fields[:, 2]).round(9)
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if match := _DURATION.fullmatch(cell):
            days, hours, minutes, seconds = match.groups("0")
            whole_s = int(days) * DAY_S + int(hours) * 3600 + int(minutes) * 60
            values[row] = whole_s + float(seconds.replace(",", ".").replace(":", "."))
        elif (match := _SHORT_DURATION.fullmatch(cell)) and (unit in ("h", "min") or not needs_unit(cell)):
            values[row] = (int(match[1]) * 60 + float(match[2].replace(",", "."))) * (60 if unit == "h" else 1)
    return values.round(9)


def unix_times(table: Table, column: int, order: str, date_column: int | None) -> Floats:
    """NaN where there is none. The date stands before the time of day, or in `date_column`. No zone counts as UTC."""
    if date_column is None and _PLAIN_STAMPS.fullmatch(table.text(column) + "\n"):
        with suppress(ValueError):  # a date that does not exist
            return np.array(table.cells(column), dtype="datetime64[s]").astype(np.float64)
    dates, clock_s = zip(*map(_stamp, table.cells(column)), strict=True)
    if date_column is not None:
        dates = tuple(date.strip().removesuffix(" 00:00:00") for date in table.cells(date_column))
    known = {date: _day(date, order) or np.nan for date in set(dates)}
    days = np.fromiter(map(known.__getitem__, dates), np.float64, len(dates))
    return (days - _UNIX_DAY) * DAY_S + np.array(clock_s, dtype=np.float64)


def date_orders(table: Table, column: int, date_column: int | None) -> list[str]:
    """Those that fit the dates. Where both do, they give the same time between any two rows."""
    readings = {order: unix_times(table, column, order, date_column) for order in DATE_ORDERS}
    if np.array_equal(readings["dmy"], readings["mdy"], equal_nan=True):
        return list(DATE_ORDERS)
    # Read the wrong way round, dates are invalid or run backwards by days.
    faults = {order: np.isnan(each).sum() + (np.diff(each) < -DAY_S).sum() for order, each in readings.items()}
    if faults["dmy"] != faults["mdy"]:
        return [min(faults, key=faults.__getitem__)]
    apart_s = readings["dmy"] - readings["mdy"]
    differs = np.abs(apart_s - apart_s[np.isfinite(apart_s).argmax()]) > 1
    if not differs.any():
        return list(DATE_ORDERS)
    # Or else a log that runs through midnight leaps by a month.
    longest_s = np.where(table.leaps(), 20 * DAY_S, DAY_S / 2)
    if unbroken := [order for order, each in readings.items() if not (np.diff(each) >= longest_s).any()]:
        return unbroken[:1]
    raise open_date_order(table, int(differs.argmax()), column if date_column is None else date_column)


def open_date_order(table: Table, row: int, column: int) -> OpenDateOrderError:
    cause = "where day or month may come first. Give --date-order dmy or --date-order mdy."
    return OpenDateOrderError(str(table.error(row, column, cause)))


def stamps(table: Table, column: int, order: str | None, date_column: int | None = None) -> Floats:
    """Seconds since the first row, for a table that is held whole."""
    if date_column is None and not has_date(table.first(column)):
        time_s = over_midnight(times_of_day(table.cells(column)))
    else:
        time_s = unix_times(table, column, order or date_orders(table, column, date_column)[0], date_column)
    return (time_s - float(time_s[0])).round(6)


def times_of_day(cells: list[str]) -> Floats:
    """NaN where there is none."""
    return np.array([_stamp(cell)[1] for cell in cells])


def over_midnight(time_s: Floats) -> Floats:
    steps_s = np.diff(time_s, prepend=time_s[0])
    # A row that is out of order can step back over midnight.
    return time_s + DAY_S * (np.cumsum(steps_s < -0.9 * DAY_S) - np.cumsum(steps_s > DAY_S - 60))


def _stamp(cell: str) -> tuple[str, float]:
    match = _STAMP.fullmatch(cell) if len(cell) < 100 else None
    if not match:
        compact = _COMPACT_STAMP.fullmatch(cell)
        return (
            (compact[1], int(compact[2]) * 3600 + int(compact[3]) * 60 + int(compact[4])) if compact else ("", np.nan)
        )
    date, hours, minutes, seconds, half, zone = match.groups("")
    hour = int(hours) % 12 + (12 if half in "Pp" else 0) if half else int(hours)
    clock_s = hour * 3600 + int(minutes) * 60 + (float(seconds.replace(",", ".")) if seconds else 0)
    return date, clock_s - _zone_s(zone)


def _zone_s(zone: str) -> int:
    return int(zone[:3]) * 3600 + int(zone[0] + zone[-2:]) * 60 if zone else 0


def _day(date: str, order: str) -> int:
    """The day's ordinal, or 0 for no valid date."""
    parts = re.findall(r"\d{1,8}", date[:40])
    months = [_MONTHS.index(word) + 1 for word in re.findall(r"([a-z]{3})[a-z]*", date.lower()) if word in _MONTHS]
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if months and len(parts) == 2:
        parts.insert(1, str(months[0]))
        order = "dmy"
    if len(parts) != 3:
        return 0
    if len(parts[0]) == 4:
        year, month, day = map(int, parts)
    elif order == "dmy":
        day, month, year = map(int, parts)
    else:
        month, day, year = map(int, parts)
    try:
        return datetime.date(year + 2000 if year < 100 else year, month, day).toordinal()
    except ValueError:
        return 0
