"""The charge voltage that the load is told, for systems that follow it and not the current limit.

While charging must stop, it is ramped down to one of the frames' steps of 0.1 V beside the pack's voltage at rest, and
held there. That is the step below, unless the pack is merely full: then it is the step above until a charge goes on,
since an inverter that holds the voltage by feeding the grid would otherwise undo the end of the charge.

It does not simply follow the pack. Upward, a charge would never end. Downward, such an inverter would empty the pack,
as it would for a voltage of 0.

A load that has ignored a limit above 0 is steered: the voltage integrates the difference between limit and current.
"""

import math
from enum import Enum, auto

from battery.config.pack import Pack

_STEP_V = 0.1
# For each cell, in a nominal second. A wide gap closes faster, by half of it a second.
_FALL_V, _SHARE_OF_THE_GAP = 0.05, 0.5
# A forbidden charge that lasts for these nominal seconds makes it fall this many times as fast.
_HURRY_AFTER_S, _HURRY = 1.5, 6.0
# Like the fall. At the top of a charge it rises only by the limit's share of the rating, so a low limit leaves it low.
_RISE_V = 0.5
# Nominal. At the top of a charge, the limit touches 0 now and then without the voltage having to follow.
_FULL_AFTER_S = 3.0
# For each cell, how far the pack may sink before it is followed: more than the inverter's voltmeter differs from ours.
_SINKING_V = 0.005
# After a discharge of this many real seconds the pack is told the step above, in case that voltage is what drains it.
# Once a charge has got in, it waits longer.
_PATIENCE_S, _PATIENCE_AFTER_CHARGE_S = 10.0, 120.0
# A load that keeps to the current limit is not held back, even by twice the resistance of the pack file.
_RESISTANCE_MARGIN = 2.0
# Nominal. Steering takes more than an inrush to begin, and is slower than the load.
_STEERS_AFTER_S, _STEERING_TAU_S = 1.0, 3.0
# It ends once the pack has stayed well under the voltage for this long.
_STEERS_FOR_S = 600.0


class Stop(Enum):
    """Why the charge limit is 0."""

    FULL = auto()
    FORBIDDEN = auto()


