"""A gzipped recording, unpacked as it is read and within a limit."""

import gzip
import io
import zlib
from typing import Any, BinaryIO

SIGNATURE = b"\x1f\x8b"


class PackingError(Exception):
    """The archive is damaged, or unpacks to too much."""


class Unpacked(io.RawIOBase):
    def __init__(self, file: BinaryIO, max_bytes: int) -> None:
        self._archive, self._max_bytes = gzip.GzipFile(fileobj=file), max_bytes
        self.is_cut_off = False

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._archive.read1(len(buffer))
        except EOFError:
            data, self.is_cut_off = b"", True
        except (gzip.BadGzipFile, zlib.error):
            raise PackingError("is a damaged gzip file") from None
        if self._archive.tell() > self._max_bytes:
            raise PackingError(f"unpacks to more than {self._max_bytes / 1e6:.0f} MB. If it is a log, unpack it first.")
        buffer[: len(data)] = data
        return len(data)


def is_cut_off(content: io.BufferedReader) -> bool:
    """Whether it has been read up to where its archive breaks off."""
    return isinstance(content.raw, Unpacked) and content.raw.is_cut_off
