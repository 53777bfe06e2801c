"""One file of a log: its header, and its records as often as they are needed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain

from battery.errors import InputError
from battery.lab.logs.header import LINES_BELOW, SEARCHED_LINES, Header
from battery.lab.logs.options import LogOptions
from battery.lab.logs.records import Records, records_in, records_under
from battery.lab.logs.table import headers_in
from battery.lab.tables.archives import Source
from battery.lab.tables.opening import sheets_of
from battery.lab.tables.sheets import MAX_BYTES, Sheet, text_lines
from battery.lab.tables.workbook import is_workbook

_MAX_HEAD_CHARACTERS = 20_000_000


@dataclass(frozen=True)
class LogFile:
    """A workbook is held whole, with a header for each sheet. Of a text file, only the first lines are held."""

    source: Source
    headers: list[Header]
    max_lines: int

    def records(self, progress: Callable[[float], None] = lambda share: None) -> Iterator[Records]:
        header = self.headers[0]
        if header.sheet.title:
            return map(records_under, self.headers)
        return records_in(header, text_lines(self.source.path, self.source.chunks(progress), self.max_lines))


def open_log_file(source: Source, options: LogOptions, max_lines: int, notes: list[str]) -> LogFile:
    chunks = source.chunks()
    first = next(chunks, b"")
    if is_workbook(first) or options.sheet is not None:
        data = first + b"".join(replace(source, max_bytes=min(source.max_bytes, MAX_BYTES)).chunks())[len(first) :]
        return LogFile(source, headers_in(sheets_of(source.path, data, options.sheet), options, notes), max_lines)
    head: list[str] = []
    wanted = (options.header_line or SEARCHED_LINES) + 2 * LINES_BELOW
    for lines in text_lines(source.path, chain([first], chunks), max_lines):
        head += lines[: wanted - len(head)]
        if len(head) == wanted or sum(map(len, head)) > _MAX_HEAD_CHARACTERS:
            break
    if len(head) < wanted and not any(map(str.strip, head)):
        raise InputError(f"{source.path}: is empty")
    [header] = headers_in([Sheet(source.path, head)], options, notes)
    # An archive may hold thousands of files.
    del head[header.end + LINES_BELOW // 5 :]
    return LogFile(source, [header], max_lines)
