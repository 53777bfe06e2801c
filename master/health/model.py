"""What has been learned of the pack's median cell.

    V = OCV(soc) + hysteresis_v * h + f(T) * (fast_ohm * I + slow_ohm * I_slow)

I is the mean current of a minute or more, and I_slow is that low-passed over SLOW_TAU_S. h runs from -1 after discharge
to 1 after charge. f(T) follows Arrhenius, and is 1 at 25 °C.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from battery.arrays import Floats
from battery.model.cell import KELVIN, CellModel
from master.health.shapes import SOCS

SLOW_TAU_S = 600.0
HYSTERESIS_WIDTH = 0.1
# Minutes cannot tell R0 from the charge transfer behind it. A cell file needs both, so it gets a usual split.
_R0_SHARE, _FAST_TAU_S = 0.6, 15.0
_CURVE_ERROR_V = 0.012
# A capacity that is less sure than this says nothing.
MOST_CAPACITY_STD = 0.2


def coldness(temperature_c: Floats) -> Floats:
    """1/T less its value at 25 °C, which also stands in for a temperature that is unknown."""
    return np.asarray(np.nan_to_num(1 / (temperature_c + KELVIN) - 1 / (25 + KELVIN)))


class Curve:
    """Past either end it runs on at its last slope."""

    def __init__(self, ocv_v: Floats) -> None:
        low, high = np.diff(ocv_v)[[0, -1]] / np.diff(SOCS)[[0, -1]]
        self._socs, self._volts = np.r_[-2, SOCS, 3], np.r_[ocv_v[0] - 2 * low, ocv_v, ocv_v[-1] + 2 * high]

    def volts(self, soc: Floats) -> Floats:
        return np.asarray(np.interp(soc, self._socs, self._volts))

    def soc(self, ocv_v: Floats) -> Floats:
        return np.asarray(np.interp(ocv_v, self._volts, self._socs))

    def slope(self, soc: Floats, span: float = 0.005) -> Floats:
        return (self.volts(soc + span) - self.volts(soc - span)) / (2 * span)


@dataclass(frozen=True, eq=False)
class PackModel:
    shape: str
    chemistry: str
    chemistry_is_sure: bool
    ocv_v: Floats  # at each of SOCS
    hysteresis_v: float
    fast_ohm: float
    slow_ohm: float
    resistance_std: float  # of `fast_ohm`, as a share of it
    activation_k: float
    capacity_ah: float
    capacity_std: float  # as a share
    lowest_soc: float  # between these two, the curve is the pack's own
    highest_soc: float
    error_v: float  # the median distance of the data from the model

    @cached_property
    def curve(self) -> Curve:
        return Curve(self.ocv_v)

    @property
    def knows_capacity(self) -> bool:
        return self.capacity_std < MOST_CAPACITY_STD

    def warmth_factor(self, temperature_c: Floats) -> Floats:
        return np.asarray(np.exp(self.activation_k * coldness(temperature_c)))

    def distance_v(self, ocv_v: Floats) -> float:
        """The mean distance from another curve, where this one is the pack's own, and clear of the steep ends."""
        is_seen = (max(self.lowest_soc, 0.1) <= SOCS) & (min(self.highest_soc, 0.95) >= SOCS)
        return float(np.abs(self.ocv_v - ocv_v)[is_seen].sum() / max(is_seen.sum(), 1))

    def as_cell(self) -> CellModel:
        ohms = np.array([_R0_SHARE * self.fast_ohm, (1 - _R0_SHARE) * self.fast_ohm, self.slow_ohm])
        is_seen = (self.lowest_soc <= SOCS) & (self.highest_soc >= SOCS)
        error_v = math.hypot(_CURVE_ERROR_V, self.error_v) * np.where(is_seen, 1, 3)
        tables = ohms[:, None, None].repeat(len(SOCS), axis=2)
        return CellModel(
            capacity_ah=self.capacity_ah,
            empty_soc=0.0,
            cut_off_v=None,
            charge_efficiency=1.0,
            curve_soc=SOCS,
            ocv_v=self.ocv_v,
            hysteresis_v=np.full(len(SOCS), self.hysteresis_v),
            hysteresis_width=HYSTERESIS_WIDTH,
            table_soc=SOCS,
            table_c=np.array([25.0]),
            tau_s=np.array([_FAST_TAU_S, SLOW_TAU_S]),
            activation_k=self.activation_k,
            saturation_v=10.0,
            discharge_ohm=tables,
            charge_ohm=tables,
            error_v=error_v[None],
        )
