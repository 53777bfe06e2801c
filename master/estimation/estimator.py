"""Every cell's SOC and health, from samples. The master and `bms estimate` both run this."""

import math
from typing import Literal, NamedTuple

import numpy as np

from battery.arrays import Flags, Floats
from battery.model.cell import CellModel
from master.estimation.circuit import Circuit, Window
from master.estimation.kalman import OFFSET, PER_CHARGE, SOC, UNKNOWN_STD, Kalman, Priors
from master.estimation.landmarks import Landmarks
from master.estimation.life import Life
from master.estimation.measurement import weigh
from master.estimation.resistance import Resistance
from master.estimation.sample import Sample
from master.estimation.simple import Counting, FixedGain

Method = Literal["kalman", "counting", "gain"]

# Charge is counted at every sample. The filter runs once per window, as the model's errors last far longer.
_WINDOW_S, _WINDOW_SAMPLES = 30.0, 4
# The count is given up once the normalised innovation has stayed above this for so long.
_CONTRADICTION_SIGMAS, _LOST_AFTER_S = 5.0, 120.0
_FULL_STD = 0.005
_ZEROED_OFFSET_STD = 0.001
_LOADED_C_RATE = 1 / 25
_LEARNS_RESISTANCE_ABOVE = 0.15
_EMPTY_WITHIN = 0.2
_WEAKEST_SIGMAS = 2.0


def counted_on(soc: Floats, per_charge: Floats, charge: Floats) -> Floats:
    """The SOC between two windows."""
    return np.minimum(np.maximum(soc + per_charge * charge, 0.0), 1.0)


class Ratings(NamedTuple):
    """Each cell's, as new, where they are not all the model's."""

    capacity_ah: Floats
    resistance_ohm: Floats


