"""Amperes from an analogue sensor's volts. A reading that cannot be trusted is NaN."""

import math
from collections.abc import Callable, Mapping

from battery.config.boards.current import Busbar, Hall
from battery.config.boards.master import StringWiring
from devices.iio import Channel

Read = Callable[[], float]
# Shares of the fine range. They differ so that a steady current does not hop between two outputs' offsets.
_TO_COARSE, _TO_FINE = 0.9, 0.8
_THERMOMETER_C = (-40.0, 150.0)


class HallSensor:
    def __init__(self, settings: Hall, low: Read, high: Read) -> None:
        self._settings, self._low, self._high = settings, low, high
        self._is_fine = True

    def current_a(self) -> float:
        """The coarse output is read before and after the fine one, so that a step of the load is no disagreement."""
        hall, range_a = self._settings, self._settings.low_range_a
        before_a = (self._high() - hall.zero_v) / hall.high_v_per_a
        fine_a = (self._low() - hall.zero_v) / hall.low_v_per_a
        coarse_a = (self._high() - hall.zero_v) / hall.high_v_per_a
        if math.isnan(before_a + fine_a + coarse_a) or abs(coarse_a) > hall.high_range_a:
            return math.nan
        # Beyond its range, the fine output need only be at the right end.
        first_a, seen_a, last_a = (min(max(value, -range_a), range_a) for value in (before_a, fine_a, coarse_a))
        if not min(first_a, last_a) - hall.agree_a <= seen_a <= max(first_a, last_a) + hall.agree_a:
            return math.nan
        self._is_fine = abs(fine_a) < (_TO_COARSE if self._is_fine else _TO_FINE) * range_a
        return fine_a if self._is_fine else coarse_a


class BusbarShunt:
    def __init__(self, settings: Busbar, drop: Read, thermometer: Read) -> None:
        self._settings, self._drop, self._thermometer = settings, drop, thermometer

    def current_a(self) -> float:
        bar = self._settings
        bar_c = (self._thermometer() - bar.thermometer_zero_v) / bar.thermometer_v_per_k
        if not _THERMOMETER_C[0] <= bar_c <= _THERMOMETER_C[1]:
            return math.nan
        current_a = self._drop() / (bar.resistance_ohm * (1 + bar.rise_per_k * (bar_c - bar.reference_c)))
        return current_a if abs(current_a) <= bar.range_a else math.nan


def current_reader(wiring: StringWiring, place: str, channels: Mapping[str, Channel]) -> Read | None:
    """None for a string without an analogue sensor, or whose channels are not all in `channels`."""
    keys = ("hall.low", "hall.high") if wiring.hall else ("busbar.drop", "busbar.thermometer")
    first, second = (channels.get(f"{place}.{key}") for key in keys)
    if first and second and wiring.hall:
        return HallSensor(wiring.hall, first.read, second.read).current_a
    if first and second and wiring.busbar:
        return BusbarShunt(wiring.busbar, first.read, second.read).current_a
    return None
