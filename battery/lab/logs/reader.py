"""From files to a log, in two passes: a survey decides how to read each file, and then its rows are converted."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from battery.arrays import Floats
from battery.errors import InputError
from battery.lab.logs.axis import Axis
from battery.lab.logs.converting import Converter
from battery.lab.logs.joining import Part, parts_of, within
from battery.lab.logs.left_out import LeftOut
from battery.lab.logs.log import Log
from battery.lab.logs.options import LogOptions
from battery.lab.logs.order import Order
from battery.lab.logs.table import note_skipped
from battery.lab.tables.archives import sources_in
from battery.lab.tables.sheets import MAX_BYTES, MAX_LINES

MAX_STREAMED_BYTES = 50_000_000_000
MAX_STREAMED_LINES = 1_000_000_000
BLOCK_ROWS = 4096
_BLOCK_VALUES = 400_000
_SURVEYS_SHARE = 0.3
_CORRECTIONS = ("sign: reversed, since the voltage", "left out", "unknown:")
_NOTHING_STATED = LogOptions()


def read_log(path: Path, options: LogOptions = _NOTHING_STATED, *, need_voltage: bool = True) -> Log:
    """Raises InputError for a damaged log, and for whatever the file leaves open and `options` does not settle."""
    notes: list[str] = []
    blocks = list(_blocks([path], options, need_voltage, (MAX_BYTES, MAX_LINES), notes, lambda share: None))
    time_s, current_a, voltage_v, temperature_c, cells_v = (
        np.concatenate([getattr(block, name) for block in blocks])
        for name in ("time_s", "current_a", "voltage_v", "temperature_c", "cells_v")
    )
    return Log(time_s, current_a, voltage_v, temperature_c, cells_v, tuple(notes), blocks[0].starts_at)


def read_blocks(
    paths: Sequence[Path], options: LogOptions, notes: list[str], progress: Callable[[float], None] = lambda share: None
) -> Iterator[Log]:
    """One pack's log in consecutive blocks, none empty, in memory that does not grow with the rows.

    `notes` is complete once the last block is taken. Too many unreadable rows raise InputError only as they are met.
    """
    limits = MAX_STREAMED_BYTES, MAX_STREAMED_LINES
    return _blocks(paths, options, options.voltage_column != "none", limits, notes, progress)


def warn_of_corrections(path: Path, notes: Sequence[str]) -> None:
    """For a caller that does not show all the notes. A changed sign and lost rows must never go unseen."""
    for note in notes:
        if note.startswith(_CORRECTIONS):
            warnings.warn(f"{path}: {note}", stacklevel=3)


def _blocks(
    paths: Sequence[Path],
    options: LogOptions,
    need_voltage: bool,
    limits: tuple[int, int],
    notes: list[str],
    progress: Callable[[float], None],
) -> Iterator[Log]:
    if not paths:
        raise InputError("no log is given")
    max_bytes, max_lines = limits
    with ExitStack() as opened:
        sources = [source for path in paths for source in sources_in(path, max_bytes, opened)]
        parts = parts_of(sources, options, need_voltage, max_lines, notes, within(progress, 0, _SURVEYS_SHARE, 1))
        axis, unknown_voltages, unknown_cells = Axis(), 0, 0
        for values in _in_time_order(parts, axis, notes, within(progress, _SURVEYS_SHARE, 1 - _SURVEYS_SHARE, 1)):
            time_s, current_a, voltage_v, temperature_c = values[:, :4].T.copy()
            block = Log(time_s, current_a, voltage_v, temperature_c, values[:, 4:].copy(), starts_at=axis.starts_at)
            unknown_voltages += int(np.isnan(voltage_v).sum())
            unknown_cells += int(np.isnan(block.cells_v).sum())
            yield block
    _amend(notes, "voltage: ", f", unknown in {unknown_voltages} record(s)" if unknown_voltages else "")
    _amend(notes, "cells: ", f"; no reading in {unknown_cells} value(s)" if unknown_cells else "")
    progress(1.0)


def _in_time_order(
    parts: list[Part], axis: Axis, notes: list[str], progress: Callable[[float], None]
) -> Iterator[Floats]:
    total, done = sum(part.survey.rows for part in parts), 0
    left_out, skipped = LeftOut(total), Counter[str]()
    rows = min(BLOCK_ROWS, _BLOCK_VALUES // (4 + len(parts[0].survey.voltages.cells)))
    for part in parts:
        survey, time = part.survey, part.survey.timeline.column
        converter = Converter(survey, part.sign, left_out, skipped)
        order = Order(time.column, time.form == "date" and not survey.dating.has_zone, left_out, notes)
        converted, repeated = converter.blocks(rows, within(progress, done, survey.rows, total)), 0
        for values in filter(len, order.restore(converted, rows)):
            new = axis.place(part, values)
            repeated += len(values) - len(new)
            if len(new):
                yield new
        left_out.refuse_many()
        axis.end_file(order.clock_changes)
        done += survey.rows
        if repeated:
            notes.append(f"left out: {repeated} row(s) of {survey.file.source.path} that overlap an earlier file")
    note_skipped(skipped, notes)
    left_out.note(notes)


def _amend(notes: list[str], start: str, addition: str) -> None:
    for at, note in enumerate(notes):
        if note.startswith(start):
            notes[at] += addition
