"""The SOC filter: an extended Kalman filter for each cell, computed for all cells at once.

Theory of operation
-------------------
Charge is counted at every sample. Once per window of about 30 s the filter predicts with that charge, and corrects with
one voltage, which measurement.py averages from the window. A cell model's errors last for minutes. Treated as white
noise, a thousand samples would count as a thousand independent measurements, so four of the seven states are those
errors.

    state       symbol  unit  meaning
    SOC         z       1     state of charge
    OFFSET      b       1/h   the current sensor's offset, as a C-rate of the model's capacity Q
    PER_CHARGE  k       1     Q over this cell's capacity
    CURVE       c       1     the error of the OCV curve, in units of the model's own error there, e(z, T)
    LOAD        l       1     the error of the overpotential, as a share of it
    LAG         v       V     the error of the slow RC pairs, which comes and goes with the load
    DIFFUSION   f       1     the error under sustained load, in units of the one to expect at that load, D

Prediction, over a window of t seconds, of which h hours had a known current that counted the charge dq (a share of Q):

    q  = dq - b h
    z <- z + k q            b and k stay
    c <- a_c c              a_c = exp(-d / _CURVE_CORRELATION - t / _RESTING_CORRELATION_S)
    l <- a_l l              a_l = exp(-d / _LOAD_CORRELATION - t / _RESTING_CORRELATION_S)
    v <- a_v v              a_v = exp(-t / _LAG_CORRELATION_S)
    f <- a_f f              a_f = exp(-d / _DIFFUSION_CORRELATION - t / _RESTING_CORRELATION_S)
    P <- F P F' + W         F = diag(1, 1, 1, a_c, a_l, a_v, a_f), with F[z, b] = -k h and F[z, k] = q

d is the net SOC travelled: h times the C-rate through the slowest RC pair, since going to and fro meets the same errors
again. The process noise W is diagonal. With s_b the offset's prior and u the slow pairs' overpotential:

    W[z] = _COUNTING_STD^2 |q|
    W[b] = s_b^2 h 3600 / _OFFSET_DRIFT_S
    W[k] = (_CAPACITY_DRIFT_STD^2 + _MISMATCH_DRIFT_STD^2 m^2) |q|,  m = clip(|c| / _CURVE_STD - _MISMATCH_FROM, 0, 2)
    W[c] = _CURVE_STD^2 (1 - a_c^2)
    W[l] = _LOAD_STD^2 (1 - a_l^2)
    W[v] = (_LAG_SHARE u)^2 (1 - a_v^2)
    W[f] = 1 - a_f^2

So c, l, v and f are first-order Gauss-Markov processes. P[k, k] then gets a floor while k is still moving. With s_k the
capacity's prior, and g a running mean of k:

    g <- g + (k - g) min(|q| / _MOVING_OVER, 1)
    P[k, k] >= min(_MOVING_FACTOR max(|k - g| - s_k / 2, 0), _MOST_MOVING_STD)^2

Correction. y is the measured voltage less the model's at z, with the overpotential n. R is the cell's resistance.

    H = [dOCV/dz, -R Q, 0, e, n, 1, D]
    r = y - (-R Q b + e c + n l + v + D f)                      the innovation
    S = H P H' + noise^2 + _START_ERROR_WINDOWS start^2         D, `noise` and `start` are measurement.py's
    K = P H' / (S max(1, r^2 / S / _OUTLIER_SIGMAS^2))          an outlier counts as a noisier measurement
    x <- x + K r,  P <- P - K H P                               k is then held within _PER_CHARGE_RANGE

|r| / sqrt(S) is the normalised innovation. While z is too uncertain to linearise the curve, search.py corrects it on a
grid instead. estimator.py adds direct measurements: z = 1 after a full charge, and b = 0 after a long reading of zero.
"""

from typing import NamedTuple

import numpy as np

from battery.arrays import Flags, Floats
from battery.model.cell import CellModel
from master.estimation.circuit import Window
from master.estimation.measurement import Measurement
from master.estimation.search import Search

SOC, OFFSET, PER_CHARGE, CURVE, LOAD, LAG, DIFFUSION = range(7)
_STATES = 7

