"""One time axis in seconds, from a test time, a step time that restarts, or a date and time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import pairwise

import numpy as np

from battery.arrays import Flags, Floats
from battery.lab.logs.clocks import over_midnight
from battery.lab.logs.columns import Columns
from battery.lab.logs.names import Quantity
from battery.lab.logs.numbers import Numbers
from battery.lab.logs.options import LogOptions
from battery.lab.logs.table import Table
from battery.lab.logs.time_column import TimeColumn, clock_column, time_column

# A date and time is usually cut to whole seconds, at both ends of a span.
_CLOCK_TOLERANCE_S = 2.0


class Restarts(Enum):
    NEVER = auto()
    AT_STEPS = auto()
    AT_DROPS = auto()
    AT_STEPS_AND_DROPS_TO_ZERO = auto()
    # Neware gives each step's first record a test time of zero, and then carries on.
    ONLY_IN_APPEARANCE = auto()


@dataclass(frozen=True)
class Timeline:
    """`longest_interval_s` is the longest between two records of one step."""

    column: TimeColumn
    steps: list[int]
    restarts: Restarts = Restarts.NEVER
    longest_interval_s: float = 0.0


class Stopwatch:
    """Carries the time through midnights and restarts, from one block of readable rows to the next."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._last_s: float | None = None
        self._last_steps: list[str] = []
        self._added_s = 0.0

    def run(self, table: Table, written_s: Floats) -> Floats:
        timeline = self._timeline
        # The row before the block leads it, so that a border is a pair of rows like any other.
        time_s = np.append(written_s[0] if self._last_s is None else self._last_s, written_s)
        added_s = np.zeros(len(time_s))
        if timeline.restarts is Restarts.ONLY_IN_APPEARANCE:
            time_s = _zeros_filled(time_s)
        elif timeline.restarts is not Restarts.NEVER:
            added_s[1:] = time_s[:-1] * self._restarts(table, time_s)
        elif timeline.column.passes_midnight:
            added_s[1:] = np.diff((over_midnight(time_s) - time_s).round())
        added_s[0] = self._added_s
        added_s = np.cumsum(added_s)
        self._last_s, self._added_s = float(time_s[-1]), float(added_s[-1])
        return np.where(added_s == 0, time_s, (time_s + added_s).round(9))[1:]

    def _restarts(self, table: Table, time_s: Floats) -> Flags:
        timeline, drops = self._timeline, np.diff(time_s) < 0
        if timeline.restarts is Restarts.AT_DROPS:
            return drops
        steps = _step_names(table, timeline.steps)
        new_step = _changes((self._last_steps or steps[:1]) + steps)
        self._last_steps = steps[-1:]
        if timeline.restarts is Restarts.AT_STEPS:
            return new_step
        return new_step | (drops & _near_zero(time_s, timeline.longest_interval_s))


def choose_timeline(
    sample: Numbers, blocks: Callable[[], Iterable[Numbers]], columns: Columns, options: LogOptions, notes: list[str]
) -> Timeline:
    """`blocks` goes through the whole file, for what a sample cannot show."""
    header = sample.table.header
    chosen = time_column(sample, columns.time[0], columns, options)
    time_s = chosen.seconds(sample)
    if not (readable := np.isfinite(time_s)).any():
        raise sample.table.error(0, chosen.column, chosen.cause(sample, 0))
    for other in columns.time[1:]:
        other_s = time_column(sample, other, columns, options).seconds(sample)
        if not _agree(time_s[readable], other_s[readable]):
            labels = f"{header.label(chosen.column)} and {header.label(other)}"
            raise header.error(f"{labels} could both be the time. Choose with --time-column.")
    table, time_s = sample.table.only(readable), time_s[readable]
    drops = np.diff(time_s) < 0
    if chosen.passes_midnight:
        drops = (np.diff(over_midnight(time_s)) < 0) & ~table.leaps()
    timeline = _with_restarts(Timeline(chosen, columns.step), table, time_s, drops, options)

    meaning, clock = header.meanings[chosen.column], clock_column(table, columns)
    may_be_step_time = meaning.quantity is Quantity.STEP_TIME or (
        meaning.quantity is Quantity.TIME and meaning.rank > 0
    )
    is_unclear = timeline.restarts is not Restarts.NEVER or drops.any()
    if is_unclear and may_be_step_time and clock is not None and options.time_column is None:
        by_clock = time_column(sample, clock, columns, options)
        # Step times are finer, but miss whatever passed between a step's last record and its end.
        if timeline.restarts is Restarts.NEVER or _drifts(timeline, by_clock, blocks()):
            timeline = Timeline(by_clock, [])
    mended = {
        Restarts.NEVER: "",
        Restarts.ONLY_IN_APPEARANCE: ", with the time before it for the zero that opens a step",
    }.get(timeline.restarts, ", added up over its restarts")
    notes.append(f"time: {header.label(timeline.column.column)}, {timeline.column.how}{mended}")
    return timeline


