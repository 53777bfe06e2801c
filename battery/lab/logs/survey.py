"""The first pass over a file: every decision about it, in order, taken on a sample."""

import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from battery.arrays import Floats
from battery.lab.logs.clocks import DAY_S, has_date
from battery.lab.logs.columns import Columns, choose_columns
from battery.lab.logs.dating import Dating, find_dating
from battery.lab.logs.header import Header
from battery.lab.logs.left_out import LONG_LOG_ROWS, MAX_UNREADABLE
from battery.lab.logs.log_file import LogFile
from battery.lab.logs.measurements import Channel, Voltages, choose_current, choose_voltages, typical
from battery.lab.logs.modes import Modes, find_modes
from battery.lab.logs.names import Quantity
from battery.lab.logs.numbers import Numbers, decimal_mark
from battery.lab.logs.options import LogOptions
from battery.lab.logs.response import PACK_V, gaps_in
from battery.lab.logs.sample import take_sample
from battery.lab.logs.sign import OpenSign, Sign, choose_sign
from battery.lab.logs.step_list import listed_steps, modes_from_steps
from battery.lab.logs.table import Table
from battery.lab.logs.temperature import Temperature, choose_temperature
from battery.lab.logs.timeline import Stopwatch, Timeline, choose_timeline

# A time so far from nearly all others is a clock that was not set.
_STRAY_S = 365 * DAY_S
_DIGIT = re.compile(r"\d")


@dataclass(frozen=True)
class Survey:
    """`numbers` has no rows, only the file's way of writing them. `span_s` is the first and the last time, and
    `plausible_s` bounds them. Files with the same `fingerprint` are copies."""

    file: LogFile
    rows: int
    fingerprint: int
    numbers: Numbers
    timeline: Timeline
    span_s: tuple[float, float]
    plausible_s: tuple[float, float]
    dating: Dating
    current: Channel
    voltages: Voltages
    temperature: Temperature
    sign: Sign | OpenSign
    notes: list[str]


def survey_of(file: LogFile, options: LogOptions, need_voltage: bool, progress: Callable[[float], None]) -> Survey:
    header = file.headers[0]
    columns = choose_columns(header, options, need_voltage)
    currents = columns.current if options.current_column else header.columns(Quantity.CURRENT)
    taken = take_sample(file, currents, progress)
    columns = _without_empty_columns(taken.table, columns, options, need_voltage)
    sample = _readable(taken.table, columns, options)

    def blocks() -> Iterator[Numbers]:
        return (sample.of(Table(header, [records])) for records in file.records() if records.lines)

    notes: list[str] = []
    timeline = choose_timeline(sample, blocks, columns, options, notes)
    written_s = timeline.column.seconds(sample)
    plausible_s = _plausible(written_s)
    is_timed = (plausible_s[0] < written_s) & (written_s < plausible_s[1])
    if not is_timed.any():
        raise sample.table.error(0, timeline.column.column, timeline.column.cause(sample, 0))
    sample = sample.of(sample.table.only(is_timed))
    time_s = Stopwatch(timeline).run(sample.table, written_s[is_timed])

    sample.convert([*columns.current, *columns.voltage, *columns.cells, *columns.temperature, *columns.extremes])
    voltages = choose_voltages(sample, columns, options, notes)
    voltage_v, cells_v = voltages.read(sample)
    if need_voltage and np.isnan(voltage_v).all() and np.isnan(cells_v).all():
        raise header.error("has no voltage readings. Name their column with --voltage-column.")
    current = choose_current(sample, columns, options, voltage_v, notes)
    current_a = np.nan_to_num(current.read(sample))

    modes = find_modes(sample.table, columns)
    if modes is None and options.sign in (None, "from-mode") and listed_steps(header) and (current_a >= 0).all():
        modes = _modes_from_steps(header, blocks(), timeline, current, voltages)
    if cells_v.size and np.isfinite(voltage_v).mean() < 0.5:
        # Any cell shows the sign as well as the pack does.
        voltage_v = cells_v[:, np.isfinite(cells_v).sum(axis=0).argmax()] * cells_v.shape[1]
    readings = current_a, voltage_v, gaps_in(time_s) | sample.table.leaps()
    sign = choose_sign(sample.table, columns, options, modes, readings, notes)
    is_pack = bool(voltages.cells) or typical(voltage_v) > PACK_V
    return Survey(
        file=file,
        rows=taken.rows,
        fingerprint=zlib.crc32(np.concatenate([time_s, current_a, voltage_v]).tobytes()),
        numbers=sample.of(Table(header, [])),
        timeline=timeline,
        span_s=(float(time_s[:5].min()), float(time_s[-1])),
        plausible_s=plausible_s,
        dating=find_dating(sample, timeline.column, time_s, columns, options),
        current=current,
        voltages=voltages,
        temperature=choose_temperature(sample, columns, options, is_pack, notes),
        sign=sign,
        notes=notes,
    )


