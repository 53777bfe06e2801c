"""Records as columns of text, and the headers of a file's one table, from however many sheets."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from battery.arrays import Flags, Indexes
from battery.errors import InputError
from battery.lab.logs.header import SEARCHED_LINES, Header, find_header, is_complete, is_value
from battery.lab.logs.options import LogOptions
from battery.lab.logs.records import Records, records_under
from battery.lab.tables.opening import open_sheets
from battery.lab.tables.sheets import MAX_BYTES, SEPARATOR, Sheet

_FIELDS_AT_ONCE = 100_000
# More lines than this between two records, and the second does not carry on from the first.
_LINES_BETWEEN_NEIGHBOURS = 16
_SUMMARY_TITLE = re.compile(r"statistic|summary|^(step|cycle|info|global|test ?plan|schedule)", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """`texts` keeps each column that was asked for as one string with a line per record."""

    header: Header
    parts: list[Records]
    texts: dict[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return sum(len(part.indexes) for part in self.parts)

    def split(self, columns: Iterable[int]) -> None:
        """Many columns are found faster together than one by one."""
        pieces: dict[int, list[str]] = {column: [] for column in columns if column not in self.texts}
        for part in self.parts if pieces else ():
            for piece in part.pieces(_FIELDS_AT_ONCE // part.width + 1):
                fields = piece.delimiter.join(piece.lines).split(piece.delimiter)
                for column, texts in pieces.items():
                    texts.append("\n".join(fields[column :: piece.width]))
        self.texts.update({column: "\n".join(texts) for column, texts in pieces.items()})

    def text(self, column: int) -> str:
        if column not in self.texts:
            self.texts[column] = "\n".join(self.cells(column))
        return self.texts[column]

    def cells(self, column: int) -> list[str]:
        if column in self.texts:
            return self.texts[column].split("\n")
        return [line.split(part.delimiter, column + 1)[column] for part in self.parts for line in part.lines]

    def cell(self, row: int, column: int) -> str:
        part, row = self.locate(row)
        return part.lines[row].split(part.delimiter, column + 1)[column].strip()

    def first(self, column: int) -> str:
        return self.cell(0, column)[:100]

    def only(self, rows: Flags) -> "Table":
        if rows.all():
            return self
        ends = np.cumsum([len(part.indexes) for part in self.parts])
        return Table(self.header, list(map(Records.only, self.parts, np.split(rows, ends[:-1]))))

    def line_indexes(self) -> Indexes:
        return np.concatenate([part.indexes for part in self.parts])

    def leaps(self) -> Flags:
        """Between which rows a sample leaves out a stretch of the file."""
        return np.diff(self.line_indexes()) > _LINES_BETWEEN_NEIGHBOURS

    def locate(self, row: int) -> tuple[Records, int]:
        for part in self.parts:
            if row < len(part.indexes):
                break
            row -= len(part.indexes)
        return part, row

    def place(self, row: int) -> str:
        part, row = self.locate(row)
        return part.sheet.place(part.indexes[row])

    def error(self, row: int, column: int, cause: str) -> InputError:
        value = self.cell(row, column)
        shown = repr(value[:40]) if value else "empty"
        return InputError(f"{self.place(row)}: {self.header.label(column)} is {shown}, {cause}")


def find_headers(path: Path, options: LogOptions, notes: list[str]) -> list[Header]:
    """Kept for released callers, which hold a whole file."""
    return headers_in(open_sheets(path, MAX_BYTES, options.sheet), options, notes)


def headers_in(sheets: list[Sheet], options: LogOptions, notes: list[str]) -> list[Header]:
    """One for each sheet that holds records, all with the same names."""
    found = [find_header(sheet, options) for sheet in sheets]
    headers: list[Header] = []
    for sheet, header in zip(sheets, found, strict=True):
        if header and is_complete(header, options):
            headers.append(header)
        elif headers and _continues(sheet, headers[-1]):
            headers.append(replace(headers[-1], sheet=sheet, line=0, end=0))
    headers = [header for header in headers if not _SUMMARY_TITLE.search(header.sheet.title)] or headers
    if not headers:
        return [_nearest_miss(sheets[0].path, found)]
    for header in headers:
        if header.names != headers[0].names:
            raise header.error(f"has other columns than sheet {headers[0].sheet.title!r}. Choose one with --sheet.")
    if headers[0].sheet.title:
        taken = [header.sheet.title for header in headers]
        left = ", ".join(repr(sheet.title) for sheet in sheets if sheet.title not in taken)
        notes.append(f"sheets: {', '.join(map(repr, taken))}" + (f"; not {left}" if left else ""))
    return headers


def _continues(sheet: Sheet, header: Header) -> bool:
    """Whether a sheet starts with a record like those under the header."""
    first = next(filter(None, sheet.lines), "").split(SEPARATOR)
    last = next(filter(None, reversed(header.sheet.lines)), "").split(SEPARATOR)
    alike = all(is_value(new) == is_value(old) for new, old in zip(first, last, strict=False) if new and old)
    return alike and sum(map(is_value, first)) >= 2


def _nearest_miss(path: Path, found: list[Header | None]) -> Header:
    """Choosing its columns will say what it lacks."""
    if misses := [header for header in found if header]:
        return max(misses, key=lambda header: len(header.sheet.lines))
    raise InputError(
        f"{path}: has no header that names a time and a current in its first {SEARCHED_LINES} lines. Give "
        "--header-line or, if it has none, --time-column, --current-column and --voltage-column as numbers."
    )


def read_table(headers: list[Header], columns: Iterable[int], notes: list[str]) -> Table:
    """Kept for released callers, which hold a whole file."""
    table = Table(headers[0], [records_under(header) for header in headers])
    for part in table.parts:
        for index, cause in part.damaged.items():
            raise InputError(f"{part.sheet.place(index)}: {cause}")
    table.split(columns)
    note_skipped(sum((part.skipped for part in table.parts), Counter[str]()), notes)
    return table


def note_skipped(skipped: Counter[str], notes: list[str]) -> None:
    if skipped:
        notes.append("not records: " + ", ".join(f"{count} {kind} row(s)" for kind, count in sorted(skipped.items())))
