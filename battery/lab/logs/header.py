"""Finding the row that names the columns, among titles and test details."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from battery.errors import InputError
from battery.lab.logs.chargers import charger_names
from battery.lab.logs.names import PERHAPS_A_DATE, Meaning, Quantity, is_unit, meaning_of
from battery.lab.logs.options import LogOptions
from battery.lab.tables.sheets import DELIMITERS, SEPARATOR, Sheet, fields_at

SEARCHED_LINES = 2000
MAX_COLUMNS = 2000
_MAX_LINE = 100_000
_MAX_NAME = 100
_LINES_TO_FIRST_RECORD = 12
# How far below a header its units and first records are looked for.
LINES_BELOW = 100

_VALUE = re.compile(r"\s*[-+\u2212(]?[.,]?\d[\d\s.,:/+)-]*([eEdT][\d\s.:+Z-]+)?([aApP][mM])?\s*")
_NUMBER_START = re.compile(r"\s*[-+\u2212(]?[.,]?\d")
_DATE_START = re.compile(r"\s*(\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}[ T_]|\d{10})")
_TIMES = (Quantity.TIME, Quantity.STEP_TIME, Quantity.DATE)


@dataclass(frozen=True)
class Header:
    """`line` is its index in the sheet, `end` that of the next line. A name includes a units row's unit."""

    sheet: Sheet
    line: int
    end: int
    delimiter: str
    names: tuple[str, ...]

    @cached_property
    def meanings(self) -> list[Meaning]:
        meanings = [meaning_of(name) for name in self.names]
        for column, meaning in enumerate(meanings):
            if (meaning.quantity, meaning.rank) == (Quantity.DATE, PERHAPS_A_DATE):
                below = (fields[column] for fields, _ in _rows_below(self) if column < len(fields))
                if not any(map(_DATE_START.match, below)):
                    meanings[column] = Meaning(None, unit=meaning.unit)
        return meanings

    def columns(self, *quantities: Quantity) -> list[int]:
        """The likeliest first."""
        found = [column for column, meaning in enumerate(self.meanings) if meaning.quantity in quantities]
        return sorted(found, key=lambda column: self.meanings[column].rank)

    def matching(self, wanted: str | int) -> list[int]:
        """The columns that a user may mean by a name, with or without its unit, or by a number."""
        text = str(wanted).strip().casefold()
        for names in (self.names, [re.split(r"[(\[/]", name)[0] for name in self.names]):
            if found := [column for column, name in enumerate(names) if text and name.strip().casefold() == text]:
                return found
        return [int(text) - 1] if re.fullmatch(r"[0-9]{1,4}", text) and 1 <= int(text) <= len(self.names) else []

    def label(self, column: int) -> str:
        return f"column {column + 1} {self.names[column]!r}" if self.names[column] else f"column {column + 1}"

    def listing(self) -> str:
        names = [repr(name) for name in self.names if name]
        return ", ".join(names if len(names) <= 12 else [*names[:12], "..."]) or f"{len(self.names)} without names"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.sheet.place(self.line)}: {cause}")


def is_value(text: str) -> bool:
    """Whether it looks like a number, a duration or a date."""
    return len(text) <= _MAX_NAME and _VALUE.fullmatch(text) is not None


def numbers_in(fields: list[str]) -> int:
    """How many at least start as a number does."""
    return sum(_NUMBER_START.match(field) is not None for field in fields)


def find_header(sheet: Sheet, options: LogOptions) -> Header | None:
    """The first row that names a time and a current and has records below it, or else the nearest miss."""
    best, best_score = None, (0, False)
    for header in _candidates(sheet, options):
        if found := _found(header, options):
            score = (found, _has_records(header))
            if score == (2, True) or (score[1] and options.header_line):
                if not options.header_line:
                    _refuse_records_above(header)
                return header
            if score > best_score:
                best, best_score = header, score
        elif best is None and any(header.names) and _has_records(header):
            best = header
    return best


def _refuse_records_above(header: Header) -> None:
    """If a file's first header is lost, a repeated one must not make titles of the records before it."""
    for index in range(header.line):
        fields, _ = fields_at(header.sheet.lines, index, header.delimiter)
        filled = sum(bool(field.strip()) for field in fields)
        if len(fields) == len(header.names) and sum(map(is_value, fields)) > max(1, filled / 2):
            raise InputError(
                f"{header.sheet.place(index)}: looks like a record, but stands above the header. "
                f"Move the header up or, to leave such rows out, give --header-line {header.line + 1}."
            )