def _without_empty_columns(table: Table, columns: Columns, options: LogOptions, need_voltage: bool) -> Columns:
    """An export may have a column for each thing that the instrument could measure."""
    header, names = table.header, list(table.header.names)
    for given, quantities in (
        (options.time_column, (Quantity.TIME, Quantity.STEP_TIME, Quantity.DATE)),
        (options.current_column, (Quantity.CURRENT,)),
        (options.voltage_column, (Quantity.VOLTAGE,)),
    ):
        rivals = header.columns(*quantities)
        if given is None and len(rivals) > 1:
            empty = [column for column in rivals if _is_empty(table, column, Quantity.DATE in quantities)]
            for column in empty if len(empty) < len(rivals) else ():
                names[column] = ""
    if names == list(header.names):
        return columns
    return choose_columns(replace(header, names=tuple(names)), options, need_voltage)


def _is_empty(table: Table, column: int, is_time: bool) -> bool:
    """A time of zero throughout is none, but such a current is a rest."""
    filled = re.compile("[1-9]") if is_time else _DIGIT
    return not filled.search(table.first(column)) and not filled.search(table.text(column))


def _readable(table: Table, columns: Columns, options: LogOptions) -> Numbers:
    """Without the rows that must not decide anything. The second pass counts them."""
    time, current = columns.time[0], columns.current[0]
    numeric = (*columns.time, *columns.current, *columns.voltage, *columns.cells, *columns.temperature)
    cells = table.cells(time)
    is_usual = np.fromiter(map(_DIGIT.search, cells), bool, len(cells))
    # The first row shows the form of all times, so it must be like those after it.
    forms = [(":" in cell, has_date(cell[:100])) for cell in cells[:9]]
    is_usual[: forms.index(max(forms, key=forms.count))] = False
    table = table.only(is_usual) if is_usual.any() else table
    numbers = Numbers(table, decimal_mark(table, numeric, options.decimal))
    for column in numeric:
        numbers.unit(column)
    if not (has_current := np.isfinite(numbers.values(current))).any():
        raise table.error(0, current, numbers.cause(0, current))
    return numbers.of(table.only(has_current))


def _plausible(written_s: Floats) -> tuple[float, float]:
    known_s = written_s[np.isfinite(written_s)]
    if len(known_s) < LONG_LOG_ROWS:
        return -np.inf, np.inf
    early_s, late_s = np.quantile(known_s, [MAX_UNREADABLE, 1 - MAX_UNREADABLE])
    margin_s = _STRAY_S + late_s - early_s
    return float(early_s - margin_s), float(late_s + margin_s)


def _modes_from_steps(
    header: Header, blocks: Iterator[Numbers], timeline: Timeline, current: Channel, voltages: Voltages
) -> Modes:
    """The one decision that holds a whole file's numbers: such a tester logs a row in 2 s, for a few days."""
    values = np.hstack(
        [
            [block.table.line_indexes(), timeline.column.seconds(block), current.read(block), voltages.read(block)[0]]
            for block in blocks
        ]
    )
    lines, time_s, current_a, voltage_v = values[:, np.isfinite(values[:3]).all(axis=0) & ~np.isinf(values[3])]
    return modes_from_steps(header, lines.astype(np.intp), time_s, current_a, voltage_v)
