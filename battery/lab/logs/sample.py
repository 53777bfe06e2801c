"""A bounded part of a file's records, which decides what the file leaves open. A short file is taken whole."""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from battery.errors import InputError
from battery.lab.logs.left_out import refusal
from battery.lab.logs.log_file import LogFile
from battery.lab.logs.numbers import Numbers
from battery.lab.logs.records import Records
from battery.lab.logs.table import Table

STRETCH_ROWS = 1024
_STRETCH_CHARACTERS = 64_000
# Half to all of so many stretches are spread evenly. Since a log may be nearly all rest, the liveliest are added.
SPREAD_STRETCHES = 64
LIVELY_STRETCHES = 16
# Every third row is enough to tell how lively a stretch is.
_THINNING = 3


class NoRecordsError(InputError):
    """A logger that was started and stopped at once leaves only a header."""


@dataclass(frozen=True)
class Sample:
    """`rows` counts the whole file's records, damaged ones too."""

    table: Table
    rows: int


def take_sample(file: LogFile, currents: list[int], progress: Callable[[float], None]) -> Sample:
    header = file.headers[0]
    spread: dict[int, Records] = {}
    lively: list[tuple[float, int, Records]] = []
    last: dict[int, Records] = {}
    every, number, rows, damage = 1, 0, 0, ""
    for records in file.records(progress):
        rows += len(records.lines) + len(records.damaged)
        for index, cause in records.damaged.items():
            damage = damage or f"{records.sheet.place(index)}: {cause}"
        for stretch, liveliness in _stretches(Table(header, [records]), currents):
            last = {number: stretch}
            if number % every == 0:
                spread |= last
            if len(spread) > SPREAD_STRETCHES:
                every *= 2
                spread = {key: kept for key, kept in spread.items() if key % every == 0}
            push = heapq.heappush if len(lively) < LIVELY_STRETCHES else heapq.heappushpop
            push(lively, (liveliness, number, stretch))
            number += 1
    if not last:
        if damage:
            raise refusal(damage, rows)
        raise NoRecordsError(str(header.error("has no records below this header")))
    chosen = spread | last | {key: stretch for _, key, stretch in lively}
    return Sample(Table(header, [chosen[key] for key in sorted(chosen)]), rows)


def _stretches(table: Table, currents: list[int]) -> Iterator[tuple[Records, float]]:
    """Each with how much its current moves."""
    [records] = table.parts
    if not records.lines:
        return
    # The decimal mark is still open, and a wrong guess only picks other stretches.
    thinned = Table(table.header, [records.only(slice(None, None, _THINNING))])
    some = Table(table.header, [records.only(slice(None, None, len(records.lines) // 20 + 1))])
    numbers = Numbers(thinned, "," if any("," in some.text(column) for column in currents) else ".")
    numbers.convert(currents)
    values = np.nan_to_num([numbers.values(column) for column in currents], posinf=0)
    moves = np.repeat(np.abs(np.diff(values, prepend=values[:, :1])).sum(axis=0), _THINNING)
    rows = min(STRETCH_ROWS, max(32, _STRETCH_CHARACTERS * len(records.lines) // sum(map(len, records.lines))))
    totals = np.add.reduceat(moves, np.arange(0, len(records.lines), rows))
    yield from zip(records.pieces(rows), totals.tolist(), strict=True)
