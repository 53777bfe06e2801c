"""Numbers as testers and spreadsheets write them, with either decimal mark."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from battery.arrays import Floats
from battery.lab.logs.names import is_unit, unit_of
from battery.lab.logs.table import Table

_UNKNOWN = frozenset(("", "-", "--", "---", "nan", "na", "n/a", "#n/a", "null", "none"))
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark} ']\d{{3}})+(?!\d)") for mark in ".,"}
_WITH_UNIT = re.compile(r"(.*[\d)-])\s*([^\d\s.,()+-]+)")
_SAMPLED_CHARACTERS = 20_000
# Far beyond any measurement, and far below where differences and products overflow.
_LARGEST = 1e30


@dataclass(frozen=True)
class Numbers:
    table: Table
    decimal: str

    def unit(self, column: int) -> str | None:
        """As the header gives it, or else as typed beside the first value."""
        beside = _WITH_UNIT.fullmatch(self.table.first(column))
        return self.table.header.meanings[column].unit or (
            unit_of(beside[2]) if beside and is_unit(beside[2]) else None
        )

    def optional(self, column: int) -> Floats:
        """NaN where a field is empty or says that it has no value."""
        values = self._plain(self.table.texts[column])
        if values is None:
            cells, unit = self.table.cells(column), self.unit(column)
            parsed = {cell: self._dressed(cell, unit) for cell in set(cells)}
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

    def _dressed(self, cell: str, unit: str | None) -> float:
        """Infinite for what is no number."""
        text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip()
        if text.lower() in _UNKNOWN:
            return math.nan
        if len(text) > 100:
            return math.inf
        if (beside := _WITH_UNIT.fullmatch(text)) and unit is not None and unit_of(beside[2]) == unit:
            text = beside[1]
        if text.endswith("-") or (text.startswith("(") and text.endswith(")")):
            text = "-" + text.removesuffix("-").strip("()")
        grouping = "," if self.decimal == "." else "."
        if grouped := _GROUPED[grouping].match(text):
            text = re.sub(r"[., ']", "", grouped[0]) + text[grouped.end() :]
        try:
            return math.inf if grouping in text or "_" in text else float(text.replace(",", "."))
        except ValueError:
            return math.inf


def decimal_mark(table: Table, columns: Iterable[int], stated: str | None) -> str:
    """One mark for the whole file, from the values that can be read in only one way."""
    if stated:
        return "," if stated == "comma" else "."
    texts = {column: table.texts[column] for column in columns if ":" not in table.first(column)}
    with_comma = [column for column, text in texts.items() if "," in text]
    if not with_comma:
        return "."
    votes = {".": 0, ",": 0}
    for text in texts.values():
        for mark in votes:
            start = text.rfind("\n", 0, max(text.find(mark), 0)) + 1
            for cell in text[start : start + _SAMPLED_CHARACTERS].split("\n")[:500]:
                grouped = _GROUPED[mark].match(cell.strip())
                votes[mark] += mark in cell.strip()[grouped.end() if grouped else 0 :]
    if votes["."] != votes[","]:
        return max(votes, key=votes.__getitem__)
    if table.header.delimiter == ";" and not any("." in text for text in texts.values()):
        return ","
    text = texts[with_comma[0]]
    cause = "where the comma may mark decimals or thousands. Give --decimal comma or --decimal point."
    raise table.error(text.count("\n", 0, text.find(",")), with_comma[0], cause)
