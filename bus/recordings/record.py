"""One entry of a recording."""

import re
from enum import StrEnum
from typing import NamedTuple

from bus.frame import Frame

ERROR_FLAG = 0x2000_0000  # in the id, as SocketCAN marks an error frame


class Other(StrEnum):
    """What a recording may hold besides classic data frames."""

    ERROR = "error"
    REMOTE = "remote"
    FD = "fd"
    CUT_OFF = "cut_off"  # the logger stopped in the middle of its last entry, which has no time or channel


class Record(NamedTuple):
    place: int  # the line, or in a binary file the object, counting from 1
    time_s: float
    channel: str
    content: Frame | Other


def csv_fields(line: str) -> list[str]:
    """Also as a spreadsheet saves them. No field of a frame holds a separator."""
    return [field.strip(' "') for field in re.split("[,;\t]", line)]
