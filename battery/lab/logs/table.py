"""A file's one table of records, from however many sheets, as columns of text."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from battery.errors import InputError
from battery.lab.logs.header import SEARCHED_LINES, Header, find_header, is_complete, is_value
from battery.lab.logs.options import LogOptions
from battery.lab.logs.records import Records, records_under
from battery.lab.tables.opening import open_sheets
from battery.lab.tables.sheets import MAX_BYTES, SEPARATOR, Sheet

_FIELDS_AT_ONCE = 100_000
_SUMMARY_TITLE = re.compile(r"statistic|summary|^(step|cycle|info|global|test ?plan|schedule)", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """Each wanted column is one string with a line per record, which takes a tenth of a list's memory."""

    header: Header
    parts: list[Records]
    texts: dict[int, str]

    def __len__(self) -> int:
        return sum(len(part.indexes) for part in self.parts)

    def cells(self, column: int) -> list[str]:
        return self.texts[column].split("\n")

    def first(self, column: int) -> str:
        return self.texts[column][:100].partition("\n")[0].strip()

    def place(self, row: int) -> str:
        for part in self.parts:
            if row < len(part.indexes):
                break
            row -= len(part.indexes)
        return part.sheet.place(part.indexes[row])

    def error(self, row: int, column: int, cause: str) -> InputError:
        value = self.cells(column)[row].strip()
        shown = repr(value[:40]) if value else "empty"
        return InputError(f"{self.place(row)}: {self.header.label(column)} is {shown}, {cause}")


def find_headers(path: Path, options: LogOptions, notes: list[str]) -> list[Header]:
    """One for each sheet that holds records, all with the same names."""
    sheets = open_sheets(path, MAX_BYTES, options.sheet)
    found = [find_header(sheet, options) for sheet in sheets]
    headers: list[Header] = []
    for sheet, header in zip(sheets, found, strict=True):
        if header and is_complete(header, options):
            headers.append(header)
        elif headers and _continues(sheet, headers[-1]):
            headers.append(replace(headers[-1], sheet=sheet, line=0, end=0))
    headers = [header for header in headers if not _SUMMARY_TITLE.search(header.sheet.title)] or headers
    if not headers:
        return [_nearest_miss(path, found)]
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
    parts = [records_under(header) for header in headers]
    if not any(part.lines for part in parts):
        raise headers[0].error("has no records below this header")
    pieces: dict[int, list[str]] = {column: [] for column in columns}
    for part in parts:
        rows = _FIELDS_AT_ONCE // part.width + 1
        for start in range(0, len(part.lines), rows):
            fields = part.delimiter.join(part.lines[start : start + rows]).split(part.delimiter)
            for column, texts in pieces.items():
                texts.append("\n".join(fields[column :: part.width]))
    if skipped := sum((part.skipped for part in parts), Counter[str]()):
        notes.append("not records: " + ", ".join(f"{count} {kind} row(s)" for kind, count in skipped.items()))
    return Table(headers[0], parts, {column: "\n".join(texts) for column, texts in pieces.items()})
