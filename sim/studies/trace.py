"""The readings of a run in a fixed amount of memory, however long the run is."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from battery.config.timing import EPSILON_S
from sim.scenario import Scenario

SLICES = 400
# Within one slice of time a later state hides an earlier one, so that a brief bypass still shows.
STATES = ("inserted", "bypassed", "open", "unknown")
_STEPS_PER_SAMPLE = 5

Point = tuple[float, float]


def sample_times(scenario: Scenario) -> Iterator[float]:
    """As often as cell voltages are measured, or at every step of a run too short to fill the slices that way."""
    duration_s, step_s = scenario.file.duration_s, scenario.pack.timing.step_s
    steps = _STEPS_PER_SAMPLE if duration_s > SLICES * _STEPS_PER_SAMPLE * step_s else 1
    return times_every(steps * step_s, duration_s)


def times_every(period_s: float, duration_s: float) -> Iterator[float]:
    return (min(row * period_s, duration_s) for row in range(math.ceil(duration_s / period_s - EPSILON_S) + 1))


class Trace:
    """For each column and slice of time, the lowest and the highest value and when they came."""

    def __init__(self, duration_s: float, first_row: Mapping[str, float | str | None]) -> None:
        self.duration_s = duration_s
        self._switches = [name for name in first_row if name.endswith("_switch")]
        self._numbers = [name for name in first_row if name not in self._switches]
        self.modules = len(self._switches)
        # The highest is kept negated, so that one comparison serves both.
        self._extremes = np.full((SLICES, 2, len(self._numbers)), np.inf)
        self._times_s = np.full_like(self._extremes, np.nan)
        self._states = np.full((SLICES, self.modules), -1)

    def add(self, time_s: float, row: Mapping[str, float | str | None]) -> None:
        at = min(int(time_s / self.duration_s * SLICES), SLICES - 1)
        values = np.array([row[name] for name in self._numbers], float) * [[1], [-1]]
        beyond = values < self._extremes[at]
        self._extremes[at][beyond], self._times_s[at][beyond] = values[beyond], time_s
        states = [STATES.index(str(row[name] or "unknown")) for name in self._switches]
        np.maximum(self._states[at], states, out=self._states[at])

    def points(self, name: str, factor: float = 1.0) -> list[Point]:
        """In order of time. NaN stands for a slice in which the value was never known."""
        column = self._numbers.index(name)
        points: list[Point] = []
        for at in self._sampled():
            (low, high), (low_s, high_s) = self._extremes[at, :, column].tolist(), self._times_s[at, :, column].tolist()
            known = sorted({(low_s, low * factor), (high_s, -high * factor)})
            points += known if math.isfinite(low) else [(at * self.duration_s / SLICES, math.nan)]
        return points

    def spans(self, module: int) -> list[tuple[float, float, str]]:
        """From when to when a module, counting from 1, was in each state."""
        starts: list[tuple[float, str]] = []
        for at in self._sampled():
            state = STATES[self._states[at, module - 1]]
            if not starts or starts[-1][1] != state:
                starts.append((at * self.duration_s / SLICES, state))
        ends_s = [start_s for start_s, _ in starts[1:]] + [self.duration_s]
        return [(start_s, end_s, state) for (start_s, state), end_s in zip(starts, ends_s, strict=True)]

    def _sampled(self) -> list[int]:
        return [int(at) for at in np.flatnonzero(self._states[:, 0] >= 0)]
