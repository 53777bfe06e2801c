"""A log's columns as numbers. A plain column is converted at once, and any other field by field."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from battery.arrays import Floats
from battery.lab.logs.names import is_unit, unit_of
from battery.lab.logs.table import Table
from battery.lab.tables.fields import EITHER_MARK, mark_of, number_in, split_unit

_ACCOUNTANTS_NEGATIVE = re.compile(r"\((.+)\)|(.*[^-])-")
# Far beyond any measurement, and far below where differences and products overflow.
_LARGEST = 1e30


@dataclass(frozen=True)
class Numbers:
    table: Table
    decimal: str

    def unit(self, column: int) -> str | None:
        """As the header gives it, or else as typed beside the first value."""
        beside = split_unit(self.table.first(column))[1]
        return self.table.header.meanings[column].unit or (unit_of(beside) if beside and is_unit(beside) else None)

    def optional(self, column: int) -> Floats:
        """NaN where a field is empty or says that it has no value."""
        values = self._plain(self.table.texts[column])
        if values is None:
            cells, unit = self.table.cells(column), self.unit(column)
            parsed = {cell: self._parsed(cell, unit) for cell in set(cells)}
            values = np.fromiter(map(parsed.__getitem__, cells), np.float64, len(cells))
        if (wrong := np.abs(values) > _LARGEST).any():
            row = int(wrong.argmax())
            other = "," if self.decimal == "." else "."
            hint = " or state the decimal mark with --decimal" if other in self.table.cells(column)[row] else ""
            raise self.table.error(row, column, f"which is not a usable number. Mend this row{hint}.")
        return values

    def required(self, column: int) -> Floats:
        values = self.optional(column)
        if (unknown := np.isnan(values)).any():
            raise self.table.error(int(unknown.argmax()), column, "but a record needs it. Mend or remove this row.")
        return values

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
    texts = {column: table.texts[column] for column in columns if ":" not in table.first(column)}
    if mark := mark_of(texts.values(), table.header.delimiter, stated):
        return mark
    column, text = next((column, text) for column, text in texts.items() if "," in text)
    raise table.error(text.count("\n", 0, text.find(",")), column, EITHER_MARK)
