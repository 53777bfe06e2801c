"""The cell model run alongside the real cells, and a window of samples to hold against it."""

import math
from dataclasses import dataclass

import numpy as np

from battery.arrays import Flags, Floats
from battery.model.cell import CellModel, Parameters
from master.estimation.sample import Sample

# A voltage further than this outside the curve is a broken reading, whatever the current.
_IMPLAUSIBLE_V = 1.0
_SURE_STD = 0.02
# A guess at the unseen past is shrunk towards rest until this share of a time constant, or this much charge, is seen.
_GUESS_SHARE, _GUESS_CHARGE = 0.25, 0.005
# Diffusion in an electrode's particles settles in about this time, which a pulse of some seconds hardly stirs.
_DIFFUSION_S = 400.0


@dataclass(frozen=True)
class Window:
    """Some seconds of samples. Arrays are indexed by sample, then (for `currents_a`) R0 and each pair, then cell."""

    duration_s: float
    charge: Floats  # counted since the window began, as a share of the model's capacity
    currents_a: Floats
    voltage_v: Floats  # 0 where not `valid`
    valid: Flags
    unknown_s: Floats  # per cell, the time for which its current was unknown


class Circuit:
    def __init__(self, model: CellModel, cells: int, ohm_scale: Floats | None = None) -> None:
        """`ohm_scale` is each cell's resistance as a multiple of the model's."""
        self.model, self._ohm_scale = model, ohm_scale
        self.currents_a = np.zeros((len(model.tau_s) + 1, cells))
        self.temperature_c = np.full(cells, 25.0)
        # The hysteresis state lies between these two, which meet once the cell has moved far enough one way.
        self.hysteresis_bounds = np.array([[-1.0], [1.0]]).repeat(cells, axis=1)
        self.elapsed_s = 0.0
        self.charge = np.zeros(cells)
        self._unknown_s = np.zeros(cells)
        # The share of each pair's current that dates from before the start; the charge and time seen since then.
        self.unseen_share = np.zeros_like(self.currents_a)
        self._seen = np.zeros((2, cells))
        # The mean current over the time that diffusion takes, and how much of that time it stands on.
        self.sustained_a, self._sustained_weight = np.zeros(cells), np.ones(cells)
        self._rows: list[tuple[Floats, Floats, Floats]] = []
        self._gains_for_s, self._gains = math.nan, self.currents_a[:, :1]
        self._taus_s = np.r_[1, model.tau_s][:, None]
        self._per_as = 1 / 3600 / model.capacity_ah

    @property
    def samples(self) -> int:
        return len(self._rows)

    @property
    def hysteresis(self) -> Floats:
        lower, upper = self.hysteresis_bounds
        return np.asarray(lower + (upper - lower) * (1 + np.tanh(self._seen[0] * self._per_as / _GUESS_CHARGE)) / 2)

    def parameters(self, soc: Floats) -> Parameters:
        found, scale = self.model.parameters(soc, self.temperature_c), self._ohm_scale
        if scale is None:
            return found
        return found._replace(discharge_ohm=found.discharge_ohm * scale, charge_ohm=found.charge_ohm * scale)

    def take(self, sample: Sample) -> None:
        duration_s, mean_a, current_a, voltage_v, temperature_c = sample
        if math.isnan(mean_a.dot(current_a) + temperature_c.dot(temperature_c)):
            self._unknown_s += np.isnan(mean_a) * duration_s
            voltage_v = np.where(np.isfinite(current_a), voltage_v, np.nan)
            mean_a, current_a = np.nan_to_num(mean_a), np.nan_to_num(current_a)
            temperature_c = np.where(np.isnan(temperature_c), self.temperature_c, temperature_c)
        if duration_s != self._gains_for_s:
            self._gains_for_s, self._gains = duration_s, -np.expm1(-duration_s / self._taus_s)
        self.currents_a = self.currents_a + (mean_a - self.currents_a) * self._gains
        self.currents_a[0] = current_a
        self.charge = self.charge + mean_a * (duration_s * self._per_as)
        self.temperature_c = temperature_c
        self.elapsed_s += duration_s
        self._rows.append((self.charge, self.currents_a, voltage_v))

    def forget(self, cells: Flags) -> None:
        self.currents_a, self.charge = self.currents_a * ~cells, self.charge * ~cells
        self._rows = [(charge * ~cells, amps, np.where(cells, np.nan, volts)) for charge, amps, volts in self._rows]
        self.unseen_share[:, cells] = self._seen[:, cells] = self.sustained_a[cells] = 0
        self._sustained_weight[cells] = 1
        self.reset_hysteresis(cells)

    def begin(self, loaded: Flags) -> None:
        """For cells that were under load when first seen."""
        self.unseen_share[1:, loaded] = 1
        self._sustained_weight[loaded] = _GUESS_SHARE

    def reset_hysteresis(self, cells: Flags) -> None:
        self.hysteresis_bounds[:, cells] = [[-1], [1]]

    def bound_hysteresis(self, soc: Floats, std: Floats) -> None:
        """A cell that is surely near full has been charged."""
        least = np.minimum(1 - (1 - soc) * (2 / self.model.hysteresis_width), 1)
        np.maximum(self.hysteresis_bounds, least, out=self.hysteresis_bounds, where=std < _SURE_STD)

    def _guess_at_the_past(self, charge: Floats) -> Floats:
        """After a start under load the RC pairs hold an unknown current. It is taken as the mean current since."""
        seen = np.array([charge / self._per_as, np.full(len(charge), self.elapsed_s)])
        self._seen += np.where(self.unseen_share.any(axis=0), seen, 0)
        self.unseen_share[1:] *= np.exp(-self.elapsed_s / self.model.tau_s)[:, None]
        self.unseen_share[self.unseen_share < 0.01] = 0
        return np.asarray(self.unseen_share * self._seen[0] / (self._seen[1] + _GUESS_SHARE * self._taus_s))

    def _follow_sustained_current(self, charge: Floats) -> None:
        if self.elapsed_s > 0:
            gain = -math.expm1(-self.elapsed_s / _DIFFUSION_S)
            mean_a = charge / (self._per_as * self.elapsed_s)
            self._sustained_weight += (1 - self._sustained_weight) * gain
            self.sustained_a += (mean_a - self.sustained_a) * gain / self._sustained_weight

    def close_window(self) -> Window:
        model = self.model
        charge, currents_a, voltage_v = map(np.array, zip(*self._rows, strict=True))
        if model.charge_efficiency != 1:
            charge -= (1 - model.charge_efficiency) * np.maximum(np.diff(charge, axis=0, prepend=0), 0).cumsum(axis=0)
        if self.unseen_share.any():
            currents_a += self._guess_at_the_past(charge[-1])
        self._follow_sustained_current(charge[-1])
        lowest_v, highest_v = min(model.ocv_v[0], model.cut_off_v or math.inf), model.ocv_v[-1]
        valid = (voltage_v > lowest_v - _IMPLAUSIBLE_V) & (voltage_v < highest_v + _IMPLAUSIBLE_V)
        window = Window(self.elapsed_s, charge, currents_a, np.where(valid, voltage_v, 0), valid, self._unknown_s)
        self.temperature_c = np.minimum(np.maximum(self.temperature_c, -50), 100)
        self.hysteresis_bounds = model.next_hysteresis(self.hysteresis_bounds, charge[-1])
        self._rows, self.elapsed_s = [], 0.0
        self.charge, self._unknown_s = np.zeros_like(self.charge), np.zeros_like(self.charge)
        return window
