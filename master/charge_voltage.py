"""The charge voltage that the load is told, for systems that follow it and not the current limit.

While charging must stop, it comes down to the pack's own voltage at rest. Two things must not happen there. It must
not follow a pack upward that is being charged, or the charge would never end. Nor must it follow a pack downward that
an inverter discharges in order to hold it, or the pack would be emptied. So it only falls while charge flows in, and
otherwise stays a little above the pack. It is never 0, for the second reason too.
"""

import math

from battery.config.pack import Pack

# For each cell, in a nominal second. A wide gap closes faster, by half of it a second.
_RAMP_V, _SHARE_OF_THE_GAP = 0.05, 0.5
# For each cell: more than the inverter's voltmeter differs from ours, and than the frames round off.
_ABOVE_V, _LEAST_ABOVE_V = 0.005, 0.1
# The frames round to 0.1 V. To end a current, the voltage must get past that.
_HALF_A_STEP_V = 0.05
# Under this share of the rating a limit lifts the voltage more slowly, so one that flickers about 0 leaves it low.
_AMPLE_SHARE = 0.2
# A load that keeps to the current limit is not held back, even by twice the resistance of the pack file.
_RESISTANCE_MARGIN = 2.0


class ChargeVoltage:
    def __init__(self, pack: Pack) -> None:
        cells, self._clock = pack.layout.cells_per_string, pack.clock
        self._ramp_v, self._above_v = _RAMP_V * cells, max(_LEAST_ABOVE_V, _ABOVE_V * cells)
        self._string_ohm = float(pack.resistances_ohm @ pack.layout.cells) / pack.layout.strings
        self._ample_a, self._idle_a = _AMPLE_SHARE * pack.limits.charge_a, pack.idle_a
        self._least_v = pack.lowest_v / 2  # whatever a broken sense wire reads
        # The last that was known stands while the voltage is not. A master starts with charging stopped.
        self._rest_v = self._lowered_v = pack.nominal_v

    def update(
        self, elapsed_s: float, top_v: float, limit_a: float, is_ignored: bool, voltage_v: float, strings_a: list[float]
    ) -> float:
        """`top_v` is what the charge stage asks for. `strings_a` are the currents of the closed strings."""
        strings, nominal_s = max(1, len(strings_a)), self._clock.nominal_s(elapsed_s)
        string_a, limit_v = sum(strings_a) / strings, limit_a / strings * self._string_ohm
        if not math.isnan(rest_v := voltage_v - string_a * self._string_ohm):
            self._rest_v = max(rest_v, self._least_v)
        before_v = min(self._lowered_v, top_v)
        if limit_a >= 0.1 and not is_ignored:  # the frames round anything less to 0
            step_v = self._ramp_v * nominal_s * min(1.0, limit_a / self._ample_a)
            raised_v = max(before_v + step_v, self._rest_v + _RESISTANCE_MARGIN * limit_v)
            self._lowered_v = math.inf if max(raised_v, self._lowered_v) >= top_v else raised_v
        else:
            is_charging, is_discharging = string_a > self._idle_a, string_a < -self._idle_a
            target_v = self._rest_v + limit_v + (-_HALF_A_STEP_V if is_charging else self._above_v)
            step_v = max(self._ramp_v, _SHARE_OF_THE_GAP * (before_v - target_v)) * nominal_s
            self._lowered_v = min(before_v, max(target_v, before_v - step_v))
            if not is_charging:
                self._lowered_v = max(self._lowered_v, self._rest_v + (_HALF_A_STEP_V if is_discharging else 0.0))
        return min(self._lowered_v, top_v)