def read_time(numbers: Numbers, columns: Columns, options: LogOptions, notes: list[str]) -> Floats:
    """Kept for released callers, which hold a whole table."""
    timeline = choose_timeline(numbers, lambda: [numbers], columns, options, notes)
    time_s = Stopwatch(timeline).run(numbers.table, timeline.column.seconds(numbers))
    return time_s if timeline.column.digits is None else (time_s - float(time_s[0])).round(timeline.column.digits)


def _agree(time_s: Floats, other_s: Floats) -> bool:
    known = np.isfinite(other_s)
    spans_s = [each[known] - each[known][:1] for each in (other_s, time_s)]
    return np.allclose(spans_s[0], spans_s[1], rtol=1e-3, atol=_CLOCK_TOLERANCE_S)


def _with_restarts(timeline: Timeline, table: Table, time_s: Floats, drops: Flags, options: LogOptions) -> Timeline:
    column = timeline.column.column
    meaning, neighbours = table.header.meanings[column], ~table.leaps()
    if timeline.column.is_unix_time or not (
        drops.any() or options.time_restarts or meaning.quantity is Quantity.STEP_TIME
    ):
        return timeline
    new_step = _changes(_step_names(table, timeline.steps))
    longest_s = float(np.diff(time_s)[neighbours & ~new_step].max(initial=0))
    if meaning.quantity is Quantity.STEP_TIME:
        return replace(timeline, restarts=Restarts.AT_STEPS_AND_DROPS_TO_ZERO, longest_interval_s=longest_s)
    is_test_time = meaning.quantity is Quantity.TIME and meaning.rank == 0
    zeros_open_steps = new_step[drops].all() if timeline.steps else is_test_time
    # A step time would not go on to pass all that came before.
    carries_on = np.diff(time_s[time_s != 0])
    if (
        zeros_open_steps
        and not options.time_restarts
        and (carries_on >= 0).all()
        and (is_test_time or carries_on.all())
    ):
        is_plain = is_test_time or np.count_nonzero(time_s) > 2 * np.count_nonzero(drops)
        if is_plain and not time_s[1:][drops].any():
            return replace(timeline, restarts=Restarts.ONLY_IN_APPEARANCE)
    may_be = meaning.quantity is Quantity.TIME and not is_test_time and table.header.names[column] != "time_s"
    fits_steps = new_step[drops & neighbours].all() and _near_zero(time_s, longest_s)[new_step & neighbours].all()
    if (may_be or options.time_restarts) and new_step.any() and fits_steps:
        return replace(timeline, restarts=Restarts.AT_STEPS)
    return replace(timeline, restarts=Restarts.AT_DROPS) if options.time_restarts else timeline


def _drifts(timeline: Timeline, clock: TimeColumn, blocks: Iterable[Numbers]) -> bool:
    stopwatch, first_s = Stopwatch(timeline), None
    for block in blocks:
        written_s, clock_s = timeline.column.seconds(block), clock.seconds(block)
        readable = np.isfinite(written_s) & np.isfinite(clock_s)
        if readable.any():
            ahead_s = clock_s[readable] - stopwatch.run(block.table.only(readable), written_s[readable])
            first_s = ahead_s[0] if first_s is None else first_s
            if np.abs(ahead_s - first_s).max() > _CLOCK_TOLERANCE_S:
                return True
    return False


def _step_names(table: Table, steps: list[int]) -> list[str]:
    columns = [[cell.strip()[:20] for cell in table.cells(step)] for step in steps]
    return list(map("\n".join, zip(*columns, strict=True))) or [""] * len(table)


def _changes(names: list[str]) -> Flags:
    return np.array([name != before for before, name in pairwise(names)], dtype=bool)


def _near_zero(time_s: Floats, longest_interval_s: float) -> Flags:
    return (time_s[1:] <= 1.5 * longest_interval_s) | (time_s[1:] < time_s[:-1] / 2)


def _zeros_filled(time_s: Floats) -> Floats:
    return time_s[np.maximum.accumulate(np.where(time_s != 0, np.arange(len(time_s)), 0))]