# Of an SOC that may lie anywhere from 0 to 1.
UNKNOWN_STD = 0.3
# Above this standard deviation of the SOC, the OCV curve bends too much within it to be taken as straight.
_WIDE_STD = 0.022
# What counting gets wrong in one full discharge, beside the offset: sampling, and the sensor's noise.
_COUNTING_STD = 0.002
# The offset wanders by its prior in a month, with the seasons and with age.
_OFFSET_DRIFT_S = 30 * 86400.0
# How much a capacity may change in one full discharge.
_CAPACITY_DRIFT_STD = 0.01
# A curve error of more than this many standard deviations is more likely a wrong capacity, which may then move fast.
_MISMATCH_FROM, _MISMATCH_DRIFT_STD = 1.5, 0.5
# While k lies off its own mean over the last full discharge, its standard deviation is at least so many times that
# distance, up to a limit. Otherwise the filter would be sure of a capacity that it is still correcting.
_MOVING_FACTOR, _MOVING_OVER, _MOST_MOVING_STD = 2.5, 1.0, 0.05
# From twice the model's capacity to a fifth of it.
_PER_CHARGE_RANGE = (0.5, 5.0)
# Another cell is further from the model than the fitted one was. The error is a new one after this much SOC.
_CURVE_STD, _CURVE_CORRELATION = 1.5, 0.15
# Resistances are known to about this share, and their tables are coarser over SOC than the curve.
_LOAD_STD, _LOAD_CORRELATION = 0.15, 0.3
# A few pairs stand for many time constants, so they err by about this share of their voltage, for about this long.
_LAG_SHARE, _LAG_CORRELATION_S = 0.15, 600.0
# Diffusion belongs to the cell, so its error lasts for much of a discharge, and cannot be averaged away within one.
_DIFFUSION_CORRELATION = 0.5
# At rest the model's errors hardly change, so a long rest is one measurement and not many.
_RESTING_CORRELATION_S = 100 * 86400.0
# After a start under load, about this many windows share one error: what the RC pairs held at the start.
_START_ERROR_WINDOWS = 10
_OUTLIER_SIGMAS = 3.0


class Priors(NamedTuple):
    """Standard deviations at the start: of the current sensor's offset, and of a capacity as a share of the model's."""

    offset_std_a: float
    capacity_std: float


def _diagonals(matrices: Floats) -> Floats:
    """A view that can be written, with a row for each cell."""
    return np.asarray(np.einsum("cii->ci", matrices))


