"""One time axis in seconds, from a test time, a step time that restarts, or a date and time."""

import numpy as np

from battery.arrays import Flags, Floats
from battery.lab.logs.clocks import DAY_S, durations, has_date, has_half_day, over_midnight, stamps, times_of_day
from battery.lab.logs.columns import Columns
from battery.lab.logs.names import Quantity
from battery.lab.logs.numbers import Numbers
from battery.lab.logs.options import LogOptions
from battery.lab.logs.table import Table

_SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": float(DAY_S)}
# A date and time is usually cut to whole seconds, at both ends of a span.
_CLOCK_TOLERANCE_S = 2.0


def read_time(numbers: Numbers, columns: Columns, options: LogOptions, notes: list[str]) -> Floats:
    table, column = numbers.table, columns.time[0]
    time_s, how = _seconds(numbers, column, columns, options)
    for other in columns.time[1:]:
        other_s, _ = _seconds(numbers, other, columns, options)
        if not np.allclose(other_s - other_s[0], time_s - time_s[0], rtol=1e-3, atol=_CLOCK_TOLERANCE_S):
            labels = f"{table.header.label(column)} and {table.header.label(other)}"
            raise table.header.error(f"{labels} could both be the time. Choose with --time-column.")
    restarts = _restarts(table, column, time_s, columns, options)
    meaning = table.header.meanings[column]
    may_be_step_time = meaning.quantity is Quantity.STEP_TIME or (
        meaning.quantity is Quantity.TIME and meaning.rank > 0
    )
    if restarts is not None:
        time_s = (time_s + np.cumsum(np.append(0, time_s[:-1] * restarts))).round(9)
        how += f", added up over {np.count_nonzero(restarts)} restart(s)"
    clock = _clock_column(table, columns)
    is_unclear = restarts is not None or (np.diff(time_s) < 0).any()
    if is_unclear and may_be_step_time and clock is not None and options.time_column is None:
        clock_s = stamps(table, clock, options.date_order)
        # Step times are finer, but miss whatever passed between a step's last record and its end.
        if restarts is None or np.abs(time_s - time_s[0] - clock_s).max() > _CLOCK_TOLERANCE_S:
            column, time_s, how = clock, clock_s, "a date and time, counted from the first record"
    _refuse_going_back(table, column, time_s)
    notes.append(f"time: {table.header.label(column)}, {how}")
    return time_s


def _seconds(numbers: Numbers, column: int, columns: Columns, options: LogOptions) -> tuple[Floats, str]:
    table = numbers.table
    first, unit = table.first(column), options.time_unit or numbers.unit(column)
    if has_date(first):
        return stamps(table, column, options.date_order), "a date and time, counted from the first record"
    if ":" in first:
        return _from_clock_face(table, column, unit, columns, options)
    values, how = numbers.required(column), f"in {unit}"
    is_date = table.header.meanings[column].quantity is Quantity.DATE
    if unit is None:
        unit, how = _unstated_unit(table, column, values, columns, is_date)
    if unit not in _SECONDS:
        raise table.header.error(f"{table.header.label(column)} has the unknown unit {unit!r}. Give --time-unit.")
    time_s = values / 1000 if unit == "ms" else values * _SECONDS[unit]
    if is_date and time_s[0] > 1e8:
        # A serial day number resolves about a microsecond; beyond that its digits are noise.
        return (time_s - time_s[0]).round(3 if unit == "d" else 6), f"{how}, counted from the first record"
    return (time_s if unit in ("s", "ms") else time_s.round(9)), how


def _from_clock_face(
    table: Table, column: int, unit: str | None, columns: Columns, options: LogOptions
) -> tuple[Floats, str]:
    """13:05:00 is a duration or a time of day."""
    meaning = table.header.meanings[column]
    day = next((date for date in columns.date if _is_bare_date(table, date)), None)
    if meaning.quantity is Quantity.STEP_TIME or (meaning.quantity is Quantity.TIME and meaning.rank == 0):
        return durations(table, column, unit), "as h:min:s"
    starts_at_zero = not times_of_day([table.first(column)])[0] > 60
    if has_half_day(table.first(column)) or (day is not None and not starts_at_zero):
        return stamps(table, column, options.date_order, day), "a time of day, counted from the first record"
    time_s = durations(table, column, unit)
    if time_s.max() < DAY_S and not starts_at_zero and not options.time_restarts:
        time_s = over_midnight(time_s)
    return time_s, "as h:min:s"


def _is_bare_date(table: Table, column: int) -> bool:
    """A workbook gives a date as its midnight."""
    text = table.texts[column]
    return has_date(table.first(column)) and text.count(":") in (0, 2 * text.count(" 00:00:00"))


def _clock_column(table: Table, columns: Columns) -> int | None:
    dated = (date for date in columns.date if has_date(table.first(date)) and not _is_bare_date(table, date))
    return next(dated, None)


def _unstated_unit(table: Table, column: int, values: Floats, columns: Columns, is_date: bool) -> tuple[str, str]:
    steps = np.diff(values)
    clock = _clock_column(table, columns)
    if clock is not None and (unit := _unit_by_clock(values[:5000], table.cells(clock)[:5000])):
        return unit, f"in {unit}, going by {table.header.label(clock)}"
    usual = float(np.median(steps[steps > 0])) if (steps > 0).any() else 1.0
    if is_date:
        for unit, lowest, highest in (("d", 3e4, 7e4), ("s", 5e8, 4e9), ("ms", 5e11, 4e12)):
            if lowest < values[0] < highest and (unit != "d" or usual < 0.05):
                return unit, f"a date as a number of {unit}"
    if usual < 0.05 or (usual >= 100 and (values % 1 == 0).all()):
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


def _restarts(table: Table, column: int, time_s: Floats, columns: Columns, options: LogOptions) -> Flags | None:
    """Between which rows a step time starts again; None for a time that runs through the test."""
    meaning, steps_s = table.header.meanings[column], np.diff(time_s)
    drops = steps_s < 0
    is_step_time = meaning.quantity is Quantity.STEP_TIME
    may_be = meaning.quantity is Quantity.TIME and meaning.rank > 0 and table.header.names[column] != "time_s"
    if not (is_step_time or options.time_restarts or (may_be and drops.any())):
        return None
    new_step = np.zeros(len(drops), dtype=bool)
    for step in columns.step:
        cells = np.array([cell.strip()[:20] for cell in table.cells(step)])
        new_step |= cells[1:] != cells[:-1]
    near_zero = (time_s[1:] <= 1.5 * steps_s[~new_step].max(initial=0)) | (time_s[1:] < time_s[:-1] / 2)
    if is_step_time:
        new_step |= drops & near_zero
        return new_step
    if new_step.any() and new_step[drops].all() and near_zero[new_step].all():
        return new_step
    return drops if options.time_restarts else None


def _refuse_going_back(table: Table, column: int, time_s: Floats) -> None:
    drops = np.flatnonzero(np.diff(time_s) < 0)
    if len(drops):
        row = int(drops[0]) + 1
        way_out = "If it restarts with each step, give --time-restarts; if another column has the time, --time-column."
        if row in np.cumsum([len(part.indexes) for part in table.parts]):
            way_out = "If the sheets are separate tests, choose one with --sheet."
        raise table.error(
            row, column, f"so time runs backwards from {table.cells(column)[row - 1].strip()!r}. {way_out}"
        )
