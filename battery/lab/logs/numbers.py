"""A log's columns as numbers. A plain column is converted at once, and any other field by field."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from battery.arrays import Floats
from battery.lab.logs.names import is_unit, unit_of
from battery.lab.logs.records import Records
from battery.lab.logs.table import Table
from battery.lab.tables.fields import EITHER_MARK, mark_of, number_in, split_unit

_ACCOUNTANTS_NEGATIVE = re.compile(r"\((.+)\)|(.*[^-])-")
# Far beyond any measurement, and far below where differences and products overflow.
_LARGEST = 1e30


@dataclass(frozen=True)
class Numbers:
    table: Table
    decimal: str
    _units: dict[int, str | None] = field(default_factory=dict)
    _values: dict[int, Floats] = field(default_factory=dict)

    def of(self, table: Table) -> "Numbers":
        """Other rows of the same file."""
        return self if table is self.table else Numbers(table, self.decimal, self._units)

    def unit(self, column: int) -> str | None:
        """As the header gives it, or else as typed beside the file's first value."""
        if column not in self._units:
            beside = split_unit(self.table.first(column))[1]
            typed = unit_of(beside) if beside and is_unit(beside) else None
            self._units[column] = self.table.header.meanings[column].unit or typed
        return self._units[column]

    def convert(self, columns: Sequence[int]) -> None:
        """Many columns are converted faster together than one by one."""
        wanted = sorted(set(columns) - set(self._values))
        if not wanted:
            return
        values = np.concatenate([self._converted(part, wanted) for part in self.table.parts if part.lines])
        values[np.abs(values) > _LARGEST] = math.inf
        self._values.update(zip(wanted, values.T, strict=True))

    def values(self, column: int) -> Floats:
        """NaN where a field is empty or says that it has no value, and infinite where it is no number."""
        self.convert([column])
        return self._values[column]

    def cause(self, row: int, column: int) -> str:
        """Why a value is not finite."""
        if np.isnan(self.values(column)[row]):
            return "but a record needs it. Mend or remove this row."
        other = "," if self.decimal == "." else "."
        hint = " or state the decimal mark with --decimal" if other in self.table.cell(row, column) else ""
        return f"which is not a usable number. Mend this row{hint}."

    def optional(self, column: int) -> Floats:
        """Refuses what is no number."""
        for row in np.flatnonzero(np.isinf(self.values(column))).tolist():
            raise self.table.error(row, column, self.cause(row, column))
        return self.values(column)

    def required(self, column: int) -> Floats:
        """Refuses an unknown value too."""
        for row in np.flatnonzero(np.isnan(self.optional(column))).tolist():
            raise self.table.error(row, column, self.cause(row, column))
        return self.values(column)

    def _converted(self, part: Records, columns: list[int]) -> Floats:
        lines = part.lines
        if self.decimal == "," and part.delimiter != ",":
            # A point is no decimal mark here, so it must not pass for one.
            lines = "\n".join(lines).replace(".", "?").replace(",", ".").split("\n")
        if self.decimal == "." or part.delimiter != ",":
            with suppress(ValueError):
                return np.loadtxt(lines, delimiter=part.delimiter, usecols=columns, comments=None, ndmin=2)
        table = Table(self.table.header, [part])
        if len(columns) > 1:
            table.split(columns)
        return np.column_stack([self._column(table.text(column), column) for column in columns])

    def _column(self, text: str, column: int) -> Floats:
        if (values := self._plain(text)) is not None:
            return values
        cells, unit = text.split("\n"), self.unit(column)
        parsed = {cell: self._parsed(cell, unit) for cell in set(cells)}
        return np.fromiter(map(parsed.__getitem__, cells), np.float64, len(cells))

    def _plain(self, text: str) -> Floats | None:
        if "_" in text or (self.decimal == "," and "." in text):
            return None
        cells = (text.replace(",", ".") if self.decimal == "," else text).split("\n")
        try:
            return np.fromiter(map(float, cells), np.float64, len(cells))
        except ValueError:
            return None

    def _parsed(self, cell: str, unit: str | None) -> float:
        """Infinite for what is no number."""
        text, beside = split_unit(cell)
        if negative := _ACCOUNTANTS_NEGATIVE.fullmatch(text):  # a current may be written so, but no cell's reading
            text = f"-{negative[1] or negative[2]}"
        try:
            return math.inf if beside and (unit is None or unit_of(beside) != unit) else number_in(text, self.decimal)
        except ValueError:
            return math.inf


def decimal_mark(table: Table, columns: Iterable[int], stated: str | None) -> str:
    if not stated and all(part.delimiter == "," for part in table.parts):
        return "."
    table.split(columns := [column for column in columns if ":" not in table.first(column)])
    texts = {column: table.text(column) for column in columns}
    if mark := mark_of(texts.values(), table.header.delimiter, stated):
        return mark
    column, text = next((column, text) for column, text in texts.items() if "," in text)
    raise table.error(text.count("\n", 0, text.find(",")), column, EITHER_MARK)