class Kalman:
    def __init__(self, model: CellModel, cells: int, priors: Priors) -> None:
        self._capacity_std = priors.capacity_std
        self._capacity_ah = model.capacity_ah
        self._offset_std = priors.offset_std_a / model.capacity_ah
        self.state = np.zeros((cells, _STATES))
        self.covariance = np.zeros((cells, _STATES, _STATES))
        self._transition = np.tile(np.eye(_STATES), (cells, 1, 1))
        self._search = Search(model, cells)
        self._curve_renewal = np.zeros(cells)  # 1 - a_c^2, of the latest window
        self._mean_per_charge = np.ones(cells)
        self.forget(np.ones(cells, dtype=bool))

    @property
    def variances(self) -> Floats:
        """Not kept, since a copy of the filter would part the view from its matrices."""
        return _diagonals(self.covariance)

    def take_model(self, model: CellModel) -> None:
        self._search = Search(model, len(self.state))

    def forget(self, cells: Flags) -> None:
        self.state[cells], self.covariance[cells] = (0, 0, 1, 0, 0, 0, 0), 0
        self.variances[cells] = np.square((0, self._offset_std, self._capacity_std, _CURVE_STD, _LOAD_STD, 0, 1))
        self._mean_per_charge[cells] = 1
        self.set_soc(cells, 0.5, UNKNOWN_STD)

    def set_capacity(self, cells: Flags, per_charge: Floats, std: Floats) -> None:
        self.state[cells, PER_CHARGE] = self._mean_per_charge[cells] = per_charge.clip(*_PER_CHARGE_RANGE)
        self.variances[cells, PER_CHARGE] = std**2

    def set_soc(self, cells: Flags, soc: Floats | float, std: Floats | float) -> None:
        """The new SOC is not correlated with the other states."""
        self.covariance[cells, SOC, :] = self.covariance[cells, :, SOC] = 0
        self.state[cells, SOC], self.variances[cells, SOC] = soc, np.maximum(std, 1e-4) ** 2
        self._search.active &= ~cells

    def predict(self, window: Window, slow_overpotential_v: Floats) -> None:
        state, transition = self.state, self._transition
        hours = (window.duration_s - window.unknown_s) / 3600
        charge = window.charge[-1] - state[:, OFFSET] * hours
        decays = self._decays(window, hours)

        transition[:, SOC, OFFSET] = -state[:, PER_CHARGE] * hours
        transition[:, SOC, PER_CHARGE] = charge
        _diagonals(transition)[:, CURVE:] = decays.T
        state[:, SOC] += state[:, PER_CHARGE] * charge
        state[:, CURVE:] *= decays.T
        np.matmul(transition @ self.covariance, transition.transpose(0, 2, 1), out=self.covariance)

        moved = np.abs(charge)
        self._curve_renewal, load_renewal, lag_renewal, diffusion_renewal = 1 - decays**2
        mismatch = np.minimum(np.maximum(np.abs(state[:, CURVE]) / _CURVE_STD - _MISMATCH_FROM, 0), 2)
        process_noise = (
            _COUNTING_STD**2 * moved,
            self._offset_std**2 * 3600 / _OFFSET_DRIFT_S * hours,
            (_CAPACITY_DRIFT_STD**2 + _MISMATCH_DRIFT_STD**2 * mismatch**2) * moved,
            _CURVE_STD**2 * self._curve_renewal,
            _LOAD_STD**2 * load_renewal,
            (_LAG_SHARE * slow_overpotential_v) ** 2 * lag_renewal,
            diffusion_renewal,
        )
        self.variances[:] += np.array(process_noise).T
        self._widen_a_moving_capacity(moved)

    def correct(self, measurement: Measurement) -> Floats:
        """Returns each cell's normalised innovation, in standard deviations."""
        is_wide = self.variances[:, SOC] > _WIDE_STD**2
        sensitivity = np.zeros((_STATES, len(is_wide))).T
        sensitivity[:, SOC] = measurement.slope_v
        sensitivity[:, OFFSET] = -measurement.offset_v
        sensitivity[:, CURVE] = measurement.curve_std_v
        sensitivity[:, LOAD] = measurement.overpotential_v
        sensitivity[:, LAG] = 1
        sensitivity[:, DIFFUSION] = measurement.diffusion_v
        # `error_v` is already taken against the model at this SOC.
        innovation = measurement.error_v - np.einsum("ci,ci->c", sensitivity[:, OFFSET:], self.state[:, OFFSET:])
        noise = measurement.noise_v**2 + _START_ERROR_WINDOWS * measurement.start_std_v**2
        normalised_squared = self._update(measurement.seen & ~is_wide, sensitivity, innovation, noise)
        if is_wide.any() or self._search.active.any():
            self._search.keep_to(is_wide)
            normalised_squared[is_wide] = self._correct_by_search(is_wide, measurement)
        self.state[:, PER_CHARGE] = self.state[:, PER_CHARGE].clip(*_PER_CHARGE_RANGE)
        return np.asarray(np.sqrt(normalised_squared))

    def measure(self, cells: Flags, which: int, value: float, std: float) -> None:
        """A direct measurement of one state. Unlike `set_soc`, it also corrects the states that are correlated."""
        sensitivity = np.zeros_like(self.state)
        sensitivity[:, which] = 1
        self._update(cells, sensitivity, value - self.state[:, which], np.full(len(cells), std**2))
        self.state[cells, which] = value
        self._search.active &= ~cells

    def _decays(self, window: Window, hours: Floats) -> Floats:
        """a_c, a_l, a_v and a_f, a row each."""
        slowest_pair_a = window.currents_a[-1, -1]
        travel = np.abs(slowest_pair_a) * (hours / self._capacity_ah)
        rested = window.duration_s / _RESTING_CORRELATION_S
        exponents = (
            travel / _CURVE_CORRELATION + rested,
            travel / _LOAD_CORRELATION + rested,
            np.full(len(travel), window.duration_s / _LAG_CORRELATION_S),
            travel / _DIFFUSION_CORRELATION + rested,
        )
        return np.asarray(np.exp(-np.array(exponents)))

    def _widen_a_moving_capacity(self, moved: Floats) -> None:
        per_charge, variance = self.state[:, PER_CHARGE], self.variances[:, PER_CHARGE]
        self._mean_per_charge += (per_charge - self._mean_per_charge) * np.minimum(moved / _MOVING_OVER, 1)
        distance = np.maximum(np.abs(per_charge - self._mean_per_charge) - self._capacity_std / 2, 0)
        least_std = np.minimum(_MOVING_FACTOR * distance, _MOST_MOVING_STD)
        np.maximum(variance, least_std**2, out=variance)

    def _update(self, cells: Flags, sensitivity: Floats, innovation: Floats, noise: Floats) -> Floats:
        """Corrects the given cells. Returns r^2 / S, which is 0 for the others."""
        cross = (self.covariance @ sensitivity[:, :, None])[:, :, 0]  # P H'
        variance = np.einsum("ci,ci->c", cross, sensitivity) + noise  # S
        normalised_squared = np.where(cells, innovation**2 / variance, 0)
        inflation = np.maximum(1, normalised_squared / _OUTLIER_SIGMAS**2)
        gain = cross * np.where(cells, 1 / (variance * inflation), 0)[:, None]
        self.state += gain * innovation[:, None]
        self.covariance -= np.einsum("ci,cj->cij", gain, cross)
        return normalised_squared

    def _correct_by_search(self, cells: Flags, measurement: Measurement) -> Floats:
        """The grid carries no error states, so their variances are added to the measurement's."""
        variance_v2 = (
            (_CURVE_STD * measurement.curve_std_v) ** 2
            + (_LOAD_STD * measurement.overpotential_v) ** 2
            + (_LAG_SHARE * measurement.slow_overpotential_v) ** 2
            + measurement.diffusion_v**2
            + measurement.noise_v**2
            + measurement.start_std_v**2
        )
        soc, before = self.state[cells, SOC], self.variances[cells, SOC]
        rest_v = measurement.rest_v + measurement.offset_v * self.state[:, OFFSET]
        hysteresis, renewal = measurement.hysteresis[cells], self._curve_renewal[cells]
        found, after, normalised_squared = self._search.correct(
            soc, np.sqrt(before), rest_v[cells], hysteresis, variance_v2[cells], renewal
        )
        # The other states follow SOC as far as they are correlated with it.
        regression = self.covariance[cells, SOC] / before[:, None]
        self.state[cells] += regression * (found - soc)[:, None]
        self.covariance[cells] -= regression[:, :, None] * (regression * (before - after)[:, None])[:, None]
        return normalised_squared
