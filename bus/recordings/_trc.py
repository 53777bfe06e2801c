"""The lines of a PCAN .trc file, through python-can."""

import io
import logging
import re

import can

from bus.frame import Frame
from bus.recordings.record import Other, Record

HEADER = re.compile(r";\$FILEVERSION=|;#{20}")
_VERSIONS = ("1.0", "1.1", "1.2", "1.3", "2.0", "2.1")
# Lines that python-can passes over: an error frame, and the adapter's own status.
_ERROR = re.compile(r"\d+\)?\s+[\d.]+\s+((\d+\s+)?(Error|ER)|\w+\s+\d\s+ERROR)\b")
_STATUS = re.compile(r"\d+\)?\s+[\d.]+\s+(\d+\s+)?(Warng|ST|EC|EV|FFFFFFFF)\b")
# python-can lacks version 1.2, which is 1.3 without the reserved column that follows the id.
_UP_TO_ID = re.compile(r"(\S+\s+){5}")

logging.getLogger("can.io.trc").addHandler(logging.NullHandler())  # a line that it cannot read is our error instead


class TrcParser:
    """python-can is given one line at a time, because it would skip a damaged one without naming it."""

    def __init__(self) -> None:
        self._settings: dict[str, str] = {}
        self._latest = Record(0, 0.0, "1", Other.ERROR)

    def parse(self, number: int, line: str) -> Record | None:
        """None for a comment or a status. Raises ValueError with the cause."""
        key, _, value = line.rstrip(";").partition("=")
        if key == ";$FILEVERSION" and value not in _VERSIONS:
            raise ValueError(f"is none of the versions that can be read: {', '.join(_VERSIONS)}")
        if key in (";$FILEVERSION", ";$STARTTIME", ";$COLUMNS"):
            self._settings[key] = value
        if line.startswith(";") or _STATUS.match(line):
            return None
        if _ERROR.match(line):  # it is only counted, so it takes the time and channel of the frame before
            return self._latest._replace(place=number, content=Other.ERROR) if self._latest.place else None
        try:
            (message,) = can.TRCReader(io.StringIO(self._as_file(line)))
        except (ValueError, KeyError, OverflowError):
            raise ValueError("is not a frame as PCAN writes it, or the file's header is damaged") from None
        if not 0 <= message.timestamp < 1e12:
            raise ValueError("has no valid time")
        self._latest = Record(number, message.timestamp, str(message.channel), _content(message, line))
        return self._latest

    def _as_file(self, line: str) -> str:
        settings = dict(self._settings)
        if settings.get(";$FILEVERSION") == "1.2":
            settings[";$FILEVERSION"], line = "1.3", _UP_TO_ID.sub(r"\g<0>- ", line, count=1)
        return "\n".join([*(f"{key}={value}" for key, value in settings.items()), line])


def _content(message: can.Message, line: str) -> Frame | Other:
    if message.is_fd or message.is_remote_frame:
        return Other.FD if message.is_fd else Other.REMOTE
    # python-can takes half a byte for a whole one, and passes over whatever follows the data.
    ending = [str(message.dlc), *message.data.hex(" ").split()]
    if len(message.data) != min(message.dlc, 8) or line.lower().split()[-len(ending) :] != ending:
        raise ValueError(f"does not end in the {message.dlc} data bytes that it announces")
    if not 0 <= message.arbitration_id < 1 << (29 if message.is_extended_id else 11):
        raise ValueError("has no valid id")
    return Frame(message.arbitration_id, bytes(message.data), message.is_extended_id)
