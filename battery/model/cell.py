"""The equivalent circuit of a cell: OCV with hysteresis, R0, and RC pairs, over SOC and temperature.

    V = OCV(soc) + h * hysteresis(soc, T) + R0 * I + sum of Rk * Ik

Ik is the current low-passed by pair k's time constant, and h runs from -1 after discharge to 1 after charge. The first
pair stands for charge transfer, so its voltage saturates as Butler and Volmer's law has it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from battery.arrays import Floats, Indexes

KELVIN = 273.15
# Hysteresis widens in the cold, about half as fast as resistance rises. A cell file gives it at 25 °C.
_HYSTERESIS_ACTIVATION_K = 1500.0


def hysteresis_scale(temperature_c: Floats) -> Floats:
    return np.asarray(np.exp(_HYSTERESIS_ACTIVATION_K * (1 / (temperature_c + KELVIN) - 1 / (25 + KELVIN))))


class Parameters(NamedTuple):
    """At one SOC and temperature per cell. Resistances have R0, then each pair's, along their first axis."""

    discharge_ohm: Floats
    charge_ohm: Floats
    error_v: Floats
    outside_k: Floats  # how far the temperature lies from any that the model was measured at


def between(grid: Floats, values: Floats) -> tuple[Indexes, Indexes, Floats]:
    """The grid points on either side of each value, and the upper one's share. Beyond the grid its end holds."""
    position = np.interp(values, grid, np.arange(len(grid)))
    lower = position.astype(np.intp)
    return lower, np.minimum(lower + 1, len(grid) - 1), position - lower


@dataclass(frozen=True, eq=False)
class CellModel:
    """Tables are indexed by temperature, then SOC."""

    capacity_ah: float
    empty_soc: float
    cut_off_v: float | None
    charge_efficiency: float
    curve_soc: Floats
    ocv_v: Floats
    hysteresis_v: Floats
    hysteresis_width: float
    table_soc: Floats
    table_c: Floats
    tau_s: Floats
    activation_k: float
    saturation_v: float
    discharge_ohm: Floats
    charge_ohm: Floats
    error_v: Floats

    def in_parallel(self, count: float) -> "CellModel":
        return replace(
            self,
            capacity_ah=self.capacity_ah * count,
            discharge_ohm=self.discharge_ohm / count,
            charge_ohm=self.charge_ohm / count,
        )

    def resized(self, capacity_ah: float | None, resistance_ohm: float | None = None) -> "CellModel":
        """As a stand-in for another cell. Unless it is given, resistance falls as capacity rises."""
        model = self.in_parallel(capacity_ah / self.capacity_ah) if capacity_ah else self
        factor = resistance_ohm / model.resistance_ohm if resistance_ohm else 1.0
        return replace(model, discharge_ohm=model.discharge_ohm * factor, charge_ohm=model.charge_ohm * factor)

    def from_empty(self) -> "CellModel":
        """The same cell, with SOC 0 where it is empty."""
        span = 1 - self.empty_soc
        return replace(
            self,
            capacity_ah=self.capacity_ah * span,
            empty_soc=0.0,
            curve_soc=1 - (1 - self.curve_soc) / span,
            table_soc=1 - (1 - self.table_soc) / span,
            hysteresis_width=self.hysteresis_width / span,
        )

    @cached_property
    def resistance_ohm(self) -> float:
        """R0 under discharge, half full, at 25 °C."""
        return float(self.parameters(np.array([0.5]), np.array([25.0])).discharge_ohm[0, 0])

    def ocv(self, soc: Floats) -> Floats:
        """Past either end the curve runs on at its last slope, so that abuse shows in the voltage."""
        return np.asarray(np.interp(soc, *self._extended_curve))

    def rest_v(self, soc: Floats, hysteresis: Floats) -> Floats:
        """`hysteresis` is the state h, times `hysteresis_scale`."""
        return self.ocv(soc) + hysteresis * np.interp(soc, self.curve_soc, self.hysteresis_v)

    def soc_at(self, ocv_v: Floats) -> Floats:
        return np.asarray(np.interp(ocv_v, self.ocv_v, self.curve_soc))

    def next_hysteresis(self, hysteresis: Floats, soc_change: Floats) -> Floats:
        """Like backlash in a gear: a short reversal is undone by going on as before."""
        return np.minimum(np.maximum(hysteresis + soc_change * (2 / self.hysteresis_width), -1.0), 1.0)

    def parameters(self, soc: Floats, temperature_c: Floats) -> Parameters:
        """Resistances are interpolated by their logarithm, and follow Arrhenius beyond the table's temperatures."""
        left, right, share = between(self.table_soc, soc)
        colder, warmer, warmth = between(self.table_c, temperature_c)
        table, width, count = self._stacked, len(self.table_soc), len(self.discharge_ohm)
        colder, warmer = colder * width, warmer * width
        corners = table.take((colder + left, warmer + left, colder + right, warmer + right), axis=1)
        edges = corners[:, :2] + (corners[:, 2:] - corners[:, :2]) * share
        values = edges[:, 0] + (edges[:, 1] - edges[:, 0]) * warmth
        inside_c = np.minimum(np.maximum(temperature_c, self.table_c[0]), self.table_c[-1])
        ohms = np.exp(values[:-1] + self.activation_k * (1 / (temperature_c + KELVIN) - 1 / (inside_c + KELVIN)))
        return Parameters(ohms[:count], ohms[count:], values[-1], np.abs(temperature_c - inside_c))

    def overpotentials(self, parameters: Parameters, currents_a: Floats) -> Floats:
        """The last axis is the cell, and the one before it R0, then each pair."""
        volts = np.where(currents_a > 0, parameters.charge_ohm, parameters.discharge_ohm) * currents_a
        volts[..., 1, :] = self.saturation_v * np.arcsinh(volts[..., 1, :] / self.saturation_v)
        return volts

    @cached_property
    def _stacked(self) -> Floats:
        tables = (*np.log(self.discharge_ohm), *np.log(self.charge_ohm), self.error_v)
        return np.array(tables).reshape(len(tables), -1)

    @cached_property
    def _extended_curve(self) -> tuple[Floats, Floats]:
        low, high = np.diff(self.ocv_v)[[0, -1]] / np.diff(self.curve_soc)[[0, -1]]
        soc = np.r_[self.curve_soc[0] - 2, self.curve_soc, self.curve_soc[-1] + 2]
        return soc, np.r_[self.ocv_v[0] - 2 * low, self.ocv_v, self.ocv_v[-1] + 2 * high]
