"""The lines of SavvyCAN's own CSV, which it calls GVRET: time in µs, id, extended, direction, bus, length, bytes."""

import re

from bus.frame import Frame
from bus.recordings.record import ERROR_FLAG, Other, Record, csv_fields

_FLAGS = re.ASCII | re.IGNORECASE
# Its header, or a frame: a piece cut from a long log has no header.
FIRST_LINE = re.compile(r"\W*time stamp\W+id\W+extended|\W*\d+\W+\w+\W+(true|false)\b", _FLAGS)
HALF_BYTE = re.compile(r"[,;\t]\w$")
_HEADER = re.compile(r"time stamp,id,extended,(dir,)?bus,len\b", _FLAGS)
_FRAME = re.compile(
    r"(?P<time>-?\d{1,20}),(0x)?(?P<id>[0-9A-F]{1,8}),(?P<extended>true|false),([RT]x,)?(?P<bus>-?\d{1,3}),"
    r"(?P<length>\d\d?)(?P<data>(,(0x)?[0-9A-F]{1,2})*)",
    _FLAGS,
)
# An adapter counts in 32 bits, and so starts again every 72 minutes.
_WRAP_US, _NEAR_WRAP_US = 1 << 32, 60_000_000


class SavvyCanParser:
    def __init__(self) -> None:
        self._latest_us: int | None = None
        self._shift_us = 0

    def parse(self, number: int, line: str) -> Record | None:
        """None for a header or an empty row. Raises ValueError with the cause."""
        if not (row := ",".join(csv_fields(line)).rstrip(",")) or _HEADER.match(row):
            return None
        if not (found := _FRAME.fullmatch(row)):
            raise ValueError("is not a frame as SavvyCAN writes it, such as 1250000,00000123,false,Rx,0,2,0A,1B,")
        content = _content(found)
        return Record(number, self._seconds(int(found["time"])), found["bus"], content)

    def _seconds(self, stamp_us: int) -> float:
        """A negative start is an accident of subtracting one clock from another, so such times count from 0."""
        if stamp_us >= 1 << 63:  # negative, but written without a sign
            stamp_us -= 1 << 64
        if self._latest_us is None:
            self._shift_us = max(0, -stamp_us)
        elif abs(abs(step_us := stamp_us - self._latest_us) - _WRAP_US) < _NEAR_WRAP_US:
            # Frames are logged a little out of order, so one from before the wrap may follow it.
            self._shift_us += _WRAP_US if step_us < 0 else -_WRAP_US
        self._latest_us = stamp_us
        return (stamp_us + self._shift_us) / 1e6


def _content(found: re.Match[str]) -> Frame | Other:
    can_id, length = int(found["id"], 16), int(found["length"])
    data = bytes(int(field, 16) for field in found["data"].split(",")[1:])
    if can_id >= 2 * ERROR_FLAG:
        raise ValueError("has no valid id")
    if can_id & ERROR_FLAG:
        return Other.ERROR
    if length in (12, 16, 20, 24, 32, 48, 64):
        return Other.FD
    if not length <= len(data) <= 8:  # newer versions pad to eight
        raise ValueError(f"has {len(data)} data bytes, but announces {length}")
    # Some loggers write "false" whatever the id.
    return Frame(can_id, data[:length], found["extended"].lower() == "true" or can_id > 0x7FF)
