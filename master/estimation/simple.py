"""The two textbook ways to an SOC, which can be chosen in place of the filter's. Neither knows how sure it is."""

import numpy as np

from battery.arrays import Flags, Floats
from battery.model.cell import CellModel
from master.estimation.circuit import Circuit, Window

_REST_C_RATE = 1 / 100
_RESTED_S = 1800.0
_GAIN_PER_VOLT_SECOND = 0.002


class Counting:
    """Coulomb counting with the cell's charge efficiency, set from the voltage after half an hour of rest."""

    def __init__(self, model: CellModel, cells: int) -> None:
        self.model = model
        self.soc = np.full(cells, np.nan)
        self._rested_s = np.zeros(cells)

    def update(self, circuit: Circuit, window: Window, full: Flags, full_soc: float = 1.0) -> None:
        self.soc += window.charge[-1]
        parameters = circuit.parameters(np.nan_to_num(self.soc, nan=0.5))
        rest_v = window.voltage_v[-1] - self.model.overpotentials(parameters, window.currents_a[-1]).sum(axis=0)
        rest_v -= circuit.hysteresis * np.interp(
            np.nan_to_num(self.soc, nan=0.5), self.model.curve_soc, self.model.hysteresis_v
        )
        self.soc = np.where(np.isnan(self.soc) & window.valid[-1], self.model.soc_at(rest_v), self.soc)
        corrected = np.where(window.valid[-1], self._corrected(window, rest_v), self.soc)
        self.soc = np.where(full, full_soc, corrected).clip(self.model.empty_soc, 1)

    def _corrected(self, window: Window, rest_v: Floats) -> Floats:
        resting = np.abs(window.currents_a).max(axis=(0, 1)) < _REST_C_RATE * self.model.capacity_ah
        self._rested_s = (self._rested_s + window.duration_s) * resting
        # On a flat stretch, 5 mV of error would be more than 2 points.
        steep = self.model.soc_at(rest_v + 0.005) - self.model.soc_at(rest_v - 0.005) < 0.04
        return np.where((self._rested_s >= _RESTED_S) & steep, self.model.soc_at(rest_v), self.soc)


class FixedGain(Counting):
    """Coulomb counting, pulled by a fixed gain on the model's voltage error."""

    def _corrected(self, window: Window, rest_v: Floats) -> Floats:
        step = _GAIN_PER_VOLT_SECOND * window.duration_s * (rest_v - self.model.ocv(self.soc))
        # Where the curve is steep, a whole step would overshoot.
        whole_step = np.abs(self.model.soc_at(rest_v) - self.soc)
        return np.asarray(self.soc + step.clip(-whole_step, whole_step))
