"""Resistance from current steps: how much more the voltage jumps than the model says."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from battery.arrays import Flags, Floats
from master.estimation.circuit import Window
from master.estimation.measurement import Measurement

_LEAST_STEP_V = 0.008
# Each step weighs its modelled voltage squared, and older steps fade once the weights add up to this much. The short
# memory follows what the model gets wrong just now; the long one is the cell's health.
_MEMORY_V2 = np.array([[0.3], [3.0]])
_PRIOR_V2 = 0.03**2
_LONGEST_STEP_S = 120.0


class Resistance:
    def __init__(self, cells: int) -> None:
        self.scales = np.ones((2, cells))
        self.weight_v2 = np.full((2, cells), _PRIOR_V2)
        self._last: list[NDArray[Any]] = []

    @property
    def recent(self) -> Floats:
        return np.asarray(self.scales[0])

    @property
    def lasting(self) -> Floats:
        return np.asarray(self.scales[1])

    def forget(self, cells: Flags) -> None:
        self.scales[:, cells], self.weight_v2[:, cells] = 1, _PRIOR_V2

    def learn(self, window: Window, measurement: Measurement, trusted: Flags) -> None:
        rows: list[NDArray[Any]] = [window.voltage_v, measurement.sample_overpotentials_v, window.valid & trusted]
        last, self._last = self._last, [values[-1:] for values in rows]
        if last and window.duration_s < _LONGEST_STEP_S * len(window.valid):  # a step may lie between two windows
            rows = [np.concatenate(pair) for pair in zip(last, rows, strict=True)]
        voltage_v, overpotential_v, usable = rows
        measured_v, modelled_v = voltage_v[1:] - voltage_v[:-1], overpotential_v[1:] - overpotential_v[:-1]
        valid = usable[1:] & usable[:-1]
        steps = valid & (np.abs(modelled_v) > _LEAST_STEP_V)
        if steps.any():
            ratios = measured_v / np.where(steps, modelled_v, 1)
            # A step that goes the wrong way, or far too far, is a glitch.
            weights = (steps & (ratios > 0.1) & (ratios < 10)) * np.minimum(modelled_v**2, 0.2**2)
            added = weights.sum(axis=0)
            total = self.weight_v2 + added
            self.scales += ((weights * ratios).sum(axis=0) - added * self.scales) / total
            self.weight_v2 = np.minimum(total, _MEMORY_V2)
