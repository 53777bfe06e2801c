"""What a field of a table holds: a number with either decimal mark, perhaps a unit, or a mark for no value."""

import math
import re
import unicodedata
from collections.abc import Iterable

_NO_VALUE = frozenset(("", "-", "--", "---", "?", "nan", "na", "n/a", "#n/a", "null", "none"))
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark} ']\d{{3}})+(?![\deE])") for mark in ".,"}
_WITH_UNIT = re.compile(r"(.*[\d)-][.,]?)\s*([^\d\s.,+-][^\d.,+-]{0,11})")
_LONGEST = 100
_SAMPLED_CHARACTERS = 20_000

# The first field of a row that sums up the others.
TOTALS = r"(grand |sub)?totals?|sum|summe|gesamt|mean|median|average|avg|min(imum)?|max(imum)?|std ?dev|count"
EITHER_MARK = "where the comma may mark decimals or thousands. Give --decimal comma or --decimal point."


def split_unit(field: str) -> tuple[str, str]:
    """The number as it is typed, and whatever stands beside it."""
    text = unicodedata.normalize("NFKC", field).replace("\u2212", "-").replace("\u2019", "'").strip()
    text = text.removeprefix("'")  # by which a spreadsheet keeps a number as text
    beside = _WITH_UNIT.fullmatch(text) if len(text) <= _LONGEST and not re.fullmatch(r"\(.*\d\)", text) else None
    return (beside[1], beside[2]) if beside else (text, "")


def number_in(text: str, decimal: str) -> float:
    """NaN if it says that there is no value. Raises ValueError if it is no number."""
    if text.lower() in _NO_VALUE:
        return math.nan
    grouping = "," if decimal == "." else "."
    if grouped := _GROUPED[grouping].match(text):
        text = re.sub(r"[., ']", "", grouped[0]) + text[grouped.end() :]
    if len(text) > _LONGEST or grouping in text or "_" in text or math.isinf(value := float(text.replace(",", "."))):
        raise ValueError("not a number")
    return value


def mark_of(columns: Iterable[str], delimiter: str, stated: str | None) -> str | None:
    """One decimal mark for a whole file, by the values that can be read in only one way; None if those leave it open.

    Each column is one text, with a line for each row.
    """
    if stated:
        return "," if stated == "comma" else "."
    columns = list(columns)
    if not any("," in text for text in columns):
        return "."
    votes = {mark: sum(_votes(text, mark) for text in columns) for mark in ".,"}
    if votes["."] != votes[","]:
        return max(votes, key=votes.__getitem__)
    return "," if delimiter == ";" and not any("." in text for text in columns) else None


def _votes(column: str, mark: str) -> int:
    """How many fields, from the first that holds the mark, cannot have it as a thousands separator."""
    start = column.rfind("\n", 0, max(column.find(mark), 0)) + 1
    fields = column[start : start + _SAMPLED_CHARACTERS].split("\n")[:500]
    return sum(mark in _ungrouped(field.strip().removeprefix("'"), mark) for field in fields)


def _ungrouped(field: str, mark: str) -> str:
    grouped = _GROUPED[mark].match(field)
    return field[grouped.end() :] if grouped else field
