"""Telling a sheet's records from its blank rows, repeated headers, summaries and footer."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from battery.arrays import Indexes
from battery.errors import InputError
from battery.lab.logs.header import Header, is_value, numbers_in
from battery.lab.logs.names import Quantity, meaning_of
from battery.lab.tables.fields import TOTALS
from battery.lab.tables.sheets import MAX_BYTES, Sheet, fields_at, unquoted

_TOTALS = re.compile(rf"\W*({TOTALS})\b", re.IGNORECASE)


@dataclass(frozen=True)
class Records:
    """Lines of `width` fields each. `step_modes` has the mode of each record's step, where step rows give it."""

    sheet: Sheet
    lines: list[str]
    indexes: Indexes
    delimiter: str
    width: int
    step_modes: list[str]
    skipped: Counter[str]


def records_under(header: Header) -> Records:
    sheet = header.sheet
    body, delimiter = unquoted(sheet.lines[header.end :], header.delimiter)
    blank = f" \t\xa0{delimiter}"
    above = set(unquoted(sheet.lines[: header.end], header.delimiter)[0])
    kept = [
        at
        for at, line in enumerate(body)
        if line.strip(blank) and line not in above and (line[0] != "#" or numbers_in(line.split(delimiter)))
    ]
    skipped: Counter[str] = Counter()
    if len(kept) < len(body) - 1 or (body and body[-1]):
        others = (body[at] for at in np.setdiff1d(np.arange(len(body)), kept, assume_unique=True).tolist())
        skipped.update("repeated header" if line in above else "comment" for line in others if line.strip(blank))
    while kept and _is_footer(header, [body[at].split(delimiter) for at in kept[-2:]]):
        skipped["footer"] += 1
        kept.pop()
    step_modes: list[str] = []
    if outer := _outer_headers(header):
        rows = len(kept)
        kept, step_modes = _without_summaries(body, kept, delimiter, outer)
        skipped["cycle or step"] = rows - len(kept)
    lines, indexes = [body[at] for at in kept], np.array(kept, dtype=np.intp) + header.end
    width = _make_even(header, lines, indexes, delimiter)
    return Records(sheet, lines, indexes, delimiter, width, step_modes, +skipped)


def _is_footer(header: Header, last_rows: list[list[str]]) -> bool:
    """A last record that is cut short or damaged is no footer: it is reported like any other."""
    row = last_rows[-1]
    first = next((field for field in row if field.strip()), "")
    if _TOTALS.match(first):
        return True
    if is_value(first):
        return False
    if len(last_rows) == 2 and last_rows[0][0] == row[0] and 2 * sum(map(is_value, last_rows[0])) >= len(last_rows[0]):
        return False
    numbers = numbers_in(row)
    return numbers == 0 or (numbers == 1 and (len(row) < len(header.names) or not row[-1].strip()))


def _indent(fields: list[str] | tuple[str, ...]) -> int:
    return next((column for column, field in enumerate(fields) if field.strip()), len(fields))


def _filled(fields: list[str] | tuple[str, ...]) -> int:
    return len(fields) - _indent(fields[::-1])


def _outer_headers(header: Header) -> list[list[str]]:
    """Neware nests records in steps and steps in cycles, each level with its own header and one more empty field."""
    depth = _indent(header.names)
    if not 0 < depth <= min(header.line, 2):
        return []
    outer = [fields_at(header.sheet.lines, at, header.delimiter)[0] for at in range(header.line - depth, header.line)]
    return outer if [_indent(fields) for fields in outer] == list(range(depth)) else []


def _without_summaries(
    body: list[str], kept: list[int], delimiter: str, outer: list[list[str]]
) -> tuple[list[int], list[str]]:
    # A cycle's row may carry its first step's fields as well.
    widths = [sum(map(_filled, outer[level:])) for level in range(len(outer))]
    modes = [at for at, name in enumerate(outer[-1]) if meaning_of(name[:100]).quantity is Quantity.MODE]
    records, step_modes, mode, indent = [], [], "", delimiter * len(outer)
    for at in kept:
        if not body[at].startswith(indent):
            fields = body[at].split(delimiter)
            level = _indent(fields)
            if level < len(outer) and fields[level].strip().isdigit() and _filled(fields) <= widths[level]:
                offset = 0 if level == len(outer) - 1 else _filled(outer[0]) - 1
                mode = fields[modes[0] + offset] if modes and modes[0] + offset < len(fields) else ""
                continue
        records.append(at)
        step_modes.append(mode)
    return records, step_modes


def _make_even(header: Header, lines: list[str], indexes: Indexes, delimiter: str) -> int:
    """Pads rows that only leave out their empty last fields. Any other length would put values in wrong columns."""
    counts = np.fromiter(map(str.count, lines, repeat(delimiter)), np.intp, len(lines)) + 1
    names, named = len(header.names), _filled(header.names) or len(header.names)
    usual = int(np.bincount(counts).argmax()) if lines else names
    if usual < names and 2 * np.count_nonzero(counts == usual) <= len(lines):
        usual = names
    width = max(usual, names)
    wrong = counts > width
    if not header.sheet.title:
        wrong |= counts < min(usual, named)
    if usual > names:
        wrong |= np.array([line.rstrip(f" {delimiter}").count(delimiter) >= names for line in lines])
    if wrong.any():
        row = int(wrong.argmax())
        shown = lines[row][:60].replace(delimiter, header.delimiter if not header.sheet.title else ",")
        raise InputError(
            f"{header.sheet.place(indexes[row])}: has {counts[row]} field(s) where the header has {named}: {shown!r}. "
            "Mend or remove this row, or name the right header with --header-line."
        )
    if width * len(lines) > MAX_BYTES:
        raise header.error(f"heads more than the limit of {MAX_BYTES:,} fields")
    for row in np.flatnonzero(counts < width).tolist():
        lines[row] += delimiter * int(width - counts[row])
    return width
