"""Telling a sheet's records from its blank rows, repeated headers, summaries and footer."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import repeat

import numpy as np

from battery.arrays import Flags, Indexes
from battery.lab.logs.chargers import charger_names, is_chargers_aside
from battery.lab.logs.header import Header, is_value, numbers_in
from battery.lab.logs.names import Quantity, meaning_of
from battery.lab.tables.fields import TOTALS
from battery.lab.tables.sheets import LOST, MAX_BYTES, Sheet, fields_at, unquoted

_TOTALS = re.compile(rf"\W*({TOTALS})\b", re.IGNORECASE)
# So many lines wait for the next chunk, since they may turn out to be the footer.
_FOOTER_LINES = 200


@dataclass(frozen=True)
class Records:
    """Lines of `width` fields each. `step_modes` has the mode of each record's step, where step rows give it.

    `damaged` has the index of each line that should be a record and is none, with the cause.
    """

    sheet: Sheet
    lines: list[str]
    indexes: Indexes
    delimiter: str
    width: int
    step_modes: list[str]
    skipped: Counter[str]
    damaged: dict[int, str] = field(default_factory=dict)

    def only(self, rows: Flags | slice) -> "Records":
        def chosen(items: list[str]) -> list[str]:
            if isinstance(rows, slice):
                return items[rows]
            return [item for item, is_chosen in zip(items, rows.tolist(), strict=False) if is_chosen]

        lines, indexes = chosen(self.lines), self.indexes[rows].copy()
        return Records(self.sheet, lines, indexes, self.delimiter, self.width, chosen(self.step_modes), Counter())

    def pieces(self, rows: int) -> Iterator["Records"]:
        return (self.only(slice(start, start + rows)) for start in range(0, len(self.lines), rows))


def records_in(header: Header, chunks: Iterable[list[str]]) -> Iterator[Records]:
    """`chunks` has the sheet's lines from the first on."""
    body = _Body(header)
    waiting: list[str] = []
    above = header.end
    for lines in chunks:
        if len(waiting) > _FOOTER_LINES:
            records, waiting = body.take(waiting, _FOOTER_LINES)
            yield records
        waiting += lines[above:]
        above = max(0, above - len(lines))
    yield body.take(waiting, 0)[0]


def records_under(header: Header) -> Records:
    """For a sheet that is held whole."""
    return _Body(header).take(header.sheet.lines[header.end :], 0)[0]


