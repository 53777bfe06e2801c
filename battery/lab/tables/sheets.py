"""A file as lines of fields, whatever its encoding and quoting."""

import codecs
import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from battery.errors import InputError
from battery.text import encoding_of, plain_lines

MAX_BYTES = 500_000_000
MAX_LINES = 5_000_000

# Separates fields that were already told apart, so that they may hold any ordinary delimiter.
SEPARATOR = "\x1f"
DELIMITERS = ("\t", ";", ",", "|", " ")

# Stands for a run of NUL bytes, as a power cut leaves them, that took the rest of a row.
LOST = "\0"

_MAX_QUOTED_LINES = 10
_MAX_LINE_CHARACTERS = 10_000_000
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an .xls or a password-protected workbook. Save it as plain .xlsx or CSV.",
    b"\x1f\x8b": "compressed. Unpack it first.",
    b"BIO-LOGIC MODULAR": "BioLogic's binary format. Export it as text.",
    b"NEWARE": "Neware's binary format. Export it as CSV.",
    b"7z\xbc\xaf": "a 7z archive. Unpack it, or pack it as zip or gzip.",
    b"\xfd7zXZ": "packed by xz. Unpack it, or pack it as zip or gzip.",
    b"Rar!": "a RAR archive. Unpack it, or pack it as zip or gzip.",
    b"MATLAB 5": "a MATLAB file. Export it as CSV.",
    b"MATLAB 7": "a MATLAB file. Export it as CSV.",
}


@dataclass(frozen=True)
class Sheet:
    """A text file, or one sheet of a workbook. Only the latter has a title."""

    path: Path
    lines: list[str]
    title: str = ""

    def place(self, index: int) -> str:
        return f"{self.path}: sheet {self.title!r}, row {index + 1}" if self.title else f"{self.path}:{index + 1}"


def text_sheet(path: Path, data: bytes) -> Sheet:
    return Sheet(path, [line for lines in text_lines(path, [data], MAX_LINES) for line in lines])


def text_lines(path: Path, chunks: Iterable[bytes], max_lines: int) -> Iterator[list[str]]:
    """The lines, a chunk's worth at a time. The very last is what follows the last line end, and so mostly empty."""
    decoder, rest, count = None, "", 0
    lines: list[str] = []
    for data in chunks:
        yield lines
        if decoder is None:
            _refuse_other_formats(path, data)
            decoder = codecs.getincrementaldecoder(_encoding(data))(errors="replace")
        text = rest + decoder.decode(data)
        if "\0" in text:
            text = re.sub("\0{3,}", "\0\0", text)
        # A carriage return at the very end may be half of a line end.
        end = max(text.rfind("\n"), text.rstrip("\r").rfind("\r")) + 1
        lines, rest = _split_lines(text[:end])[:-1], text[end:]
        count += len(lines)
        if count > max_lines:
            raise InputError(f"{path}: is longer than the limit of {max_lines:,} lines")
        if len(rest) > _MAX_LINE_CHARACTERS:
            raise InputError(f"{path}:{count + 1}: is longer than the limit of {_MAX_LINE_CHARACTERS:,} characters")
    yield lines + _split_lines(rest)


def _refuse_other_formats(path: Path, head: bytes) -> None:
    for mark, kind in _OTHER_FORMATS.items():
        if head.startswith(mark) and b"\0" in head[:1000]:
            raise InputError(f"{path}: is {kind}")
    if head[257:263] in (b"ustar\0", b"ustar ") and b"\0" in head[:257]:
        raise InputError(f"{path}: is a tar archive. Unpack it, or pack it as zip.")


def _encoding(head: bytes) -> str:
    """Numbers are the same in every legacy code page, so a wrong guess can only garble a name."""
    encoding = encoding_of(head)
    if encoding == "utf-8-sig" and not head.startswith(codecs.BOM_UTF8):
        try:
            codecs.getincrementaldecoder(encoding)().decode(head)
        except UnicodeDecodeError:
            return "gb18030" if "电流".encode("gb18030") in head[:100_000] else "cp1252"
    return encoding


def _split_lines(text: str) -> list[str]:
    if "\r" in text or text.endswith("\x1a"):
        text = plain_lines(text)
    if "\0" in text:
        text = re.sub("(?m)^\0+", "", text)
        # A space, and not nothing: digits on both sides of a NUL must not join into one number.
        text = LOST.join(piece.replace("\0", " ") for piece in text.split("\0\0"))
    return text.replace(SEPARATOR, " ").replace("\ufeff", "").split("\n")


def fields_at(lines: Sequence[str], index: int, delimiter: str) -> tuple[list[str], int]:
    """The fields of the row that starts at this line, and how many lines it takes."""
    line = lines[index]
    if delimiter == SEPARATOR or '"' not in line:
        return line.split(None if delimiter == " " else delimiter), 1
    ahead = [f"{text}\n" for text in lines[index : index + _MAX_QUOTED_LINES]] if line.count('"') % 2 else [line]
    reader = csv.reader(ahead, delimiter=delimiter, skipinitialspace=True, strict=len(ahead) > 1)
    try:
        fields = next(reader)
    except csv.Error:
        return line.split(delimiter), 1
    if reader.line_num > 1 and sum(field.count(delimiter) for field in fields if "\n" in field) >= len(fields) - 1:
        # A stray quote must not swallow the records after it.
        return line.split(delimiter), 1
    if _is_quoted_whole(fields, delimiter):
        return next(csv.reader([fields[0].replace("\n", " ")], delimiter=delimiter)), reader.line_num
    return fields, reader.line_num


def _is_quoted_whole(fields: list[str], delimiter: str) -> bool:
    """A spreadsheet that did not know the delimiter saves each row as one quoted field."""
    return bool(fields) and delimiter != " " and delimiter in fields[0] and not any(fields[1:])


def unquoted(lines: list[str], delimiter: str, spare: int = 0) -> tuple[list[str], str]:
    """As many lines, and a delimiter at which each can simply be split.

    The last `spare` lines are left out, but for those that finish a row.
    """
    wanted = lines[: len(lines) - spare]
    if delimiter == SEPARATOR or (delimiter != " " and '"' not in "".join(wanted)):
        return wanted, delimiter
    if delimiter != " " and not any(line.count('"') % 2 for line in wanted):
        with suppress(csv.Error):
            rows = csv.reader(wanted, delimiter=delimiter, skipinitialspace=True)
            joined = [SEPARATOR.join(row) for row in rows if not _is_quoted_whole(row, delimiter)]
            if len(joined) == len(wanted):
                return joined, SEPARATOR
    plain: list[str] = []
    while len(plain) < len(wanted):
        fields, taken = fields_at(lines, len(plain), delimiter)
        plain.append(SEPARATOR.join(fields).replace("\n", " "))
        plain += [""] * (taken - 1)
    return plain, SEPARATOR
