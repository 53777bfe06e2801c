"""The files behind a path: itself, or a zip archive's members. Either may be packed by gzip."""

import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

from battery.errors import InputError
from battery.lab.tables.workbook import is_workbook, names_a_workbook
from battery.text import read_bytes

CHUNK_BYTES = 1 << 20
MAX_MEMBERS = 10_000
# The log of a resting pack packs about 150-fold, and a bomb a thousandfold.
MAX_PACKING = 400
_MAX_PIPED_BYTES = 500_000_000
_GZIP = b"\x1f\x8b"
# zipfile raises the last two for a password and for a method of packing that it lacks.
_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, RuntimeError, NotImplementedError)


class ArchiveError(InputError):
    """The fault is in the packing, and says nothing about what is packed."""


@dataclass(frozen=True)
class Source:
    """A file that can be read again and again. `size` is that of what `open` gives, `packed_size` that on disk."""

    path: Path
    open: Callable[[], IO[bytes]]
    size: int
    packed_size: int
    max_bytes: int
    is_member: bool = False

    def chunks(self, progress: Callable[[float], None] = lambda share: None) -> Iterator[bytes]:
        try:
            with self.open() as stored:
                is_packed = stored.read(2) == _GZIP
                stored.seek(0)
                file = gzip.GzipFile(fileobj=stored) if is_packed else stored
                unpacked = 0
                # What a logger adds meanwhile is left for the next time, so that each pass sees the same rows.
                while data := file.read(CHUNK_BYTES if is_packed else min(CHUNK_BYTES, self.size - unpacked)):
                    unpacked += len(data)
                    _refuse_bomb(self.path, unpacked, self.packed_size, self.max_bytes)
                    progress(min(1.0, stored.tell() / self.size))
                    yield data
        except EOFError:
            raise ArchiveError(f"{self.path}: is a packed file that is cut off. Copy or pack it again.") from None
        except _DAMAGE as error:
            raise ArchiveError(f"{self.path}: cannot be unpacked ({_cause(error)}). Copy or pack it again.") from None
        except OSError as error:
            raise ArchiveError(f"{self.path}: cannot be read: {error.strerror or error}") from None


def sources_in(path: Path, max_bytes: int, opened: ExitStack) -> list[Source]:
    """Members come in natural name order, and can be read until `opened` is closed."""
    whole = _whole_file(path, max_bytes)
    with whole.open() as file:
        if not is_workbook(file.read(4)):
            return [whole]
    try:
        archive = opened.enter_context(zipfile.ZipFile(opened.enter_context(whole.open())))
    except (*_DAMAGE, OSError, ValueError) as error:
        cause = f"is a damaged workbook or zip archive, or is cut off ({_cause(error)})"
        raise ArchiveError(f"{path}: {cause}. Copy or export it again.") from None
    if names_a_workbook(archive.namelist()):
        return [whole]
    members = [member for member in archive.infolist() if not member.filename.endswith("/")]
    if not 0 < len(members) <= MAX_MEMBERS:
        raise ArchiveError(f"{path}: holds {len(members):,} files, but an archive may hold 1 to {MAX_MEMBERS:,}")
    # zipfile never unpacks more than a member declares.
    _refuse_bomb(path, sum(member.file_size for member in members), whole.size, max_bytes)
    return [
        Source(
            Path(f"{path}/{' '.join(member.filename.split())}"),
            partial(_open_member, archive, member),
            member.file_size,
            member.compress_size,
            max_bytes,
            is_member=True,
        )
        for member in sorted(members, key=lambda member: _natural(member.filename))
    ]


def _whole_file(path: Path, max_bytes: int) -> Source:
    try:
        size = path.stat().st_size if path.is_file() and os.access(path, os.R_OK) else 0
    except (OSError, ValueError):
        size = 0
    if 0 < size <= max_bytes:
        return Source(path, lambda: path.open("rb"), size, size, max_bytes)
    # A pipe can be read only once. For anything else that comes here, reading it names what is wrong.
    data = read_bytes(path, max_bytes if size else min(max_bytes, _MAX_PIPED_BYTES))
    return Source(path, lambda: io.BytesIO(data), len(data), len(data), max_bytes)


def _open_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    if member.flag_bits & 1:
        raise RuntimeError("it needs a password")
    try:
        return archive.open(member)
    except ValueError as error:  # a damaged offset or name
        raise zipfile.BadZipFile(error) from None


def _refuse_bomb(path: Path, unpacked: int, packed: int, max_bytes: int) -> None:
    if unpacked > max_bytes:
        raise ArchiveError(f"{path}: unpacks to more than the limit of {max_bytes / 1e6:g} MB")
    if unpacked > 1_000_000 + MAX_PACKING * packed:
        raise ArchiveError(f"{path}: unpacks to more than {MAX_PACKING} times its size. If it is a log, unpack it.")


def _natural(name: str) -> list[str]:
    """Puts day2 before day10."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name.casefold())]


def _cause(error: Exception) -> str:
    return str(error).partition("\n")[0][:100]
