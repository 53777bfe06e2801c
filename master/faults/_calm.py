"""Shows cheaply that no signal is beyond a threshold, which is so in nearly every step of a pack's life."""

import math
from collections.abc import Iterable
from operator import gt, lt

from battery.arrays import plain_view
from master.faults.rule import Rule
from master.faults.signals import Signals


class Calm:
    """The noisy signals are held against their nearest thresholds. All others must be as they were when last calm."""

    def __init__(self, signals: Signals, rules: Iterable[Rule]) -> None:
        values, count = plain_view(signals.values), signals.noisy_count
        self._noisy, self._steady = values[:count], values[count:]
        self._lowest, self._highest = [-math.inf] * count, [math.inf] * count
        for rule in rules:
            for place in (place for place in signals.places[rule.signal] if place < count):
                if rule.threshold.sign > 0:
                    self._highest[place] = min(self._highest[place], rule.threshold.trips_at)
                else:
                    self._lowest[place] = max(self._lowest[place], rule.threshold.trips_at)
        self._when_calm: bytes | None = None

    def note(self) -> None:
        """To be called when the whole table has just found nothing."""
        self._when_calm = self._steady.tobytes()

    def lasts(self) -> bool:
        noisy = self._noisy.tolist()
        is_beyond = any(map(gt, noisy, self._highest)) or any(map(lt, noisy, self._lowest))
        return not is_beyond and self._steady.tobytes() == self._when_calm
