"""I²t: heat comes from the square of the current, and what the alert level makes is carried away.

1 is what a pulse at the error level leaves after `limits.pulse_s`. Charge and discharge each have their own.
"""

import math

from battery.config.pack import Pack

# A shunt's frames have no checksum, so one reading alone must not be enough.
_MOST_FOR_ONE_READING = 0.2
_MOST_HEAT = 1.2
_STORED_STEP = 0.25


class PulseHeat:
    def __init__(self, pack: Pack) -> None:
        alert, error, pulse_s = pack.limits.alert, pack.limits.error, pack.clock.real_s(pack.limits.pulse_s)
        self._discharge_a, self._charge_a = alert.discharge_a, alert.charge_a
        self._levels = [
            (alert_a**2, (error_a**2 - alert_a**2) * pulse_s)
            for alert_a, error_a in ((alert.discharge_a, error.discharge_a), (alert.charge_a, error.charge_a))
        ]
        self._heats = [0.0, 0.0]
        self.rounded = (0.0, 0.0)  # up, and changing seldom enough to be stored each time

    def update(self, elapsed_s: float, current_a: float) -> float:
        """Returns the larger heat."""
        heats = self._heats
        if math.isnan(current_a) or (not any(heats) and -self._discharge_a <= current_a <= self._charge_a):
            return max(heats)
        for way, way_a in enumerate((min(0.0, current_a), max(0.0, current_a))):
            carried_a2, budget_a2s = self._levels[way]
            gain = min((way_a**2 - carried_a2) * elapsed_s / budget_a2s, _MOST_FOR_ONE_READING)
            heats[way] = max(0.0, min(heats[way] + gain, _MOST_HEAT))
        self.rounded = (_rounded(heats[0], self.rounded[0]), _rounded(heats[1], self.rounded[1]))
        return max(heats)

    def restore(self, heats: list[float]) -> None:
        self._heats = [min(heat, _MOST_HEAT) for heat in heats]


def _rounded(heat: float, before: float) -> float:
    """It rises in steps, and falls only to nothing."""
    if heat < _STORED_STEP:
        return before if heat else 0.0
    return max(before, math.ceil(heat / _STORED_STEP) * _STORED_STEP)
