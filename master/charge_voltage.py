"""The charge voltage that the load is told, for systems that follow it and not the current limit.

While charging must stop, it is ramped down to one of the frames' steps of 0.1 V beside the pack's voltage at rest, and
held there. That is the step below, unless the pack is merely full: then it is the step above until a charge goes on,
since an inverter that holds the voltage by feeding the grid would otherwise undo the end of the charge.

It does not simply follow the pack. Upward, a charge would never end. Downward, such an inverter would empty the pack,
as it would for a voltage of 0.
"""

import math
from enum import Enum, auto

from battery.config.pack import Pack

_STEP_V = 0.1
# For each cell, in a nominal second. A wide gap closes faster, by half of it a second.
_FALL_V, _SHARE_OF_THE_GAP = 0.05, 0.5
# Likewise. At the top of a charge it rises only by the limit's share of the rating, so a low limit leaves it low.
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


class Stop(Enum):
    """Why the voltage must come down."""

    FULL = auto()
    FORBIDDEN = auto()
    LIMIT_IGNORED = auto()


class ChargeVoltage:
    def __init__(self, pack: Pack) -> None:
        self._pack, self._cells = pack, pack.layout.cells_per_string
        self._string_ohm = float(pack.resistances_ohm @ pack.layout.cells) / pack.layout.strings
        self._least_v = pack.lowest_v / 2  # whatever a broken sense wire reads
        # The last that was known stands while the voltage is not. A master starts with charging stopped.
        self._rest_v = self._lowered_v = pack.nominal_v
        self._held_v, self._patience_s, self._charging_s = math.inf, _PATIENCE_S, 0.0
        self._last_stop, self._stopped_s = Stop.FORBIDDEN, 0.0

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
        before_v, limit_v = min(self._lowered_v, top_v), string_limit_a * self._string_ohm
        self._stopped_s = self._stopped_s + nominal_s if stop else 0.0
        if stop is None or (stop is Stop.FULL and self._stopped_s < _FULL_AFTER_S and self._lowered_v == math.inf):
            share = 1.0 if self._last_stop is Stop.FORBIDDEN else string_limit_a / self._pack.limits.charge_a
            rise_v = _RISE_V * self._cells * nominal_s * share
            raised_v = max(self._lowered_v + rise_v, self._rest_v + _RESISTANCE_MARGIN * limit_v)
            self._lowered_v = math.inf if raised_v >= top_v else raised_v
            self._held_v, self._charging_s = math.inf, 0.0
        else:
            self._last_stop = stop
            self._hold(elapsed_s, stop, self._rest_v + limit_v, string_a)
            fall_v = max(_FALL_V * self._cells, _SHARE_OF_THE_GAP * (before_v - self._held_v)) * nominal_s
            self._lowered_v = max(self._held_v, before_v - fall_v)
        return min(self._lowered_v, top_v)

    def _hold(self, elapsed_s: float, stop: Stop, wanted_v: float, string_a: float) -> None:
        pack, below_v = self._pack, math.floor(wanted_v / _STEP_V) * _STEP_V
        is_charging, is_discharging = string_a > pack.idle_a, string_a < -pack.idle_a
        self._charging_s = self._charging_s + pack.clock.nominal_s(elapsed_s) if is_charging else 0.0
        if is_discharging:
            self._patience_s -= elapsed_s
        is_gentle = stop is Stop.FULL and self._charging_s <= pack.inverter.lag_s
        step_v = below_v + _STEP_V if is_gentle else below_v
        if is_charging:
            self._held_v, self._patience_s = min(self._held_v, step_v), _PATIENCE_AFTER_CHARGE_S
        elif is_discharging and self._patience_s < 0:
            self._held_v = below_v + _STEP_V
        elif not self._held_v - max(_STEP_V, _SINKING_V * self._cells) <= wanted_v < self._held_v + _STEP_V:
            self._held_v = step_v
