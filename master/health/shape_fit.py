"""Fits one known shape to the pack's track, by Gauss-Newton with robust weights.

    V      = shape(soc) + bend(soc) + hysteresis + overpotential            at each point; see model.py
    charge = capacity * (change in soc) + offset * time + unlogged          in each link, from one point to the next

Every point has an SOC of its own, since a count from slow samples is noisy, and a pack may have been used in a gap.
`unlogged` is what gaps hide on average, as when a logger starts late on every trip.

A log rarely goes from full to empty, so stretching the capacity and bending the curve can explain the same data. The
bend is therefore a Gaussian process, as wide as cells of one kind differ. That is what bounds the learned curve, and
what gives the capacity its uncertainty.
"""

import math
from typing import NamedTuple

import numpy as np

from battery.arrays import Floats
from battery.model.cell import between
from master.health import tridiagonal
from master.health.model import MOST_CAPACITY_STD, Curve, PackModel
from master.health.shapes import SOCS, Shape
from master.health.track import Points

_KNOTS = np.r_[0, 0.01, 0.025, np.linspace(0.05, 0.95, 19), 0.975, 0.99, 1]
_KNOTS_TO_SOCS = np.array([np.interp(SOCS, _KNOTS, unit) for unit in np.eye(len(_KNOTS))]).T
# Cells of one kind differ smoothly: by a share of the curve's height, and along the SOC axis. Either difference is a
# new one after _BEND_CORRELATION of SOC. They also differ a little from one knot to the next.
_BEND_SHARE, _BEND_SOC, _BEND_CORRELATION = 0.03, 0.015, 0.4
_ROUGH_V, _ROUGH_SOC, _ROUGH_CORRELATION = 0.004, 0.004, 0.1
_LEAST_BEND_V, _MOST_BEND_V = 0.012, 0.15
_LEAST_SLOPE_V = 0.02
# What the model misses at a point: a floor, a share of the overpotential, and a little SOC.
_ERROR_V, _ERROR_SHARE, _ERROR_SOC = 0.003, 0.1, 0.003
# Neighbouring points share their errors, so this many count as one.
_POINTS_ALIKE = 3.0
# Beyond these, an error pulls less and less. A gap may hide anything, and a count that was logged hardly errs.
_OUTLIER_SIGMAS, _LINK_OUTLIER_SIGMAS, _GAP_OUTLIER_SIGMAS = 2.0, 6.0, 1.0
# A link that is this far off shows that the pack was used unseen.
_BROKEN_SIGMAS = 10.0
_LINKS_ALIKE = 15
# What a count misses beside its sampling noise: from any point to the next, and over a gap in which the pack stood.
_COUNT_SOC_STD, _GAP_SOC_STD = 0.0005, 0.004
_OFFSET_C_RATE, _SCATTERING_C_RATE = 0.002, 0.03
_ACTIVATION_K, _ACTIVATION_STD_K = 2500.0, 1500.0
# However well a curve fits, the two ends of what was seen are placed on it no better than this.
_END_ERROR_V = 0.02
# Less voltage than this could be a piece of a plateau, even where it fits a knee better.
_LEAST_SPAN_V = 0.12
# LFP's plateau has a step at another place in each make, so a log that stays below this could end anywhere on it.
_NEARLY_FULL = 0.9
# Further cycles go over the same ground with the same errors, so they say no more about which shape is the pack's.
_MOST_TELLING_POINTS = 100
# In chi-squared, how far a fit usually moves the parameters and the bend. One that needs more is not to be trusted.
_USUAL_PRIOR_COST = 30.0

# The parameters, followed by the bend at each knot.
_LOG_CAPACITY, _LOG_FAST, _SLOW_SHARE, _ACTIVATION, _HYSTERESIS, _OFFSET, _UNLOGGED = range(7)
_BEND = slice(7, 7 + len(_KNOTS))


class Candidate(NamedTuple):
    model: PackModel
    misfit: float  # -2 log of the likelihood, in which at most _MOST_TELLING_POINTS count
    rarity: float  # the same of how often such cells are met


