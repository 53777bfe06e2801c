"""Durations such as 1d 02:03:04.5, and dates with a time of day."""

import datetime
import re

import numpy as np

from battery.arrays import Floats
from battery.lab.logs.table import Table

DAY_S = 86400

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
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def has_date(text: str) -> bool:
    match = _STAMP.fullmatch(text)
    date = (match[1] or "") if match else "" if ":" in text else text
    is_number = not match and re.fullmatch(r"[\d\s]+|[\d\s.,]*,[\d\s.,]*|[\d.]+[eE][-+]?\d+", text)
    return not is_number and any(_day(date, order) for order in ("dmy", "mdy"))


def has_half_day(text: str) -> bool:
    return bool((match := _STAMP.fullmatch(text)) and match[5])


def durations(table: Table, column: int, unit: str | None) -> Floats:
    """`unit` is that of the first of two fields: 12:30 can be hours and minutes, or minutes and seconds."""
    cells = table.cells(column)
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        if match := _DURATION.fullmatch(cell):
            days, hours, minutes, seconds = match.groups("0")
            whole_s = int(days) * DAY_S + int(hours) * 3600 + int(minutes) * 60
            values[row] = whole_s + float(seconds.replace(",", ".").replace(":", "."))
        elif match := _SHORT_DURATION.fullmatch(cell):
            if unit not in ("h", "min") and match[2].isdigit():
                cause = "which may be h:min or min:s. Give --time-unit h or --time-unit min for its first part."
                raise table.error(row, column, cause)
            values[row] = (int(match[1]) * 60 + float(match[2].replace(",", "."))) * (60 if unit == "h" else 1)
        else:
            raise table.error(row, column, "which is not a time like 1:02:03.5. Mend or remove this row.")
    return values.round(9)


def stamps(table: Table, column: int, order: str | None, date_column: int | None = None) -> Floats:
    """Seconds since the first row. The date stands before the time of day, in `date_column`, or nowhere."""
    cells = table.cells(column)
    dates, clock_s = [], np.empty(len(cells))
    for row, cell in enumerate(cells):
        date, clock_s[row] = _stamp(cell)
        dates.append(date)
    if date_column is not None:
        dates = [date.strip().removesuffix(" 00:00:00") for date in table.cells(date_column)]
    if np.isnan(clock_s).any():
        cause = "which is not a date and time like 2024-01-31 13:05:00. Mend this row, or give --time-column."
        raise table.error(int(np.isnan(clock_s).argmax()), column, cause)
    if not any(dates):
        return over_midnight(clock_s - clock_s[0]).round(9)
    readings = []
    for each in (order,) if order else ("dmy", "mdy"):
        known = {date: _day(date, each) for date in set(dates)}
        readings.append(np.fromiter(map(known.__getitem__, dates), np.float64, len(dates)))
    if not any(days.all() for days in readings):
        row = max(int(days.argmin()) for days in readings)
        cause = "which has no valid date. Mend this row, or check --date-order."
        raise table.error(row, column if date_column is None else date_column, cause)
    times: list[Floats] = [
        ((days - days[0]) * DAY_S + (clock_s - clock_s[0])).round(9) for days in readings if days.all()
    ]
    times = [time_s for time_s in times if (np.diff(time_s) >= 0).all()] or times[:1]
    if len(times) == 1 or np.array_equal(times[0], times[1]):
        return times[0]
    # Read the wrong way round, a log that runs through midnight leaps by a month.
    if unbroken := [time_s for time_s in times if np.diff(time_s).max() < DAY_S / 2]:
        return unbroken[0]
    cause = "where day or month may come first. Give --date-order dmy or --date-order mdy."
    raise table.error(int((times[0] != times[1]).argmax()), column if date_column is None else date_column, cause)


def times_of_day(cells: list[str]) -> Floats:
    """NaN where there is none."""
    return np.array([_stamp(cell)[1] for cell in cells])


def over_midnight(time_s: Floats) -> Floats:
    return time_s + DAY_S * np.cumsum(np.diff(time_s, prepend=time_s[0]) < -0.9 * DAY_S)


def _stamp(cell: str) -> tuple[str, float]:
    match = _STAMP.fullmatch(cell) if len(cell) < 100 else None
    if not match:
        return "", np.nan
    date, hours, minutes, seconds, half, zone = match.groups("")
    hour = int(hours) % 12 + (12 if half in "Pp" else 0) if half else int(hours)
    clock_s = hour * 3600 + int(minutes) * 60 + (float(seconds.replace(",", ".")) if seconds else 0)
    if zone:
        clock_s -= int(zone[:3]) * 3600 + int(zone[0] + zone[-2:]) * 60
    return date, clock_s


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
