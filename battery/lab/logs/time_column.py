"""How one column tells the time: as a number, a duration, a time of day, or a date and time."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from battery.arrays import Floats
from battery.lab.logs import clocks
from battery.lab.logs.clocks import DAY_S, has_date, times_of_day
from battery.lab.logs.columns import Columns
from battery.lab.logs.names import Quantity
from battery.lab.logs.numbers import Numbers
from battery.lab.logs.options import LogOptions
from battery.lab.logs.table import Table

_SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": float(DAY_S)}
# Between these a number is a date: in days since 1900, as a spreadsheet has it, or in Unix time.
DATES_AS_NUMBERS = {"d": (3e4, 7e4), "s": (5e8, 4e9), "ms": (5e11, 4e12)}
_SPREADSHEET_DAYS_AT_1970 = 25569
_FROM_FIRST = "counted from the first record"


@dataclass(frozen=True)
class TimeColumn:
    """`orders` are the date orders that fit. Where `digits` is given, times count from the first record."""

    column: int
    form: Literal["number", "duration", "time of day", "date"]
    how: str
    unit: str | None = None
    orders: tuple[str, ...] = ()
    date_column: int | None = None
    passes_midnight: bool = False
    is_unix_time: bool = False
    digits: int | None = None

    def seconds(self, numbers: Numbers) -> Floats:
        """Not finite where a field is unreadable."""
        if self.form == "date":
            return clocks.unix_times(numbers.table, self.column, self.orders[0], self.date_column)
        if self.form == "time of day":
            return times_of_day(numbers.table.cells(self.column))
        if self.form == "duration":
            return clocks.durations(numbers.table, self.column, self.unit)
        values = numbers.values(self.column)
        if self.unit in ("s", "ms"):
            return values / 1000 if self.unit == "ms" else values
        days = _SPREADSHEET_DAYS_AT_1970 if self.is_unix_time and self.unit == "d" else 0
        return ((values - days) * _SECONDS[self.unit or "s"]).round(9)

    def cause(self, numbers: Numbers, row: int) -> str:
        if self.form == "number":
            return numbers.cause(row, self.column)
        if self.form == "duration":
            return "which is not a time like 1:02:03.5. Mend or remove this row."
        if clocks.has_time_of_day(numbers.table.cell(row, self.column)):
            return "which has no valid date. Mend this row, or check --date-order."
        return "which is not a date and time like 2024-01-31 13:05:00. Mend this row, or give --time-column."


def time_column(numbers: Numbers, column: int, columns: Columns, options: LogOptions) -> TimeColumn:
    table = numbers.table
    first, unit = table.first(column), options.time_unit or numbers.unit(column)
    if has_date(first):
        return _dated(table, column, None, options)
    if ":" in first:
        return _clock_face(table, column, unit, columns, options)
    values, how = numbers.values(column), f"in {unit}"
    if not np.isfinite(values).any():
        raise table.error(0, column, numbers.cause(0, column))
    typical = float(np.median(values[np.isfinite(values)]))
    is_date = table.header.meanings[column].quantity is Quantity.DATE
    if unit is None:
        unit, how = _unstated_unit(table, column, np.where(np.isinf(values), np.nan, values), columns, is_date)
    if unit not in _SECONDS:
        raise table.header.error(f"{table.header.label(column)} has the unknown unit {unit!r}. Give --time-unit.")
    lowest, highest = DATES_AS_NUMBERS.get(unit, (0, 0))
    is_unix_time = lowest < typical < highest
    if is_date and typical * _SECONDS[unit] > 1e8:
        # A serial day number resolves about a microsecond; beyond that its digits are noise.
        digits = 3 if unit == "d" else 6
        return TimeColumn(column, "number", f"{how}, {_FROM_FIRST}", unit, is_unix_time=is_unix_time, digits=digits)
    return TimeColumn(column, "number", how, unit, is_unix_time=is_unix_time)


def clock_column(table: Table, columns: Columns) -> int | None:
    """One with a date and a time of day in it."""
    dated = (date for date in columns.date if has_date(table.first(date)) and not _is_bare_date(table, date))
    return next(dated, None)


def _dated(table: Table, column: int, date_column: int | None, options: LogOptions) -> TimeColumn:
    orders = (options.date_order,) if options.date_order else tuple(clocks.date_orders(table, column, date_column))
    how = f"{'a date and time' if date_column is None else 'a time of day'}, {_FROM_FIRST}"
    return TimeColumn(column, "date", how, orders=orders, date_column=date_column, is_unix_time=True, digits=6)


def _clock_face(table: Table, column: int, unit: str | None, columns: Columns, options: LogOptions) -> TimeColumn:
    """13:05:00 is a duration or a time of day."""
    meaning, first = table.header.meanings[column], table.first(column)
    is_duration = meaning.quantity is Quantity.STEP_TIME or (meaning.quantity is Quantity.TIME and meaning.rank == 0)
    may_be_time_of_day = not is_duration and bool(times_of_day([first])[0] > 60)
    day = next((date for date in columns.date if _is_bare_date(table, date)), None)
    if not is_duration and (clocks.has_half_day(first) or (day is not None and may_be_time_of_day)):
        if day is not None:
            return _dated(table, column, day, options)
        return TimeColumn(column, "time of day", f"a time of day, {_FROM_FIRST}", passes_midnight=True, digits=9)
    if unit not in ("h", "min") and clocks.needs_unit(first):
        cause = "which may be h:min or min:s. Give --time-unit h or --time-unit min for its first part."
        raise table.error(0, column, cause)
    passes_midnight = (
        may_be_time_of_day and not options.time_restarts and not (clocks.durations(table, column, unit) >= DAY_S).any()
    )
    return TimeColumn(column, "duration", "as h:min:s", unit, passes_midnight=passes_midnight)


def _is_bare_date(table: Table, column: int) -> bool:
    """A workbook gives a date as its midnight."""
    first, text = table.first(column), table.text(column)
    if not has_date(first):
        return False
    return text.count(":") == 2 * text.count(" 00:00:00") if ":" in first else not clocks.has_time_of_day(first)


def _unstated_unit(table: Table, column: int, values: Floats, columns: Columns, is_date: bool) -> tuple[str, str]:
    steps = np.diff(values)
    usual = float(np.median(steps[steps > 0])) if (steps > 0).any() else 1.0
    for unit, (lowest, highest) in DATES_AS_NUMBERS.items():
        if lowest < np.nanmedian(values) < highest and (is_date or unit == "ms") and (unit != "d" or usual < 0.05):
            return unit, f"a date as a number of {unit}"
    clock = clock_column(table, columns)
    if clock is not None and (by_clock := _unit_by_clock(values[:5000], table.cells(clock)[:5000])):
        return by_clock, f"in {by_clock}, going by {table.header.label(clock)}"
    if usual < 0.05 or (usual >= 100 and not (values % 1 > 0).any()):
        raise table.header.error(
            f"{table.header.label(column)} has no unit, and steps of {usual:g} need not be seconds. "
            "Give --time-unit ms, s, min, h or d."
        )
    return "s", "no unit given, taken as s"


def _unit_by_clock(values: Floats, clock: list[str]) -> str | None:
    steps, steps_s = np.diff(values), np.diff(times_of_day(clock)) % DAY_S
    usable = (steps > 0) & np.isfinite(steps_s)
    if usable.any():
        # A pause shows only on the clock.
        usable &= steps_s <= max(1, 10 * np.median(steps_s[usable]))
    span, span_s = steps[usable].sum(), steps_s[usable].sum()
    return next((unit for unit, seconds in _SECONDS.items() if span_s >= 5 and 0.5 < span * seconds / span_s < 2), None)