def is_complete(header: Header, options: LogOptions) -> bool:
    return _found(header, options) == 2


def _found(header: Header, options: LogOptions) -> int:
    wanted = ((options.time_column, _TIMES), (options.current_column, (Quantity.CURRENT,)))
    return sum(bool(header.columns(*kinds) if given is None else header.matching(given)) for given, kinds in wanted)


def _candidates(sheet: Sheet, options: LogOptions) -> Iterator[Header]:
    lines = sheet.lines
    searched = range(options.header_line - 1, options.header_line) if options.header_line else range(SEARCHED_LINES)
    if not options.header_line and "[Data]" in (marks := [line.strip('",; ') for line in lines[:SEARCHED_LINES]]):
        # Novonix puts its protocol above this mark, in words that could pass for a header.
        searched = range(marks.index("[Data]"), SEARCHED_LINES)
    by_number = all(str(given).isdigit() for given in (options.time_column, options.current_column))
    for index in range(searched.start, min(searched.stop, len(lines))):
        if len(lines[index]) > _MAX_LINE:
            continue
        if names := charger_names(lines[index]):
            yield Header(sheet, index, index, ";", names)
        splits = [(delimiter, *fields_at(lines, index, delimiter)) for delimiter in _delimiters(sheet, index)]
        for delimiter, fields, taken in splits:
            if not 2 <= len(fields) <= MAX_COLUMNS:
                continue
            if 2 * sum(map(is_value, fields)) < sum(bool(field.strip()) for field in fields):
                header = _with_units(Header(sheet, index, index + taken, delimiter, tuple(map(_tidy, fields))))
                if not is_value(fields[0]) and not _is_nested_above(header):
                    yield header
            elif by_number and sum(map(is_value, fields)) >= 2:
                yield Header(sheet, index, index, delimiter, ("",) * len(fields))


def _delimiters(sheet: Sheet, index: int) -> list[str]:
    if sheet.title:
        return [SEPARATOR]
    row = sheet.lines[index] + (
        sheet.lines[index + 1] if sheet.lines[index].count('"') % 2 and sheet.lines[index + 1 :] else ""
    )
    present = [delimiter for delimiter in DELIMITERS if delimiter in row]
    return present[:-1] if len(present) > 1 and present[-1] == " " else present


def _tidy(name: str) -> str:
    return " ".join(name[:_MAX_NAME].split()).lstrip("~#% ")


def _rows_below(header: Header) -> Iterator[tuple[list[str], int]]:
    """Each row that is not blank, and the index of the line after it."""
    lines, rows = header.sheet.lines, 0
    for index in range(header.end, min(header.end + LINES_BELOW, len(lines))):
        fields, taken = fields_at(lines, index, header.delimiter) if len(lines[index]) <= _MAX_LINE else ([], 1)
        if any(field.strip() for field in fields):
            yield fields, index + taken
            if (rows := rows + 1) == _LINES_TO_FIRST_RECORD:
                return


def _with_units(header: Header) -> Header:
    fields, end = next(_rows_below(header), ([], 0))
    only_dashes = {field.strip("[]() ") for field in fields} - {""} == {"-"}
    if numbers_in(fields) or not (only_dashes or any(is_unit(field[:_MAX_NAME]) for field in fields)):
        return header
    units = [_tidy(field).strip("[]()-") for field in fields] + [""] * len(header.names)
    names = tuple(
        f"{name} ({unit})" if name and unit and not name.endswith((")", "]")) else name
        for name, unit in zip(header.names, units, strict=False)
    )
    return Header(header.sheet, header.line, end, header.delimiter, names)


def _is_nested_above(header: Header) -> bool:
    """Whether a better header follows at once, as a record's follows a step's, or names follow group names."""
    fields, _ = next(_rows_below(header), ([], 0))
    if numbers_in(fields):
        return False
    return any(meaning_of(_tidy(field)).quantity is Quantity.CURRENT for field in fields[:MAX_COLUMNS])


def _has_records(header: Header) -> bool:
    """Test details can name a time and a current too, but other names follow them before any record does."""
    for fields, _ in _rows_below(header):
        numbers = numbers_in(fields[: len(header.names)])
        if numbers >= 2:
            return True
        if numbers == 0 and any(meaning_of(_tidy(field)).quantity in _TIMES for field in fields[:MAX_COLUMNS]):
            return False
    return False
