"""Vector's binary log: a stream of objects, cut into containers that are mostly compressed."""

import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from bus.frame import Frame
from bus.recordings.record import Other, Record

SIGNATURE = b"LOGG"
# Loggers write containers of about 128 kB.
MAX_OBJECT_BYTES = 16_000_000
_MARK = b"LOBJ"
_HEAD = struct.Struct("<4sH2xII")  # mark, size of the header, size of the object, type
_STAMP = struct.Struct("<I4xQ")  # unit, time
_CAN = struct.Struct("<HBBI8s")  # channel, flags, length, id, data
_CAN_FD = struct.Struct("<HBBI5xB6x8s")  # channel, flags, length, id, FD flags, data
_CAN_FD_64 = struct.Struct("<BxBxI4xI24x")  # channel, length, id, flags; the data follow
_CONTAINER, _CONTAINER_HEAD_BYTES = 10, 16
_EXTENDED = 0x8000_0000


def read_blf(file: BinaryIO, max_bytes: int) -> Iterator[Record]:
    """`max_bytes` bounds the unpacked size. Raises ValueError with the place and the cause."""
    number, data, unpacked = 0, b"", 0
    try:
        header_bytes = struct.unpack("<4xI", file.read(8))[0]
        if not 8 <= header_bytes <= MAX_OBJECT_BYTES:
            raise ValueError("is damaged")
        file.read(header_bytes - 8)  # a gzipped file cannot seek
        for chunk in _chunks(file):
            if (unpacked := unpacked + len(chunk)) > max_bytes:
                raise ValueError(f"unpacks to more than the limit of {max_bytes / 1e6:g} MB")
            data, at = data + chunk, 0
            while found := _next_object(data, at):
                start, at = found
                if record := _record(number + 1, data[start:at]):
                    yield record
                number += 1
            data = data[at:]
        if data.strip(b"\0"):
            raise EOFError
    except EOFError:
        yield Record(number + 1, 0.0, "", Other.CUT_OFF)
    except (struct.error, zlib.error):
        raise ValueError(f"object {number + 1}: is damaged") from None
    except ValueError as error:
        raise ValueError(f"object {number + 1}: {error}") from None


def _chunks(file: BinaryIO) -> Iterator[bytes]:
    while head := file.read(_HEAD.size):
        if len(head) < _HEAD.size:
            raise EOFError
        size, kind = _size_and_kind(head, 0)
        body = file.read(size - _HEAD.size)
        file.read(size % 4)
        if kind != _CONTAINER:
            yield head + body
        elif body[:2] == b"\0\0":
            yield body[_CONTAINER_HEAD_BYTES:]
        else:
            unpacker = zlib.decompressobj()
            chunk = unpacker.decompress(body[_CONTAINER_HEAD_BYTES:], MAX_OBJECT_BYTES)
            if len(chunk) == MAX_OBJECT_BYTES:
                raise ValueError(f"is in a container of more than {MAX_OBJECT_BYTES / 1e6:g} MB")
            yield chunk
        if len(body) < size - _HEAD.size:
            raise EOFError


def _size_and_kind(data: bytes, at: int) -> tuple[int, int]:
    mark, _, size, kind = _HEAD.unpack_from(data, at)
    if mark != _MARK or not _HEAD.size <= size <= MAX_OBJECT_BYTES:
        raise ValueError("is damaged")
    return size, kind


def _next_object(data: bytes, at: int) -> tuple[int, int] | None:
    """Its start and end, or None if the rest of it is in the next container. Padding varies with the writer."""
    start = max(at, data.find(_MARK, at, at + 8))
    if start + _HEAD.size > len(data):
        return None
    end = start + _size_and_kind(data, start)[0]
    return (start, end) if end <= len(data) else None


def _record(number: int, data: bytes) -> Record | None:
    _, body, _, kind = _HEAD.unpack_from(data)
    content: Frame | Other
    if kind in (1, 86):
        channel, flags, length, can_id, payload = _CAN.unpack_from(data, body)
        content = _content(can_id, payload[:length], remote=flags & 0x80, fd=0)
    elif kind == 100:
        channel, flags, length, can_id, fd_flags, payload = _CAN_FD.unpack_from(data, body)
        content = _content(can_id, payload[:length], remote=flags & 0x80, fd=fd_flags & 1)
    elif kind == 101:
        channel, length, can_id, flags = _CAN_FD_64.unpack_from(data, body)
        content = _content(can_id, data[body + _CAN_FD_64.size :][:length], remote=flags & 0x10, fd=flags & 0x1000)
    elif kind in (2, 73, 104):
        channel, content = struct.unpack_from("B", data, body)[0], Other.ERROR
    else:
        return None
    unit, ticks = _STAMP.unpack_from(data, _HEAD.size)
    return Record(number, ticks * (1e-5 if unit == 1 else 1e-9), str(channel), content)


def _content(can_id: int, data: bytes, remote: int, fd: int) -> Frame | Other:
    return Other.FD if fd else Other.REMOTE if remote else Frame(can_id & ~_EXTENDED, data, can_id >= _EXTENDED)