class _Body:
    """What one chunk of lines must tell the next."""

    def __init__(self, header: Header) -> None:
        self._header = header
        self._outer = _outer_headers(header)
        self._is_chargers = bool(charger_names(header.sheet.lines[header.line]))
        self._index = header.end
        self._step_mode = ""
        self._usual_fields = 0

    def take(self, lines: list[str], spare: int) -> tuple[Records, list[str]]:
        """The records, and the lines that are left. With none to `spare`, the sheet ends here."""
        header = self._header
        body, delimiter = unquoted(lines, header.delimiter, spare)
        kept, skipped = self._without_titles(body, delimiter)
        if self._is_chargers:
            measured = [at for at in kept if not is_chargers_aside(body[at])]
            skipped["resistance"], kept = len(kept) - len(measured), measured
        if not spare:
            lacks_line_end = kept[-1:] == [len(body) - 1] and not header.sheet.title
            while kept and _is_footer(header, [body[at].split(delimiter) for at in kept[-2:]]):
                skipped["footer"] += 1
                kept.pop()
                lacks_line_end = False
            if lacks_line_end and _is_cut_off([body[at].split(delimiter) for at in kept[-50:]]):
                skipped["cut-off last"] += 1
                kept.pop()
        step_modes: list[str] = []
        if self._outer:
            rows = len(kept)
            kept, step_modes = self._without_summaries(body, kept, delimiter)
            skipped["cycle or step"] = rows - len(kept)
        is_whole = len(kept) == len(body)
        indexes = (np.arange(len(body)) if is_whole else np.array(kept, dtype=np.intp)) + self._index
        records = body if is_whole else [body[at] for at in kept]
        self._index += len(body)
        uneven = Records(header.sheet, records, indexes, delimiter, 0, step_modes, +skipped)
        return self._made_even(uneven), lines[len(body) :]

    def _without_titles(self, body: list[str], delimiter: str) -> tuple[list[int], Counter[str]]:
        """Nor blank rows and comments."""
        header, blank = self._header, f" \t\xa0{delimiter}"
        above = set(header.sheet.lines[: header.end])
        if delimiter != header.delimiter:
            above = {delimiter.join(fields_at([line], 0, header.delimiter)[0]) for line in above}
        # Most chunks have none, which is quickly seen.
        if all(map(str.strip, body, repeat(blank))) and above.isdisjoint(body) and "#" not in "".join(body):
            return list(range(len(body))), Counter()
        kept = [
            at
            for at, line in enumerate(body)
            if line.strip(blank) and line not in above and (line[0] != "#" or numbers_in(line.split(delimiter)))
        ]
        others = (body[at] for at in np.setdiff1d(np.arange(len(body)), kept, assume_unique=True).tolist())
        return kept, Counter("repeated header" if line in above else "comment" for line in others if line.strip(blank))

    def _without_summaries(self, body: list[str], kept: list[int], delimiter: str) -> tuple[list[int], list[str]]:
        outer = self._outer
        # A cycle's row may carry its first step's fields as well.
        widths = [sum(map(_filled, outer[level:])) for level in range(len(outer))]
        modes = [at for at, name in enumerate(outer[-1]) if meaning_of(name[:100]).quantity is Quantity.MODE]
        records, step_modes, indent = [], [], delimiter * len(outer)
        for at in kept:
            if not body[at].startswith(indent):
                fields = body[at].split(delimiter)
                level = _indent(fields)
                if level < len(outer) and fields[level].strip().isdigit() and _filled(fields) <= widths[level]:
                    offset = 0 if level == len(outer) - 1 else _filled(outer[0]) - 1
                    self._step_mode = fields[modes[0] + offset] if modes and modes[0] + offset < len(fields) else ""
                    continue
            records.append(at)
            step_modes.append(self._step_mode)
        return records, step_modes

    def _made_even(self, records: Records) -> Records:
        """Pads rows that only leave out their empty last fields. Any other length would put values in wrong columns."""
        header, lines, delimiter = self._header, records.lines, records.delimiter
        counts = _field_counts(lines, delimiter)
        names, named = len(header.names), _filled(header.names) or len(header.names)
        if lines and not self._usual_fields:
            commonest = int(np.bincount(counts).argmax())
            is_rare = commonest < names and 2 * np.count_nonzero(counts == commonest) <= len(lines)
            self._usual_fields = names if is_rare else commonest
        width = max(self._usual_fields, names)
        if width * len(lines) > MAX_BYTES:
            raise header.error(f"heads more than the limit of {MAX_BYTES:,} fields")
        wrong = counts > width
        if not header.sheet.title:
            wrong |= counts < min(self._usual_fields, named)
        if width > names:
            wrong |= np.array([line.rstrip(f" {delimiter}").count(delimiter) >= names for line in lines], dtype=bool)
        if LOST in "".join(lines):
            wrong |= np.array([LOST in line for line in lines])
        damaged = {int(records.indexes[row]): _damage(header, lines[row], delimiter) for row in np.flatnonzero(wrong)}
        for row in np.flatnonzero((counts < width) & ~wrong).tolist():
            lines[row] += delimiter * int(width - counts[row])
        sound = records.only(~wrong) if damaged else records
        return replace(sound, width=width, skipped=records.skipped, damaged=damaged)


def _field_counts(lines: list[str], delimiter: str) -> Indexes:
    """With all else deleted, a line is as long as it has fields. That is far faster than counting in each."""
    all_else = bytes(set(range(256)) - set(f"{delimiter}\n".encode()))
    marks = "\n".join([*lines, ""]).encode(errors="replace").translate(None, all_else)
    return np.diff(np.flatnonzero(np.frombuffer(marks, np.uint8) == ord("\n")), prepend=-1)


def _damage(header: Header, line: str, delimiter: str) -> str:
    if LOST in line:
        return "holds a run of NUL bytes. Mend or remove this row."
    shown = line[:60].replace(delimiter, header.delimiter if not header.sheet.title else ",")
    return (
        f"has {line.count(delimiter) + 1} field(s) where the header has {_filled(header.names) or len(header.names)}: "
        f"{shown!r}. Mend or remove this row, or name the right header with --header-line."
    )


def _is_cut_off(last_rows: list[list[str]]) -> bool:
    """Whether a last line that has no line end is shorter than those before it, as while a test still runs."""
    *before, last = last_rows
    if not before:
        return False
    if len(last) != len(before[-1]) or LOST in last[-1]:
        return len(last) < len(before[-1]) or LOST in last[-1]
    if not last[-1].strip(" -"):
        return all(row[-1].strip(" -") for row in before)
    decimals = {_decimals(row[-1]) for row in before}
    return len(before) >= 20 and len(decimals) == 1 and _decimals(last[-1]) < decimals.pop()


def _decimals(text: str) -> int:
    return len(text.strip().replace(",", ".").partition(".")[2])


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
