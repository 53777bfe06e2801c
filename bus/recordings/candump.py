"""The lines of can-utils' candump: its log form (-L), and its screen form with times (-ta, -tz, -tA)."""

import re
from datetime import UTC, datetime

from bus.frame import Frame
from bus.recordings.record import ERROR_FLAG, Other, Record

_HEAD = r"\((?P<time>\d{1,12}[.,]\d+|\d{4}-\d\d-\d\d [\d:.]+)\)\s+(?P<channel>[!-~]{1,32})\s+"
_ID = r"(?P<id>[0-7][0-9A-F]{2}|[0-9A-F]{8})"
_FLAGS = re.ASCII | re.IGNORECASE
_LOG = re.compile(
    rf"{_HEAD}{_ID}#(?:(?P<fd>#[0-9A-F]+)|(?P<remote>R\d?)|(?P<data>(?:[0-9A-F]{{2}}){{0,8}}))(?:_[9A-F])?(?:\s+[RT])?",
    _FLAGS,
)
_SCREEN = re.compile(
    rf"{_HEAD}(?:[RT]X\s+\S\s+\S\s+)?{_ID}\s+(?:(?P<fd>\[\d\d\].*)|\[(?P<length>[0-8])\]"
    r"(?:\s+(?P<remote>remote request)|(?P<data>(?:\s+[0-9A-F]{2}){0,8})(?:\s+'.*'|\s+ERRORFRAME)?))",
    _FLAGS,
)
_UNTIMED = re.compile(rf"\S+\s+{_ID}(#|\s+\[\d+\])", _FLAGS)
_REMARKS = ("#", "//", "DROPCOUNT")


def parse_candump(number: int, line: str) -> Record | None:
    """None for a remark. Raises ValueError with the cause."""
    if not (found := _LOG.fullmatch(line) or _SCREEN.fullmatch(line)):
        if line.startswith(_REMARKS):
            return None
        if _UNTIMED.match(line):
            raise ValueError("has no time. Record with `candump -L`.")
        raise ValueError("is not a frame as candump writes it, such as (1.250000) can0 123#0A1B")
    can_id, data = int(found["id"], 16), bytes.fromhex(found["data"] or "")
    content: Frame | Other
    if can_id & ERROR_FLAG:
        content = Other.ERROR
    elif found["fd"] or found["remote"]:
        content = Other.FD if found["fd"] else Other.REMOTE
    elif found.re is _SCREEN and len(data) != int(found["length"]):
        raise ValueError(f"has {len(data)} data bytes, but announces {found['length']}")
    else:
        content = Frame(can_id, data, len(found["id"]) > 3)
    return Record(number, _seconds(found["time"]), found["channel"], content)


def _seconds(text: str) -> float:
    if "-" not in text:
        return float(text.replace(",", "."))
    try:
        return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()
    except ValueError:
        raise ValueError("has no valid date and time") from None