def _bend_covariance(shape: Shape) -> Floats:
    curve, apart = Curve(shape.ocv_v), np.abs(_KNOTS - _KNOTS[:, None])
    slope_v = np.minimum(curve.slope(_KNOTS, 0.02), _MOST_BEND_V / _BEND_SOC / 2)
    # Full is where the charger stops, at much the same voltage for all cells of a kind.
    height_v = float(np.ptp(curve.volts(np.array([0.1, 0.9]))))
    level_v = max(_BEND_SHARE * height_v, _LEAST_BEND_V) * np.minimum(0.5 + 3 * (1 - _KNOTS), 1.5)
    sideways_v, rough_v = _BEND_SOC * slope_v, np.hypot(_ROUGH_V, _ROUGH_SOC * slope_v)
    smooth = np.outer(level_v, level_v) + np.outer(sideways_v, sideways_v)
    rough = np.outer(rough_v, rough_v) * np.exp(-apart / _ROUGH_CORRELATION)
    return np.asarray(smooth * np.exp(-((apart / _BEND_CORRELATION) ** 2)) + rough)


def _least_log_ohm(points: Points, rough_ah: float) -> float:
    """Where current and voltage are sampled at different moments, a fit finds too small a resistance.

    How much each of them scatters does not depend on that.
    """
    scatters = (points.current_variance > (_SCATTERING_C_RATE * rough_ah) ** 2) & (points.voltage_variance > 0)
    if scatters.sum() < 10:
        return -math.inf
    logs = np.log(points.voltage_variance[scatters] / points.current_variance[scatters]) / 2
    return float(np.median(logs - _ACTIVATION_K * points.coldness[scatters]))