class Estimator:
    """Each array has one value per cell. SOC is NaN until the cell has been seen.

    The filter always runs, since health comes from it; `method` picks whose SOC is given out. `full_v` is the charge
    voltage, if it is known better than from the model.

    A cell of twice the model's capacity is the model at half the current. So each current is divided by `sizes`.
    """

    def __init__(
        self,
        model: CellModel,
        cells: int,
        priors: Priors,
        method: Method = "kalman",
        full_v: float | None = None,
        ratings: Ratings | None = None,
    ) -> None:
        self.model = model
        self.rated = ratings or Ratings(np.full(cells, model.capacity_ah), np.full(cells, model.resistance_ohm))
        self.sizes = self.rated.capacity_ah / model.capacity_ah
        ohm_scale = self.rated.resistance_ohm * self.sizes / model.resistance_ohm
        self._are_like_the_model = bool((self.sizes == 1).all() and (ohm_scale == 1).all())
        self.circuit = Circuit(model, cells, None if self._are_like_the_model else ohm_scale)
        self.filter = Kalman(model, cells, priors)
        self.resistance = Resistance(cells)
        self.life = Life(cells)
        self.simple = None if method == "kalman" else {"counting": Counting, "gain": FixedGain}[method](model, cells)
        self.empty_soc = np.full(cells, model.empty_soc)
        self.started = np.zeros(cells, dtype=bool)
        self.full = np.zeros(cells, dtype=bool)
        self.windows = 0
        self._full_v = full_v
        self._landmarks = Landmarks(model, cells, full_v)
        self.full_soc = self._landmarks.full_soc
        self._all_started = False
        self._slow_overpotential_v = np.zeros(cells)
        self._contradicted_s = np.zeros(cells)
        self._publish()

    @property
    def soc(self) -> Floats:
        return counted_on(*self.anchor, self.circuit.charge)

    @property
    def filter_soc_std(self) -> Floats:
        """The filter's standard deviation: how well the SOC can be known just now, by any method."""
        return np.where(self.started, np.sqrt(self.filter.variances[:, SOC]), math.nan)

    @property
    def soc_std(self) -> Floats:
        """Unknown for the simple methods."""
        return np.full(len(self.started), math.nan) if self.simple else self.filter_soc_std

    @property
    def capacity_ah(self) -> Floats:
        """From full to the cut-off."""
        return np.asarray(self.rated.capacity_ah * (1 - self.empty_soc) / self.filter.state[:, PER_CHARGE])

    @property
    def capacity_std_ah(self) -> Floats:
        return self.capacity_ah * np.sqrt(self.filter.variances[:, PER_CHARGE]) / self.filter.state[:, PER_CHARGE]

    @property
    def health(self) -> Floats:
        """Capacity as a share of the rated one."""
        return np.asarray(self.capacity_ah / (self.rated.capacity_ah * (1 - self.model.empty_soc)))

    @property
    def weakest(self) -> int | None:
        """The cell with the least health, once it lies further below the median than its own uncertainty explains."""
        health = self.health
        cell = int(health.argmin())
        std = health[cell] * self.capacity_std_ah[cell] / self.capacity_ah[cell]
        return cell if np.sort(health)[len(health) // 2] - health[cell] > _WEAKEST_SIGMAS * std else None

    @property
    def resistance_ohm(self) -> Floats:
        """R0 as it would be half full at 25 °C."""
        return self.resistance.lasting * self.rated.resistance_ohm

    @property
    def offset_a(self) -> Floats:
        """By how much the measured current exceeds the one that the cell's charge follows."""
        return self.filter.state[:, OFFSET] * self.rated.capacity_ah

    def start_at(self, cells: Flags, soc: Floats | float, std: Floats | float) -> None:
        """A starting SOC, to be held against the next voltage, which may overturn it at once."""
        self.filter.set_soc(cells, soc, std)
        self._contradicted_s[cells] = _LOST_AFTER_S
        if self.simple:
            self.simple.soc[cells] = soc

    def take_model(self, model: CellModel) -> None:
        """One that differs only in its voltage curve."""
        self.model = self.circuit.model = model
        self.filter.take_model(model)
        if self.simple:
            self.simple.model = model
        self._landmarks = Landmarks(model, len(self.started), self._full_v)
        self.full_soc = self._landmarks.full_soc

    def start_over(self, capacities_ah: Floats, capacity_std: float) -> None:
        """What was concluded from another curve is given up: SOC, capacity, the sensor's offset and the trend."""
        cells, soc = np.ones(len(self.started), dtype=bool), self.filter.state[:, SOC].clip(0, 1)
        self.filter.forget(cells)
        self.life.sums[:] = 0
        self.filter.set_soc(cells, soc, UNKNOWN_STD)
        per_charge = self.model.capacity_ah / capacities_ah
        self.filter.set_capacity(cells, per_charge, capacity_std * per_charge)

    def forget(self, cells: Flags) -> None:
        """For cells that have been replaced."""
        for part in (self.filter, self.circuit, self.resistance, self.life):
            part.forget(cells)
        self._landmarks.lose_count(cells)
        if self.simple:
            self.simple.soc[cells] = math.nan
        self.empty_soc[cells], self.started[cells], self._all_started = self.model.empty_soc, False, False
        self._publish()

    def step(self, sample: Sample) -> None:
        circuit = self.circuit
        if not self._are_like_the_model:
            mean_a, current_a = sample.mean_current_a / self.sizes, sample.current_a / self.sizes
            sample = sample._replace(mean_current_a=mean_a, current_a=current_a)
        after_gap = sample.duration_s > _LOST_AFTER_S and math.isnan(sample.mean_current_a.sum())
        if after_gap and circuit.samples:
            self._filter_window(circuit.close_window())
        circuit.take(sample)
        sees_a_new_cell = (
            not self._all_started and (~self.started & np.isfinite(sample.voltage_v + sample.current_a)).any()
        )
        if sees_a_new_cell or after_gap or (circuit.elapsed_s >= _WINDOW_S and circuit.samples >= _WINDOW_SAMPLES):
            self._filter_window(circuit.close_window())

    def _filter_window(self, window: Window) -> None:
        kalman, circuit = self.filter, self.circuit
        kalman.predict(window, self._slow_overpotential_v)
        if not self._all_started:
            fresh = ~self.started & window.valid[-1]
            circuit.begin(fresh & (np.abs(window.currents_a[-1, 0]) > _LOADED_C_RATE * self.model.capacity_ah))
            self.started |= fresh
            self._all_started = bool(self.started.all())
        innovation_sigmas = self._correct(window)
        if (lost := self._lost(window, innovation_sigmas)) is not None:
            kalman.set_soc(lost, kalman.state[lost, SOC].clip(0, 1), UNKNOWN_STD)
            circuit.reset_hysteresis(lost)
            self._landmarks.lose_count(lost)
        self._apply_landmarks(window)
        if self.simple:
            self.simple.update(circuit, window, self.full, self.full_soc)
        if (discharged := np.maximum(-window.charge[-1], 0)).any():
            self.life.add(discharged, self.health)
        self.windows += 1
        self._publish()

    def _correct(self, window: Window) -> Floats:
        kalman = self.filter
        soc, std = kalman.state[:, SOC], np.sqrt(kalman.variances[:, SOC])
        self.circuit.bound_hysteresis(soc, std)
        measurement = weigh(self.circuit, window, soc, std, kalman.state[:, PER_CHARGE], self.resistance.recent)
        self._slow_overpotential_v = measurement.slow_overpotential_v
        trusted = (soc > self.model.empty_soc + _LEARNS_RESISTANCE_ABOVE) & (window.unknown_s == 0)
        self.resistance.learn(window, measurement, trusted)
        return kalman.correct(measurement)

    def _lost(self, window: Window, innovation_sigmas: Floats) -> Flags | None:
        """A voltage that goes on contradicting the count, or does so after a gap, shows that it missed something."""
        if innovation_sigmas.max() <= _CONTRADICTION_SIGMAS and not self._contradicted_s.any():
            return None
        contradicted_s = self._contradicted_s + min(window.duration_s + 1, _LOST_AFTER_S / 2) + window.unknown_s
        contradicted_s = np.where(innovation_sigmas > _CONTRADICTION_SIGMAS, contradicted_s, 0.0)
        self._contradicted_s = np.where(window.valid[-1], contradicted_s, self._contradicted_s)
        lost = self._contradicted_s > _LOST_AFTER_S
        self._contradicted_s[lost] = 0
        return lost if lost.any() else None

    def _apply_landmarks(self, window: Window) -> None:
        kalman, landmarks = self.filter, self._landmarks
        was_full, self.full = self.full, landmarks.full(window)
        if (just_full := self.full & ~was_full).any():
            kalman.measure(just_full, SOC, self.full_soc, _FULL_STD)
        zeroed = landmarks.reads_zero(window) & (kalman.variances[:, OFFSET] > (2 * _ZEROED_OFFSET_STD) ** 2)
        if zeroed.any():
            kalman.measure(zeroed, OFFSET, 0.0, _ZEROED_OFFSET_STD)
        if (taken := landmarks.emptied(window, self.full, self.circuit.temperature_c)) is not None:
            empty_soc = self.full_soc - taken * kalman.state[:, PER_CHARGE]
            np.copyto(self.empty_soc, empty_soc, where=np.abs(empty_soc - self.model.empty_soc) < _EMPTY_WITHIN)

    def _publish(self) -> None:
        state = self.filter.state
        soc = np.where(self.started, self.simple.soc if self.simple else state[:, SOC], math.nan)
        self.anchor = soc, np.ones(len(state)) if self.simple else state[:, PER_CHARGE].copy()
