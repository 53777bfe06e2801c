"""The second pass over a file: its records as numbers in our units, by the survey's decisions."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from battery.arrays import Flags
from battery.lab.logs.left_out import LeftOut
from battery.lab.logs.numbers import Numbers
from battery.lab.logs.order import Rows
from battery.lab.logs.sign import Sign
from battery.lab.logs.survey import Survey
from battery.lab.logs.table import Table
from battery.lab.logs.timeline import Stopwatch


class Converter:
    """Gives the time, current, voltage and temperature of each readable row, and then its cells."""

    def __init__(self, survey: Survey, sign: Sign, left_out: LeftOut, skipped: Counter[str]) -> None:
        self._survey, self._sign = survey, sign
        self._left_out, self._skipped = left_out, skipped
        self._stopwatch = Stopwatch(survey.timeline)
        self._direction = 0.0

    def blocks(self, rows: int, progress: Callable[[float], None]) -> Iterator[Rows]:
        file = self._survey.file
        for records in file.records(progress):
            self._skipped.update(records.skipped)
            for index, cause in records.damaged.items():
                message = partial("{}: {}".format, records.sheet.place(index), cause)
                self._left_out.unreadable.add(1, records.sheet, index, message)
            for piece in records.pieces(rows):
                if block := self._converted(self._survey.numbers.of(Table(file.headers[0], [piece]))):
                    yield block
            self._left_out.refuse_many()

    def _converted(self, numbers: Numbers) -> Rows | None:
        survey, table = self._survey, numbers.table
        time, terminal = survey.timeline.column, survey.voltages.terminal
        optional = [*(cell.column for cell in survey.voltages.cells), *survey.temperature.columns]
        timed = [time.column] if time.form == "number" else []
        numbers.convert([*timed, survey.current.column, *survey.voltages.columns(), *optional])
        written_s, current_a = time.seconds(numbers), survey.current.read(numbers)
        voltage_v, cells_v = survey.voltages.read(numbers)

        keep = np.ones(len(table), dtype=bool)

        def leave_out(wrong: Flags, column: int, cause: Callable[[int], str]) -> None:
            if len(rows := np.flatnonzero(wrong & keep)):
                self._left_out.unreadable.add_rows(len(rows), table, rows[0], column, cause(rows[0]))
                keep[rows] = False

        leave_out(~np.isfinite(written_s), time.column, partial(time.cause, numbers))
        is_stray = (written_s <= survey.plausible_s[0]) | (written_s >= survey.plausible_s[1])
        leave_out(is_stray, time.column, lambda row: "over a year away from the other times. Mend or remove this row.")
        column = survey.current.column
        leave_out(~np.isfinite(numbers.values(column)), column, partial(numbers.cause, column=column))
        leave_out(np.isnan(current_a), column, lambda row: "which is too much for amperes. Mend or remove this row.")
        if terminal:
            leave_out(np.isinf(voltage_v), terminal.column, partial(numbers.cause, column=terminal.column))
        current_a, self._direction = self._sign.apply(table, np.where(keep, current_a, 0.0), self._direction)
        leave_out(np.isnan(current_a), column, lambda row: self._sign.cause())
        if not keep.any():
            return None
        for column in optional:
            if len(rows := np.flatnonzero(np.isinf(numbers.values(column)) & keep)):
                self._left_out.values.add_rows(len(rows), table, rows[0], column, numbers.cause(rows[0], column))

        values = np.column_stack([written_s, current_a, voltage_v, survey.temperature.read(numbers), cells_v])[keep]
        values[:, 0] = self._stopwatch.run(table.only(keep), values[:, 0])
        return Rows(values, [table] * len(values), np.flatnonzero(keep))
