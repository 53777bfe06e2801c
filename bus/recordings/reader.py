"""A recording of any known form, told by its content and read as a stream."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from battery.errors import InputError
from battery.text import encoding_of
from bus.recordings import _gzip, _python_can_csv, _savvycan, _trc, asc, blf
from bus.recordings.candump import parse_candump
from bus.recordings.record import Other, Record

MAX_BYTES = 4_000_000_000
MAX_LINE = 4096
# A log packs to about a tenth. A small file that unpacks to gigabytes would cost hours.
_MOST_UNPACKING, _ALWAYS_UNPACKED_BYTES = 100, 1_000_000
_ARCHIVES = (_gzip.SIGNATURE, b"PK\x03\x04", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"BZh")
_TEXT_FORMS = {
    "TRC": _trc.HEADER,
    "SavvyCAN": _savvycan.FIRST_LINE,
    "python-can CSV": _python_can_csv.HEADER,
    "ASC": asc.HEADER,
}


def _text_form(head: str) -> str:
    for line in head.splitlines():
        for form, mark in _TEXT_FORMS.items():
            if mark.match(line.strip()):
                return form
    return "candump"


class Recording:
    """Each iteration reads the file from its start."""

    def __init__(self, path: Path) -> None:
        self.path, self.read_bytes = path, 0
        try:
            if path.exists() and not path.is_file():
                raise InputError(f"{path}: is not a regular file")
            self.size_bytes = path.stat().st_size
            with self._opened() as (_, content):
                head = content.read(MAX_LINE)
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
        if self.size_bytes > MAX_BYTES:
            raise InputError(f"{path}: is larger than the limit of {MAX_BYTES / 1e6:g} MB. Split it.")
        if head.startswith(_ARCHIVES):
            raise InputError(f"{path}: is compressed otherwise than once by gzip. Unpack it first.")
        self._encoding = encoding_of(head)
        self.form = "BLF" if head.startswith(blf.SIGNATURE) else _text_form(head.decode(self._encoding, "replace"))

    def error(self, place: int, cause: str) -> InputError:
        return InputError(f"{self.path}:{' object ' if self.form == 'BLF' else ''}{place}: {cause}")

    def __iter__(self) -> Iterator[Record]:
        with self._opened() as (file, content):
            record = None
            for count, record in enumerate(self._binary(content) if self.form == "BLF" else self._text(content)):
                if not count % 1024:
                    self.read_bytes = file.tell()
                yield record
            if _gzip.is_cut_off(content) and record and record.content is not Other.CUT_OFF:
                yield Record(record.place + 1, 0.0, "", Other.CUT_OFF)

    @contextmanager
    def _opened(self) -> Iterator[tuple[io.BufferedReader, io.BufferedReader]]:
        """The file, and its content once unpacked."""
        with self.path.open("rb") as file:
            most_bytes = min(MAX_BYTES, _MOST_UNPACKING * self.size_bytes + _ALWAYS_UNPACKED_BYTES)
            is_packed = file.peek().startswith(_gzip.SIGNATURE)
            try:
                yield file, io.BufferedReader(_gzip.Unpacked(file, most_bytes)) if is_packed else file
            except _gzip.PackingError as error:
                raise InputError(f"{self.path}: {error}") from None

    def _binary(self, file: io.BufferedReader) -> Iterator[Record]:
        try:
            yield from blf.read_blf(file, MAX_BYTES)
        except ValueError as error:
            raise InputError(f"{self.path}: {error}") from None

    def _text(self, file: io.BufferedReader) -> Iterator[Record]:
        parsers: dict[str, Callable[[int, str], Record | None]] = {
            "ASC": asc.AscParser().parse,
            "TRC": _trc.TrcParser().parse,
            "SavvyCAN": _savvycan.SavvyCanParser().parse,
            "python-can CSV": _python_can_csv.parse_python_can_csv,
        }
        parse = parsers.get(self.form, parse_candump)
        any_record = False
        with io.TextIOWrapper(file, self._encoding, "replace") as text:
            for number, line in enumerate(iter(partial(text.readline, MAX_LINE), ""), 1):
                # A power cut leaves zero bytes at the end of a file, and DOS its end-of-file mark.
                if not (content := line.strip().strip("\0\x1a\ufeff")):
                    continue
                if not line.endswith("\n") and _gzip.is_cut_off(file):
                    return  # what is left of it may look like a shorter frame
                if len(line) == MAX_LINE and "\0" not in line:
                    raise self.error(number, f"is longer than {MAX_LINE} characters. Is this a CAN log?")
                try:
                    record = parse(number, content)
                except ValueError as error:
                    if line.endswith("\n") or not any_record:
                        raise self.error(number, f"{content[:60]!r} {error}") from None
                    record = Record(number, 0.0, "", Other.CUT_OFF)
                # A spreadsheet drops leading zeros, so only at the file's very end is one digit taken for half a byte.
                if self.form == "SavvyCAN" and not line.endswith("\n") and _savvycan.HALF_BYTE.search(line):
                    record = Record(number, 0.0, "", Other.CUT_OFF)
                if record:
                    any_record = True
                    yield record
