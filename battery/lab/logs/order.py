"""Keeping time from running backwards: stray and repeated rows go, and the end of summer time is undone."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from battery.arrays import Floats, Indexes
from battery.lab.logs.left_out import LeftOut
from battery.lab.logs.table import Table

# How many rows before and after a step back are weighed against each other.
_WINDOW_ROWS = 200
_FEW_ROWS = 5
_HOUR_S = 3600
# Summer time ends in the small hours, in these months of one hemisphere or the other.
_AUTUMN_MONTHS = (3, 4, 9, 10, 11)


@dataclass(frozen=True)
class Rows:
    """The first column of `values` is the time. Row `i` is row `rows[i]` of `tables[i]`."""

    values: Floats
    tables: list[Table]
    rows: Indexes


class Order:
    """`clock_changes` counts the hours that a wall clock without a zone has stepped back, in this file."""

    def __init__(self, column: int, is_wall_clock: bool, left_out: LeftOut, notes: list[str]) -> None:
        self._column, self._is_wall_clock = column, is_wall_clock
        self._left_out, self._notes = left_out, notes
        self.clock_changes = 0

    def restore(self, blocks: Iterable[Rows], at_least: int) -> Iterator[Floats]:
        """Values in time order, `at_least` so many rows at a time but for the last."""
        waiting: list[Rows] = []
        for block in blocks:
            block.values[:, 0] += self.clock_changes * _HOUR_S
            waiting.append(block)
            if sum(len(each.rows) for each in waiting) >= at_least + 3 * _WINDOW_ROWS:
                rows, kept, settled = self._sift(waiting, _WINDOW_ROWS)
                # Rows to come can still show that the last ones were strays.
                ready = max(0, settled - 2 * _WINDOW_ROWS)
                later = kept[ready:]
                waiting = [Rows(rows.values[later], [rows.tables[row] for row in later.tolist()], rows.rows[later])]
                self._left_out.refuse_many()
                yield rows.values[kept[:ready]]
        if waiting:
            rows, kept, _ = self._sift(waiting, 0)
            yield rows.values[kept]

    def _sift(self, waiting: list[Rows], spare: int) -> tuple[Rows, Indexes, int]:
        """All rows, those that are kept, and how many of those are known to be in order."""
        tables = [table for each in waiting for table in each.tables]
        values = np.concatenate([each.values for each in waiting])
        rows = Rows(values, tables, np.concatenate([each.rows for each in waiting]))
        time_s, kept = values[:, 0], np.arange(len(values))
        while len(drops := np.flatnonzero(np.diff(time_s[kept]) < 0)) and drops[0] < len(kept) - spare - 1:
            at = int(drops[0]) + 1
            before, after = kept[max(0, at - _WINDOW_ROWS) : at], kept[at : at + _WINDOW_ROWS]
            ahead = int(np.count_nonzero(time_s[before] > time_s[after[0]]))
            behind = int(np.append(time_s[after] >= time_s[before[-1]], True).argmax())
            if min(ahead, behind) > _FEW_ROWS and self._is_clock_change(rows, before[-1], after[0]):
                time_s[after[0] :] += _HOUR_S
                self.clock_changes += 1
                place = tables[after[0]].place(rows.rows[after[0]])
                self._notes.append(
                    f"time: the clock steps back an hour at {place}, as summer time ends; that is undone"
                )
                continue
            # Whichever side has fewer rows in the wrong place gives way.
            lost = slice(at - ahead, at) if ahead < behind else slice(at, at + behind)
            self._count(rows, lost.stop - lost.start, before[-1], after[0])
            kept = np.delete(kept, lost)
        return rows, kept, len(kept) - spare

    def _is_clock_change(self, rows: Rows, before: int, after: int) -> bool:
        (earlier, row), (later, next_row) = (rows.tables[at].locate(rows.rows[at]) for at in (before, after))
        are_neighbours = later.indexes[next_row] - earlier.indexes[row] <= 2
        back_s = rows.values[before, 0] - rows.values[after, 0]
        if not (self._is_wall_clock and are_neighbours and back_s <= _HOUR_S):
            return False
        # With the logger off for a while, the step is shorter than an hour.
        written = datetime.fromtimestamp(max(0, rows.values[before, 0] - self.clock_changes * _HOUR_S), UTC)
        is_change_night = written.month in _AUTUMN_MONTHS and written.weekday() == 6 and written.hour < 4
        return bool(back_s >= _HOUR_S - 300 or is_change_night)

    def _count(self, rows: Rows, count: int, before: int, after: int) -> None:
        earlier, later = rows.tables[before], rows.tables[after]
        way_out = "If it restarts with each step, give --time-restarts; if another column has the time, --time-column."
        if earlier.parts[0].sheet is not later.parts[0].sheet:
            way_out = "If the sheets are separate tests, choose one with --sheet."
        cause = f"so time runs backwards from {earlier.cell(rows.rows[before], self._column)[:40]!r}. {way_out}"
        self._left_out.out_of_order.add_rows(count, later, rows.rows[after], self._column, cause)
