"""Setting each file's times on the one axis of the whole log."""

from contextlib import suppress
from datetime import datetime, timedelta

from battery.arrays import Floats
from battery.lab.logs.joining import UNDATED_GAP_S, Part


class Axis:
    """It is the first file's own, or counts from the first record where that file's times are dates."""

    def __init__(self) -> None:
        self.starts_at: datetime | None = None
        self._last_s: float | None = None
        self._from_shared_s = 0.0
        # Both hold for one file: what its times are moved by, and where the files before it end.
        self._shift_s: float | None = None
        self._earlier_s: float | None = None

    def place(self, part: Part, values: Floats) -> Floats:
        """The rows that no earlier file covers, with their time, the first column, on this axis."""
        if self._shift_s is None:
            self._shift_s = self._shift(part, float(values[0, 0]))
        if self._shift_s:
            values[:, 0] = (values[:, 0] + self._shift_s).round(part.survey.timeline.column.digits or 6)
        new = values if self._earlier_s is None else values[values[:, 0] > self._earlier_s]
        if len(new):
            self._last_s = float(new[-1, 0])
        return new

    def end_file(self, clock_changes: int) -> None:
        """Once a clock has stepped back, the files that follow are in winter time too."""
        self._shift_s, self._earlier_s = None, self._last_s
        self._from_shared_s += clock_changes * 3600

    def _shift(self, part: Part, first_s: float) -> float:
        if self._last_s is None:
            self.starts_at = _wall_clock(first_s, part.survey.dating.to_wall_s)
            shift_s = 0.0 if part.survey.timeline.column.digits is None else -first_s
            self._from_shared_s = shift_s - (part.to_shared_s or 0.0)
            return shift_s
        if part.to_shared_s is None:
            return self._last_s + UNDATED_GAP_S - first_s
        return part.to_shared_s + self._from_shared_s


def _wall_clock(time_s: float, to_wall_s: float | None) -> datetime | None:
    if to_wall_s is not None:
        with suppress(OverflowError):
            return datetime(1970, 1, 1) + timedelta(seconds=round(time_s + to_wall_s, 3))
    return None
