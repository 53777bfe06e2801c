"""Finding the table of cells in a text file or workbook, and its columns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from battery.errors import InputError
from battery.lab.matching.quantities import QUANTITIES, plain, rank_as, rank_as_id, unit_of
from battery.lab.tables.fields import TOTALS
from battery.lab.tables.opening import open_sheets
from battery.lab.tables.sheets import DELIMITERS, SEPARATOR, Sheet, fields_at

MAX_BYTES = 5_000_000
MAX_CELLS = 10_000
_SEARCHED_LINES = 100
_LONGEST_HEADER = 5000
_SUMMARY = re.compile(rf"({TOTALS}):?")


@dataclass(frozen=True)
class Hints:
    """What a user can say about a file. `columns` and `units` go by "id" or a quantity's name."""

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class Table:
    """`rows` go by the index of their line, and are as wide as `names`."""

    sheet: Sheet
    line: int
    delimiter: str
    names: list[str]
    columns: dict[str, int]
    rows: dict[int, list[str]]

    def error(self, line: int, column: int, cause: str) -> InputError:
        value = self.rows[line][column][:40]
        return InputError(f"{self.sheet.place(line)}: {self.names[column][:40]!r} is {value!r}, {cause}")


def read_table(path: Path, hints: Hints, notes: list[str]) -> Table:
    sheets = open_sheets(path, MAX_BYTES, hints.sheet)
    found = [(sheet, start) for sheet in sheets if (start := _find_header(sheet, hints))]
    if not found:
        asked = "".join(f", with --{role}-column {name!r}" for role, name in hints.columns.items())
        raise InputError(
            f"{path}: has no header that names a voltage and a resistance in its first {_SEARCHED_LINES} lines{asked}. "
            "Give --voltage-column and --resistance-column, as names or numbers."
        )
    if len(found) > 1:
        titles = ", ".join(repr(sheet.title) for sheet, _ in found)
        raise InputError(f"{path}: has cells on the sheets {titles}. Choose one with --sheet.")
    sheet, (line, delimiter) = found[0]
    header, taken = _fields(sheet, line, delimiter)
    names = header
    if _holds_values(header, hints):
        names, taken = [f"column {number}" for number in range(1, len(header) + 1)], 0
    elif line + taken < len(sheet.lines):
        below, more = _fields(sheet, line + taken, delimiter)
        if any(map(unit_of, below)) and not any(re.search(r"\d", text) for text in below):
            below += [""] * len(header)
            names = [f"{name} ({unit})" if unit else name for name, unit in zip(header, below, strict=False)]
            taken += more
    columns = _choose_columns(sheet.place(line), header, hints)
    rows = _rows(sheet, line + taken, delimiter, header if taken else [""] * len(header), notes)
    if not rows:
        raise InputError(f"{sheet.place(line)}: has no cells below this header")
    return Table(sheet, line, delimiter, names, columns, rows)


def _fields(sheet: Sheet, line: int, delimiter: str) -> tuple[list[str], int]:
    fields, taken = fields_at(sheet.lines, line, delimiter)
    return [" ".join(text.split()) for text in fields], taken


def _holds_values(fields: list[str], hints: Hints) -> bool:
    """Only columns given by number can be found in a file without a header."""
    given = hints.columns.get("voltage", "")
    return given.isdecimal() and any(re.match(r"[-+.,]?\d", fields[at]) for at in _candidates("voltage", fields, hints))


def _find_header(sheet: Sheet, hints: Hints) -> tuple[int, str] | None:
    """A title may name both quantities too, so a header must also have numbers below them."""
    without_numbers = None
    lines = [line for line, text in enumerate(sheet.lines[:_SEARCHED_LINES]) if 0 < len(text) < _LONGEST_HEADER]
    tries = [(line, mark) for line in lines for mark in ((SEPARATOR,) if sheet.title else DELIMITERS)]
    for line, delimiter in sorted(tries, key=lambda each: each[1] == " "):
        names, taken = _fields(sheet, line, delimiter)
        voltages, resistances = (_candidates(role, names, hints) for role in ("voltage", "resistance"))
        if not voltages or not resistances or voltages == resistances:
            continue
        without_numbers = without_numbers or (line, delimiter)
        for below in range(line + taken, min(line + taken + _SEARCHED_LINES, len(sheet.lines))):
            fields = _fields(sheet, below, delimiter)[0] + [""] * len(names)
            if all(re.search(r"\d", fields[columns[0]]) for columns in (voltages, resistances)):
                return line, delimiter
            worded = ["" if unit_of(text) else text for text in fields]
            if not hints.columns and all(_candidates(role, worded, hints) for role in ("voltage", "resistance")):
                break
    return without_numbers


def _candidates(role: str, names: list[str], hints: Hints) -> list[int]:
    """The columns that fit equally well."""
    if (given := hints.columns.get(role)) is not None:
        if given.isdecimal():
            return [column for column in range(len(names)) if str(column + 1) == given]
        return [column for column, name in enumerate(names) if plain(name) == plain(given)]
    quantity = next((each for each in QUANTITIES if each.name == role), None)
    ranks = [rank_as(quantity, name) if quantity else rank_as_id(name) for name in names]
    best = min((rank for rank in ranks if rank is not None), default=-1)
    return [column for column, rank in enumerate(ranks) if rank == best]


def _choose_columns(place: str, names: list[str], hints: Hints) -> dict[str, int]:
    columns: dict[str, int] = {}
    for role in ("voltage", "resistance", "capacity", "id"):
        given = hints.columns.get(role)
        if given == "none" and role in ("capacity", "id"):
            continue
        free = ["" if column in columns.values() else name for column, name in enumerate(names)]
        found = [column for column in _candidates(role, free, hints) if column not in columns.values()]
        if len(found) > 1 and role != "id":
            choices = " and ".join(repr(names[column][:40]) for column in found[:4])
            raise InputError(f"{place}: {choices} could each be the {role}. Choose one with --{role}-column.")
        if found:
            columns[role] = found[0]
        elif given is not None or role in ("voltage", "resistance"):
            choices = ", ".join(repr(name[:40]) for name in names[:20])
            raise InputError(f"{place}: has no column of its own for the {role}. Give --{role}-column from: {choices}.")
    return columns


def _rows(sheet: Sheet, line: int, delimiter: str, header: list[str], notes: list[str]) -> dict[int, list[str]]:
    rows: dict[int, list[str]] = {}
    skipped: list[int] = []
    while line < len(sheet.lines):
        fields, taken = _fields(sheet, line, delimiter)
        first = next(filter(None, fields), "")
        is_remark = len(list(filter(None, fields))) == 1 and (first.startswith("#") or not re.search(r"\d", first))
        if first and (is_remark or first.startswith("# ") or fields == header or _SUMMARY.fullmatch(plain(first))):
            skipped.append(line + 1)
        elif any(fields[len(header) :]):
            raise InputError(
                f"{sheet.place(line)}: has {len(fields)} fields, but the header has {len(header)}. "
                "Mend this row, or quote a field that holds the delimiter."
            )
        elif first:
            rows[line] = (fields + [""] * len(header))[: len(header)]
            if len(rows) > MAX_CELLS:
                raise InputError(f"{sheet.path}: has more than the limit of {MAX_CELLS:,} cells. Split it into lots.")
        line += taken
    if skipped:
        notes.append(f"not cells: line {', '.join(map(str, skipped[:10]))}{' and more' if len(skipped) > 10 else ''}")
    return rows
