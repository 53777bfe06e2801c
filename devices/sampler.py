"""A slow reading, taken in a thread so that the control loop never waits for it."""

import math
import threading
from collections.abc import Callable
from contextlib import ExitStack
from typing import NamedTuple

from battery.config.timing import Every


class Sample(NamedTuple):
    begun_s: float
    value: float


class Sampler:
    def __init__(self, read: Callable[[], float], period_s: float, max_age_s: float, clock: Callable[[], float]):
        self._read, self._period_s, self._max_age_s, self._clock = read, period_s, max_age_s, clock
        self._latest = self._taken = Sample(-math.inf, math.nan)
        self.sample()

    def sample(self) -> None:
        self._latest = Sample(self._clock(), self._read())

    def value(self) -> float:
        """NaN once it is too old."""
        return self._if_fresh(self._latest)

    def take(self) -> float | None:
        """Each sample once, and None until the next."""
        before, self._taken = self._taken, self._latest
        return None if self._taken is before else self._if_fresh(self._taken)

    def run(self, stack: ExitStack) -> None:
        """Until `stack` closes, which does not wait for a read that hangs."""
        stop = threading.Event()
        stack.callback(stop.set)
        threading.Thread(target=self._keep_sampling, args=(stop,), name="sampler", daemon=True).start()

    def _if_fresh(self, sample: Sample) -> float:
        return sample.value if self._clock() - sample.begun_s <= self._max_age_s else math.nan

    def _keep_sampling(self, stop: threading.Event) -> None:
        every = Every(self._period_s, self._clock())
        while not stop.wait(max(0.0, every.next_s - self._clock())):
            if every.due(self._clock()):
                self.sample()
