"""The lines of python-can's CSV. Its own reader would take damaged data, and name no line."""

import base64
import re

from bus.frame import Frame
from bus.recordings.record import Other, Record, csv_fields

HEADER = re.compile(r"\W*timestamp\W+arbitration_id\W+extended\W+remote\W+error\W+dlc\W+data")
_FRAME = re.compile(
    r"(?P<time>\d{1,12}(\.\d+)?(e-\d+)?),(?P<id>0x[0-9a-f]{1,8}),(?P<extended>[01]),(?P<remote>[01]),(?P<error>[01]),"
    r"(?P<length>\d\d?),(?P<data>([A-Za-z0-9+/]{4})*([A-Za-z0-9+/]{3}=|[A-Za-z0-9+/]{2}==)?)",
    re.ASCII,
)
_CHANNEL = "1"  # the file names none


def parse_python_can_csv(number: int, line: str) -> Record | None:
    """None for the header. Raises ValueError with the cause."""
    if HEADER.match(line):
        return None
    if not (found := _FRAME.fullmatch(",".join(csv_fields(line)))):
        raise ValueError("is not a frame as python-can writes it, such as 1.25,0x123,0,0,0,2,Chs=")
    return Record(number, float(found["time"]), _CHANNEL, _content(found))


def _content(found: re.Match[str]) -> Frame | Other:
    if found["error"] == "1":
        return Other.ERROR
    if found["remote"] == "1":
        return Other.REMOTE
    can_id, data, extended = int(found["id"], 16), base64.b64decode(found["data"]), found["extended"] == "1"
    if len(data) > 8:
        return Other.FD
    if len(data) != int(found["length"]):
        raise ValueError(f"has {len(data)} data bytes, but announces {found['length']}")
    if can_id >= 1 << (29 if extended else 11):
        raise ValueError("has no valid id")
    return Frame(can_id, data, extended)
