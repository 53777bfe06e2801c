"""A file as lines of fields, whatever its encoding and quoting."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from battery.errors import InputError
from battery.text import encoding_of, plain_lines

MAX_BYTES = 500_000_000
MAX_LINES = 5_000_000

# Separates fields that were already told apart, so that they may hold any ordinary delimiter.
SEPARATOR = "\x1f"
DELIMITERS = ("\t", ";", ",", "|", " ")

_MAX_QUOTED_LINES = 10
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an .xls or a password-protected workbook. Save it as plain .xlsx or CSV.",
    b"\x1f\x8b": "compressed. Unpack it first.",
    b"BIO-LOGIC MODULAR": "BioLogic's binary format. Export it as text.",
    b"NEWARE": "Neware's binary format. Export it as CSV.",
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
    for mark, kind in _OTHER_FORMATS.items():
        if data.startswith(mark) and b"\0" in data[:1000]:
            raise InputError(f"{path}: is {kind}")
    text = _decoded(data)
    if "\r" in text or text.endswith("\x1a"):
        text = plain_lines(text)
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path}: is longer than the limit of {MAX_LINES:,} lines")
    # A space, and not nothing: digits on both sides of a damaged stretch must not join into one number.
    return Sheet(path, text.replace("\0", " ").replace(SEPARATOR, " ").replace("\ufeff", "").split("\n"))


def _decoded(data: bytes) -> str:
    """Numbers are the same in every legacy code page, so a wrong guess can only garble a name."""
    encoding = encoding_of(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        if encoding == "utf-8-sig" and not data.startswith(b"\xef\xbb\xbf"):
            encoding = "gb18030" if "电流".encode("gb18030") in data[:100_000] else "cp1252"
        return data.decode(encoding, errors="replace")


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
    return fields, reader.line_num


def unquoted(lines: list[str], delimiter: str) -> tuple[list[str], str]:
    """As many lines, and a delimiter at which each can simply be split."""
    if delimiter == SEPARATOR or (delimiter != " " and not any('"' in line for line in lines)):
        return lines, delimiter
    plain: list[str] = []
    while len(plain) < len(lines):
        fields, taken = fields_at(lines, len(plain), delimiter)
        plain.append(SEPARATOR.join(fields).replace("\n", " "))
        plain += [""] * (taken - 1)
    return plain, SEPARATOR
