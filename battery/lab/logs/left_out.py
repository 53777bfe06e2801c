"""Counting the rows and values that cannot be used, and refusing a log that has too many."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from battery.errors import InputError
from battery.lab.logs.table import Table
from battery.lab.tables.sheets import Sheet

# In a shorter log each row counts, and is soon mended.
LONG_LOG_ROWS = 100
MAX_UNREADABLE = 0.02
# A logger that lost its connection sends whole minutes again.
MAX_OUT_OF_ORDER = 0.1
_WAY_OUT = re.compile(r"\. (Mend|If) [^']*$")


@dataclass
class Tally:
    """How many of one kind, and what is wrong with the first."""

    count: int = 0
    first: str = ""
    _sheet: Sheet | None = None
    _index: int = 0

    def add(self, count: int, sheet: Sheet, index: int, message: Callable[[], object]) -> None:
        self.count += count
        if not self.first or (sheet is self._sheet and index < self._index):
            self.first, self._sheet, self._index = str(message()), sheet, index

    def add_rows(self, count: int, table: Table, row: int, column: int, cause: str) -> None:
        part, within = table.locate(row)
        self.add(count, part.sheet, int(part.indexes[within]), lambda: table.error(row, column, cause))

    def note(self, what: str, notes: list[str]) -> None:
        if self.count:
            # The way out that ends an error is not needed here.
            cause = _WAY_OUT.sub("", self.first)
            notes.append(f"{what.format(self.count)}; the first is {cause}")


class LeftOut:
    def __init__(self, rows: int) -> None:
        self._rows = rows
        self.unreadable, self.out_of_order, self.values = Tally(), Tally(), Tally()

    def refuse_many(self) -> None:
        for tally, share in ((self.unreadable, MAX_UNREADABLE), (self.out_of_order, MAX_OUT_OF_ORDER)):
            if tally.count > (share * self._rows if self._rows >= LONG_LOG_ROWS else 0):
                raise refusal(tally.first, self._rows, share)

    def note(self, notes: list[str]) -> None:
        self.unreadable.note("left out: {} unreadable row(s)", notes)
        self.out_of_order.note("left out: {} row(s) out of order", notes)
        self.values.note("unknown: {} unreadable value(s)", notes)


def refusal(first: str, rows: int, share: float = MAX_UNREADABLE) -> InputError:
    many = f" Over {share:.0%} of the rows are like it, too many to leave out."
    return InputError(first + (many if rows >= LONG_LOG_ROWS else ""))