class ChargeVoltage:
    def __init__(self, pack: Pack) -> None:
        self._pack, self._cells = pack, pack.layout.cells_per_string
        self._string_ohm = float(pack.resistances_ohm @ pack.layout.cells) / pack.layout.strings
        self._least_v = pack.lowest_v / 2  # whatever a broken sense wire reads
        # The last that was known stands while the voltage is not. Live terminals may belong to an empty pack.
        self._rest_v = self._cells * pack.limits.cell_empty_v if pack.smart_bms else pack.nominal_v
        self._lowered_v = self._held_v = math.floor(self._rest_v / _STEP_V) * _STEP_V
        self._last_stop, self._patience_s = Stop.FORBIDDEN, _PATIENCE_S
        self._stopped_s = self._charging_s = self._ignored_s = self._steering_s = 0.0
        self.limit_is_ignored = False  # by the load, as the publisher finds

    def update(
        self,
        elapsed_s: float,
        top_v: float,
        limit_a: float,
        stop: Stop | None,
        voltage_v: float,
        strings_a: list[float],
    ) -> float:
        """`top_v` is what the charge stage asks for. `strings_a` are the currents of the closed strings."""
        strings, nominal_s = max(1, len(strings_a)), self._pack.clock.nominal_s(elapsed_s)
        string_a, string_limit_a = sum(strings_a) / strings, limit_a / strings
        if not math.isnan(rest_v := voltage_v - string_a * self._string_ohm):
            self._rest_v = max(rest_v, self._least_v)
        is_steered = self._steering_s > 0 and voltage_v > self._lowered_v - 2 * _STEP_V
        self._ignored_s = self._ignored_s + nominal_s if self.limit_is_ignored else 0.0
        must_steer = is_steered or self._ignored_s > _STEERS_AFTER_S
        self._steering_s = _STEERS_FOR_S if must_steer else self._steering_s - nominal_s
        self._stopped_s = self._stopped_s + nominal_s if stop else 0.0
        is_passing = stop is Stop.FULL and self._stopped_s < _FULL_AFTER_S and self._lowered_v == math.inf
        if stop and not is_passing:
            self._hold(elapsed_s, stop, top_v, string_a)
        else:
            self._held_v, self._charging_s = math.inf, 0.0
            if self._steering_s > 0:
                self._steer(nominal_s, top_v, string_limit_a, string_a)
            else:
                self._raise(nominal_s, top_v, string_limit_a)
        return min(self._lowered_v, top_v)

    def _raise(self, nominal_s: float, top_v: float, limit_a: float) -> None:
        share = 1.0 if self._last_stop is Stop.FORBIDDEN else limit_a / self._pack.limits.charge_a
        raised_v = max(self._lowered_v + _RISE_V * self._cells * nominal_s * share, self._enough_for_v(limit_a))
        self._lowered_v = math.inf if raised_v >= top_v else raised_v

    def _steer(self, nominal_s: float, top_v: float, limit_a: float, string_a: float) -> None:
        before_v, error_a = min(self._lowered_v, top_v), 0.0 if math.isnan(string_a) else limit_a - string_a
        steered_v = before_v + error_a * self._string_ohm * nominal_s / _STEERING_TAU_S
        wanted_v = min(max(steered_v, self._rest_v - _STEP_V), self._enough_for_v(limit_a) + _STEP_V)
        self._lowered_v = self._ramped_v(before_v, wanted_v, nominal_s)

    def _hold(self, elapsed_s: float, stop: Stop, top_v: float, string_a: float) -> None:
        pack, nominal_s = self._pack, self._pack.clock.nominal_s(elapsed_s)
        has_arrived = self._lowered_v == self._held_v < math.inf
        self._last_stop = stop
        self._charging_s = self._charging_s + nominal_s if string_a > pack.idle_a else 0.0
        is_gentle = stop is Stop.FULL and self._charging_s <= pack.inverter.lag_s and self._steering_s <= 0
        self._choose_step(elapsed_s, is_gentle, string_a)
        if has_arrived:
            self._lowered_v = self._held_v  # so it moves at once with a section that is bypassed
        else:
            hurries = stop is Stop.FORBIDDEN and self._charging_s > _HURRY_AFTER_S
            ramp_s = nominal_s * (_HURRY if hurries else 1.0)
            self._lowered_v = self._ramped_v(min(self._lowered_v, top_v), self._held_v, ramp_s)

    def _choose_step(self, elapsed_s: float, is_gentle: bool, string_a: float) -> None:
        below_v, is_discharging = math.floor(self._rest_v / _STEP_V) * _STEP_V, string_a < -self._pack.idle_a
        step_v = below_v + _STEP_V if is_gentle else below_v
        if is_discharging:
            self._patience_s -= elapsed_s
        if self._charging_s:
            self._held_v, self._patience_s = min(self._held_v, step_v), _PATIENCE_AFTER_CHARGE_S
        elif is_discharging and self._patience_s < 0:
            self._held_v = below_v + _STEP_V
        elif not self._held_v - max(_STEP_V, _SINKING_V * self._cells) <= self._rest_v < self._held_v + _STEP_V:
            self._held_v = step_v

    def _enough_for_v(self, limit_a: float) -> float:
        return self._rest_v + _RESISTANCE_MARGIN * limit_a * self._string_ohm

    def _ramped_v(self, before_v: float, wanted_v: float, nominal_s: float) -> float:
        """Only a fall is ramped here."""
        fall_v = max(_FALL_V * self._cells, _SHARE_OF_THE_GAP * (before_v - wanted_v)) * nominal_s
        return max(wanted_v, before_v - fall_v)