def _link_stds(points: Points, rough_ah: float) -> Floats:
    """A sample that catches a peak also looks noisy. So that it counts no less, neighbours share their noise."""
    variance, hours = np.diff(points.charge_variance), np.diff(points.logged_h)
    is_gap = np.diff(points.gaps) > 0
    moving_h = hours * (np.abs(np.diff(points.charge_ah)) > hours * rough_ah / 100)

    def around(values: Floats) -> Floats:
        return np.convolve(np.r_[values * ~is_gap, 0], np.ones(_LINKS_ALIKE))[_LINKS_ALIKE // 2 :][: len(values)]

    shared = moving_h * around(variance) / (around(moving_h) + 1e-9)
    own = np.where(is_gap, variance + (_GAP_SOC_STD * rough_ah) ** 2, (_COUNT_SOC_STD * rough_ah) ** 2)
    return np.asarray(np.sqrt(shared + own))


def _least_capacity_std(shape: Shape, unbroken: list[Floats]) -> float:
    """By the best stretch of SOCs over which the count holds."""
    ends = np.array([(socs.min(), socs.max()) for socs in unbroken])
    end_stds = _END_ERROR_V / np.maximum(Curve(shape.ocv_v).slope(ends, 0.03), _LEAST_SLOPE_V)
    return min(float((np.hypot(*end_stds.T) / (np.ptp(ends, axis=1) + 1e-6)).min()), 2.0)


class ShapeFit:
    """`x` has the parameters, and `socs` each point's SOC."""

    def __init__(self, points: Points, shape: Shape, rough_ah: float) -> None:
        self._points, self._shape, self._rough_ah = points, shape, rough_ah
        self._link_ah, self._link_h = np.diff(points.charge_ah), np.diff(points.logged_h)
        self._link_std_ah = _link_stds(points, rough_ah)
        self._gap_std_ah = self._link_std_ah * (np.diff(points.gaps) > 0)
        self._link_outlier_ah = self._link_std_ah * np.where(
            np.diff(points.gaps) > 0, _GAP_OUTLIER_SIGMAS, _LINK_OUTLIER_SIGMAS
        )
        self._prior_mean, self._prior_information = self._prior()
        self._least_log_ohm = _least_log_ohm(points, rough_ah)
        self._x, self._socs = self._start()
        self._information = self._prior_information

    def improve(self) -> bool:
        """One step, which is halved until it helps. False once there is little left to gain."""
        x, socs = self._x, self._socs
        stds = self._stds(x, socs)
        step, soc_step = self._step(x, socs, stds)
        before = self._cost(x, socs, stds)
        for share in (1, 0.5, 0.2, 0.05):
            moved = self._bounded(x + share * step), socs + share * soc_step
            if (after := self._cost(*moved, stds)) < before:
                self._x, self._socs = moved
                return before - after > 0.1 + 0.001 * before
        return False

    def result(self) -> Candidate:
        x, socs = self._x, self._socs
        variances = np.diag(np.linalg.inv(self._information))
        (errors_v, errors_ah), stds = self._errors(x, socs), self._stds(x, socs)
        unbroken = np.split(socs, np.flatnonzero(np.abs(errors_ah) > _BROKEN_SIGMAS * self._link_std_ah) + 1)
        scatter = max(1.0, float(np.mean(np.minimum((errors_v / stds) ** 2, 9))))
        prior_cost = self._prior_cost(x)
        capacity_std = math.sqrt(variances[_LOG_CAPACITY] * scatter) * max(prior_cost / _USUAL_PRIOR_COST, 1)
        span_v = np.ptp(np.quantile(self._points.voltage_v - self._overpotential_v(x), (0.01, 0.99)))
        if span_v < _LEAST_SPAN_V or (self._shape.chemistry == "lfp" and socs.max() < _NEARLY_FULL):
            capacity_std = max(capacity_std, 2 * MOST_CAPACITY_STD)
        model = PackModel(
            shape=self._shape.name,
            chemistry=self._shape.chemistry,
            chemistry_is_sure=False,
            ocv_v=self._ocv_v(x),
            hysteresis_v=float(x[_HYSTERESIS]),
            fast_ohm=math.exp(x[_LOG_FAST]),
            slow_ohm=math.exp(x[_LOG_FAST]) * float(x[_SLOW_SHARE]),
            resistance_std=math.sqrt(variances[_LOG_FAST] * scatter),
            activation_k=float(x[_ACTIVATION]),
            capacity_ah=math.exp(x[_LOG_CAPACITY]),
            capacity_std=max(capacity_std, _least_capacity_std(self._shape, unbroken)),
            lowest_soc=float(socs.min().clip(0, 1)),
            highest_soc=float(socs.max().clip(0, 1)),
            error_v=float(np.median(np.abs(errors_v))),
        )
        # A shape must not win by allowing itself wider errors.
        of_data = self._cost(x, socs, stds) - prior_cost + 2 * float(np.log(stds).sum()) / _POINTS_ALIKE
        misfit = prior_cost + of_data * min(_MOST_TELLING_POINTS / len(socs), 1)
        return Candidate(model, misfit, -2 * math.log(self._shape.frequency))

    def _prior(self) -> tuple[Floats, Floats]:
        shape, rough_ah = self._shape, self._rough_ah
        mean, information = np.zeros(_BEND.stop), np.zeros((_BEND.stop, _BEND.stop))
        # A cell's resistance drops about 0.1 V at 1 C.
        mean[:_OFFSET] = math.log(rough_ah), math.log(0.1 / rough_ah), 0.6, _ACTIVATION_K, shape.hysteresis_v
        stds = 2.0, 2.0, 0.5, _ACTIVATION_STD_K, 0.004 + shape.hysteresis_v / 2, _OFFSET_C_RATE * rough_ah, 1.0
        information[: _BEND.start, : _BEND.start] = np.diag(1 / np.square(stds))
        information[_BEND, _BEND] = np.linalg.inv(_bend_covariance(shape))
        return mean, information

    def _start(self) -> tuple[Floats, Floats]:
        """Resistance from the steps between points, and then a straight line through the SOCs that the shape gives."""
        points, x = self._points, self._prior_mean.copy()
        steps_a, steps_v = np.diff(points.current_a), np.diff(points.voltage_v)
        is_step = (np.diff(points.gaps) == 0) & (np.abs(steps_a) > np.abs(steps_a).max(initial=0) / 4)
        if is_step.any() and (ohm := np.median(steps_v[is_step] / steps_a[is_step])) > 0:
            x[_LOG_FAST] = math.log(ohm)
        curve = Curve(self._shape.ocv_v)
        rest_v = points.voltage_v - self._overpotential_v(x) - x[_HYSTERESIS] * points.hysteresis
        below, socs, above = (curve.soc(rest_v + way * _END_ERROR_V).clip(0, 1) for way in (-1.5, 0, 1.5))
        # Far more than in proportion, so that a few points on a knee outweigh all those on a plateau.
        weights = 1 / (np.maximum(socs - below, above - socs) + 0.02) ** 4
        between_gaps = np.unique(points.gaps, return_inverse=True)[1]

        def level(values: Floats) -> Floats:
            return np.asarray(np.bincount(between_gaps, weights * values) / np.bincount(between_gaps, weights))[
                between_gaps
            ]

        charge_ah, moved = points.charge_ah - level(points.charge_ah), socs - level(socs)
        if (along := weights @ (charge_ah * moved)) > 0:
            x[_LOG_CAPACITY] = math.log(weights @ charge_ah**2 / along)
        x = self._bounded(x)
        return x, level(socs) + charge_ah / math.exp(x[_LOG_CAPACITY])

    def _bounded(self, x: Floats) -> Floats:
        x, logs = x.copy(), [_LOG_CAPACITY, _LOG_FAST]
        x[logs] = x[logs].clip(self._prior_mean[logs] - 7, self._prior_mean[logs] + 7)
        x[_LOG_FAST] = max(x[_LOG_FAST], self._least_log_ohm)
        x[_SLOW_SHARE], x[_ACTIVATION] = np.clip(x[_SLOW_SHARE], 0.05, 4), np.clip(x[_ACTIVATION], 0, 8000)
        x[_HYSTERESIS], x[_BEND] = np.clip(x[_HYSTERESIS], 0, 0.05), x[_BEND].clip(-_MOST_BEND_V, _MOST_BEND_V)
        return x

    def _ocv_v(self, x: Floats) -> Floats:
        """Kept rising, so that each voltage has one SOC."""
        flattened = self._shape.ocv_v + _KNOTS_TO_SOCS @ x[_BEND] - _LEAST_SLOPE_V * SOCS
        level = (np.maximum.accumulate(flattened) + np.minimum.accumulate(flattened[::-1])[::-1]) / 2
        return np.asarray(level + _LEAST_SLOPE_V * SOCS)

    def _fast_ohm(self, x: Floats) -> Floats:
        return np.asarray(np.exp(x[_LOG_FAST] + x[_ACTIVATION] * self._points.coldness))

    def _overpotential_v(self, x: Floats) -> Floats:
        return np.asarray(self._fast_ohm(x) * (self._points.current_a + x[_SLOW_SHARE] * self._points.slow_a))

    def _errors(self, x: Floats, socs: Floats) -> tuple[Floats, Floats]:
        """Measured less modelled: each point's voltage, and each link's charge."""
        rest_v = Curve(self._ocv_v(x)).volts(socs) + x[_HYSTERESIS] * self._points.hysteresis
        link_ah = (
            math.exp(x[_LOG_CAPACITY]) * np.diff(socs) + x[_OFFSET] * self._link_h + x[_UNLOGGED] * self._gap_std_ah
        )
        return self._points.voltage_v - rest_v - self._overpotential_v(x), self._link_ah - link_ah

    def _stds(self, x: Floats, socs: Floats) -> Floats:
        points = self._points
        slope_v = Curve(self._ocv_v(x)).slope(socs, 0.02)
        loaded_v = self._fast_ohm(x) * (np.abs(points.current_a) + x[_SLOW_SHARE] * np.abs(points.slow_a))
        missed_v2 = _ERROR_V**2 + (_ERROR_SHARE * loaded_v) ** 2 + (_ERROR_SOC * slope_v) ** 2
        scatter_v2 = points.voltage_variance + self._fast_ohm(x) ** 2 * points.current_variance
        return np.asarray(np.sqrt(missed_v2 + scatter_v2))

    def _cost(self, x: Floats, socs: Floats, stds: Floats) -> float:
        errors_v, errors_ah = self._errors(x, socs)
        of_points = _OUTLIER_SIGMAS**2 * np.log1p((errors_v / stds / _OUTLIER_SIGMAS) ** 2).sum()
        of_links = (self._link_outlier_ah / self._link_std_ah) ** 2 @ np.log1p((errors_ah / self._link_outlier_ah) ** 2)
        return float(of_points / _POINTS_ALIKE + of_links + self._prior_cost(x))

    def _prior_cost(self, x: Floats) -> float:
        off = x - self._prior_mean
        return float(off @ self._prior_information @ off)

    def _step(self, x: Floats, socs: Floats, stds: Floats) -> tuple[Floats, Floats]:
        """An SOC is tied only to its neighbours, so all are eliminated first, which leaves a small system."""
        errors_v, errors_ah = self._errors(x, socs)
        point_weights = 1 / (stds**2 + (errors_v / _OUTLIER_SIGMAS) ** 2) / _POINTS_ALIKE
        link_weights = 1 / self._link_std_ah**2 / (1 + (errors_ah / self._link_outlier_ah) ** 2)
        slope_v, capacity_ah = Curve(self._ocv_v(x)).slope(socs), math.exp(x[_LOG_CAPACITY])
        # The errors go along as a last column, and come out as the gradient.
        at_points, at_links = map(np.column_stack, zip(self._jacobians(x, socs), (errors_v, errors_ah), strict=True))
        weighted_points, weighted_links = at_points * point_weights[:, None], at_links * link_weights[:, None]

        ties = link_weights * capacity_ah**2
        diagonal = point_weights * slope_v**2 + np.r_[ties, 0] + np.r_[0, ties] + 1
        crossed = weighted_points * slope_v[:, None] - capacity_ah * np.diff(
            weighted_links, axis=0, prepend=0, append=0
        )
        eliminated = tridiagonal.solve(diagonal, -ties, crossed)
        normal = at_points.T @ weighted_points + at_links.T @ weighted_links - crossed.T @ eliminated
        self._information = normal[:-1, :-1] + self._prior_information
        gradient = normal[:-1, -1] + self._prior_information @ (self._prior_mean - x)
        step = np.linalg.solve(self._information, gradient)
        # A parameter that presses against its bound stays there, and the others make do.
        if (is_held := np.abs(self._bounded(x + step) - x) < 1e-9 * np.abs(step)).any():
            step = np.linalg.solve(self._information + np.diag(1e12 * is_held), gradient)
        return np.asarray(step), eliminated[:, -1] - eliminated[:, :-1] @ step

    def _jacobians(self, x: Floats, socs: Floats) -> tuple[Floats, Floats]:
        """Of the modelled voltages and charges, by the parameters."""
        points, overpotential_v = self._points, self._overpotential_v(x)
        at_points, at_links = np.zeros((len(socs), len(x))), np.zeros((len(socs) - 1, len(x)))
        at_points[:, _LOG_FAST] = overpotential_v
        at_points[:, _SLOW_SHARE] = self._fast_ohm(x) * points.slow_a
        at_points[:, _ACTIVATION] = overpotential_v * points.coldness
        at_points[:, _HYSTERESIS] = points.hysteresis
        lower, upper, share = between(_KNOTS, socs)
        at_points[np.arange(len(socs)), _BEND.start + upper] = share
        at_points[np.arange(len(socs)), _BEND.start + lower] = 1 - share
        at_links[:, _LOG_CAPACITY] = math.exp(x[_LOG_CAPACITY]) * np.diff(socs)
        at_links[:, _OFFSET], at_links[:, _UNLOGGED] = self._link_h, self._gap_std_ah
        return at_points, at_links
