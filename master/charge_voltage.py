"""The charge voltage that the load is told, for systems that follow it and not the current limit.

While charging must stop, it is ramped down to the frames' step of 0.1 V just under the pack's voltage at rest, and
held there. It does not simply follow the pack. Upward, a charge would never end. Downward, an inverter that holds the
voltage by feeding the grid would empty the pack, as it would for a voltage of 0.
"""

import math

from battery.config.pack import Pack

_STEP_V = 0.1
# For each cell, in a nominal second. A wide gap closes faster, by half of it a second.
_RAMP_V, _SHARE_OF_THE_GAP = 0.05, 0.5
# For each cell, how far the pack may sink before it is followed: more than the inverter's voltmeter differs from ours.
_SINKING_V = 0.005
# After a discharge of this many real seconds the pack is told the step above, in case that voltage is what drains it.
# Once a charge has got in, it waits longer.
_PATIENCE_S, _PATIENCE_AFTER_CHARGE_S = 10.0, 120.0
# Under this share of the rating a limit lifts the voltage more slowly, so one that flickers about 0 leaves it low.
_AMPLE_SHARE = 0.2
# A load that keeps to the current limit is not held back, even by twice the resistance of the pack file.
_RESISTANCE_MARGIN = 2.0


class ChargeVoltage:
    def __init__(self, pack: Pack) -> None:
        cells, self._clock = pack.layout.cells_per_string, pack.clock
        self._ramp_v, self._sinking_v = _RAMP_V * cells, max(_STEP_V, _SINKING_V * cells)
        self._string_ohm = float(pack.resistances_ohm @ pack.layout.cells) / pack.layout.strings
        self._ample_a, self._idle_a = _AMPLE_SHARE * pack.limits.charge_a, pack.idle_a
        self._least_v = pack.lowest_v / 2  # whatever a broken sense wire reads
        # The last that was known stands while the voltage is not. A master starts with charging stopped.
        self._rest_v = self._lowered_v = pack.nominal_v
        self._held_v, self._patience_s = math.inf, _PATIENCE_S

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
            ramped_v = before_v + self._ramp_v * nominal_s * min(1.0, limit_a / self._ample_a)
            raised_v = max(ramped_v, self._rest_v + _RESISTANCE_MARGIN * limit_v, self._lowered_v)
            self._lowered_v, self._held_v = math.inf if raised_v >= top_v else raised_v, math.inf
        else:
            self._hold(elapsed_s, self._rest_v + limit_v, string_a)
            fall_v = max(self._ramp_v, _SHARE_OF_THE_GAP * (before_v - self._held_v)) * nominal_s
            self._lowered_v = max(self._held_v, before_v - fall_v)
        return min(self._lowered_v, top_v)

    def _hold(self, elapsed_s: float, wanted_v: float, string_a: float) -> None:
        below_v, is_discharging = math.floor(wanted_v / _STEP_V) * _STEP_V, string_a < -self._idle_a
        if is_discharging:
            self._patience_s -= elapsed_s
        if string_a > self._idle_a:
            self._held_v, self._patience_s = min(self._held_v, below_v), _PATIENCE_AFTER_CHARGE_S
        elif is_discharging and self._patience_s < 0:
            self._held_v = below_v + _STEP_V
        elif not self._held_v - self._sinking_v <= wanted_v < self._held_v + _STEP_V:
            self._held_v = below_v
