"""Which way a current flows, also when it is far inside the sensor's noise."""

import math
from collections import deque

from battery.config.pack import Pack

# The share of each new reading in the two means: about 0.1 s and 1 s at one reading in 20 ms.
_FAST, _SLOW = 0.2, 0.02
# Of the sensor's accuracy: about what is left of its offset once that has been read behind open contactors.
_RESOLUTION = 0.1
# Longer than the cycle of the cell voltages, so that the current behind any one of them is still among these.
_RECENT_READINGS = 8


class Flow:
    """Of one string, or of several together. An unknown current counts as none: its own fault opens the string."""

    def __init__(self, pack: Pack, sensors: int = 1) -> None:
        accuracy_a = max(pack.limits.accuracy.current_a, pack.idle_a / 30)
        self._noise_a = accuracy_a * math.sqrt(sensors)
        self.resolution_a = _RESOLUTION * self._noise_a
        self._plain_a = min(0.7 * pack.idle_a, accuracy_a)
        self._clip_a = max(2 * self._plain_a, self._noise_a)  # or the means would long remember a large current
        self._recent_a: deque[float] = deque([0.0], maxlen=_RECENT_READINGS)
        self.now_a = self._fast_a = self._slow_a = 0.0

    def see(self, current_a: float) -> None:
        self.now_a = current_a = 0.0 if math.isnan(current_a) else current_a
        clipped_a = current_a if abs(current_a) < self._clip_a else math.copysign(self._clip_a, current_a)
        self._fast_a += (clipped_a - self._fast_a) * _FAST
        self._slow_a += (clipped_a - self._slow_a) * _SLOW
        self._recent_a.append(current_a)

    def is_plainly(self, sign: int) -> bool:
        """Whether it flows that way (1 is charge) by enough to be known within a tenth of a second."""
        return sign * self._fast_a > self._plain_a

    @property
    def counted_a(self) -> float:
        """The reading if it stands out of the noise, else the slow mean, and 0 for what may be the sensor's offset."""
        if abs(self.now_a) > self._noise_a:
            return self.now_a
        return self._slow_a if abs(self._slow_a) > self.resolution_a else 0.0

    def peak_a(self, sign: int) -> float:
        """The largest current that way of late. A pulse may be over by the time that its cell voltage arrives."""
        peak_a = max(self._recent_a) if sign > 0 else -min(self._recent_a)
        return peak_a if peak_a > self._noise_a else sign * self.counted_a
