"""Fits the equivalent circuit of battery/model/cell.py to test logs.

Theory of operation
-------------------
preparing.py counts each log's SOC from its full charges. The unknowns x are then the OCV and hysteresis curves, the
logarithm of each resistance on a grid of SOC and temperature, and the time constants. The fit minimises

    sum over rows of w (V_measured - V_model(x))^2  +  |A x - a|^2

The second term is priors.py's: it keeps the tables smooth, and decides what the logs leave open. A row's weight w is
its share of its log, over the square of the error to expect there. The share is mostly the charge that it moves, up to
1 C, with a little for rest and more just after a step; each log counts alike, but a slow test less. The error grows
with the overpotential and with the slope of the curve. Beyond 1.5 times that error a row counts less, as in Huber's
loss.

The weights depend on the model, so they are worked out again before each Levenberg-Marquardt step. The whole is done
for circuits of one to three RC pairs, and a richer one is kept only if it cuts the mean error by a twentieth.

Under a constant current, resistance and OCV can stand in for each other, and only the steps tell them apart. Where
there are few and the model falls short of them, the fit is repeated with a fixed share for the rows around the steps.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from battery.arrays import Flags, Floats, Indexes
from battery.lab.fitting.preparing import SLOW_C_RATE, CellTest
from battery.lab.fitting.priors import bounds, first_guess, penalties
from battery.lab.fitting.problem import Problem, Trace, low_pass
from battery.model.cell import CellModel, between

_DRAWS = 24_000
_MAX_STEPS = 40
# Neighbouring rows share their errors, so however many there are, they weigh as this many against the priors.
_INDEPENDENT_ROWS = 3000
_SLOW_TEST_WEIGHT = 0.3
_REST_SHARE = 0.02
# The seconds after a step in the current are all that tells R0 from a fast pair.
_STEP_S, _STEP_SHARE = 5.0, 0.3
# From simple to rich: the pairs' first time constants, and whether resistance is flat over SOC and current. A richer
# circuit must cut the error by a share to be worth having.
_CANDIDATES = (((0, 2), True), ((2,), False), ((0, 3), False), ((0, 2, 4), False))
_WORTHWHILE = 0.05
# Only steps in the current tell a pair from the curve. With a few plain cycles, more tables would fit anything.
_STEPS_PER_PAIR = 30
_MISSED_STEP_RATIO, _FEW_STEPS_SHARE = 1.05, 0.02
_LEAST_ERROR_V = 0.002


@dataclass(frozen=True)
class Fit:
    model: CellModel
    modelled_v: list[Floats]  # per test, NaN where a row was not believed


def fit_cell(
    tests: list[CellTest],
    capacity_ah: float,
    pairs: int | None = None,
    progress: Callable[[float], None] = lambda _: None,
) -> Fit:
    shares = _shares(tests, capacity_ah)
    fit = _best_circuit(tests, capacity_ah, pairs, shares, progress)
    ratios = np.concatenate(step_ratios(tests, fit))
    if not 0 < len(ratios) < _STEPS_PER_PAIR or np.median(ratios) < _MISSED_STEP_RATIO:
        return fit
    steps = [_steps(test, capacity_ah) for test in tests]
    at_steps = np.concatenate([np.r_[is_step, False] | np.r_[False, is_step] for is_step in steps])
    shares += at_steps * (_FEW_STEPS_SHARE * shares.sum() / at_steps.sum())
    return _best_circuit(tests, capacity_ah, pairs, shares, lambda _: None)


def step_ratios(tests: list[CellTest], fit: Fit) -> list[Floats]:
    """For each test, the voltage's change at each step in the current, over the model's."""
    ratios = []
    for test, modelled_v in zip(tests, fit.modelled_v, strict=True):
        modelled_changes_v = np.diff(modelled_v)
        usable = _steps(test, fit.model.capacity_ah) & (np.abs(modelled_changes_v) > 0)
        ratios.append(np.diff(test.voltage_v)[usable] / modelled_changes_v[usable])
    return ratios


def _steps(test: CellTest, capacity_ah: float) -> Flags:
    """Between each row and the next."""
    return np.abs(np.diff(test.current_a)) > SLOW_C_RATE * capacity_ah


def _best_circuit(
    tests: list[CellTest], capacity_ah: float, pairs: int | None, shares: Floats, progress: Callable[[float], None]
) -> Fit:
    believed = np.flatnonzero(np.concatenate([test.believed for test in tests]))
    shares = shares[believed]
    # A fixed-step sample of the rows by their shares; a row that is drawn several times counts as often.
    draws = (np.arange(_DRAWS) + 0.5) * (shares.sum() / _DRAWS)
    drawn, counts = np.unique(shares.cumsum().searchsorted(draws), return_counts=True)
    best: tuple[float, Problem, Floats] | None = None
    steps = sum(int(_steps(test, capacity_ah).sum()) for test in tests)
    candidates = [
        (taus, flat)
        for taus, flat in _CANDIDATES
        if (len(taus) == pairs if pairs else flat or len(taus) <= 1 + steps // _STEPS_PER_PAIR)
    ]
    for done, (taus, flat) in enumerate(candidates, 1):
        problem = Problem(tests, capacity_ah, len(taus), believed[drawn], counts.astype(float), flat)
        unknowns = _solve(problem, first_guess(problem, taus))
        error_v = float(np.average(np.abs(problem.trace(unknowns).voltage_v - problem.voltage_v), weights=counts))
        if best is None or error_v < best[0] * (1 - _WORTHWHILE) - 2e-5:
            best = error_v, problem, unknowns
        progress(done / len(candidates))
    assert best
    return _finish(Problem(tests, capacity_ah, best[1].pairs, believed, shares, best[1].flat), best[2], believed)


def _shares(tests: list[CellTest], capacity_ah: float) -> Floats:
    """What each row counts for: mostly the charge that it moves, since use is mostly load, and a little for resting."""
    shares = []
    for test in tests:
        unsettled_a = np.abs(test.current_a - low_pass(test.current_a, test.interval_s, _STEP_S))
        rate = (np.abs(test.current_a) / capacity_ah).clip(max=1) + _STEP_SHARE * (unsettled_a / capacity_ah).clip(
            max=1
        )
        share = test.believed * test.interval_s.clip(0.01, 60) * (_REST_SHARE + rate)
        beside_faster_tests = test.is_slow and not all(other.is_slow for other in tests)
        shares.append(share / share.sum() * (_SLOW_TEST_WEIGHT if beside_faster_tests else 1))
    return np.concatenate(shares)


def _weights(problem: Problem, trace: Trace, model: CellModel) -> tuple[Floats, Floats]:
    """No circuit is exact: the error grows with the overpotential, and where the curve is steep."""
    slope = np.abs(model.ocv(trace.soc + 0.005) - model.ocv(trace.soc - 0.005)) / 0.01
    spread_v = 0.003 + 0.025 * np.abs(trace.overpotentials_v).sum(axis=0) + 0.002 * slope
    shares = problem.shares
    # Where the circuit fits better than that, the rows weigh more, so that the priors give way to them.
    spread_v *= np.clip(2 * np.average(np.abs(problem.voltage_v - trace.voltage_v) / spread_v, weights=shares), 0.01, 1)
    return np.asarray(shares * (_INDEPENDENT_ROWS / shares.sum()) / spread_v**2), spread_v


def _solve(problem: Problem, guess: Floats) -> Floats:
    """By the normal equations. scipy's least_squares fits no better, and takes four times as long or more."""
    (matrix, targets), (lowest, highest) = penalties(problem, guess), bounds(problem, guess)
    unknowns, damping, prior = guess.clip(lowest, highest), 1e-3, matrix.T @ matrix
    trace = problem.trace(unknowns)
    for step in range(_MAX_STEPS):
        errors_v = problem.voltage_v - trace.voltage_v
        weights, spread_v = _weights(problem, trace, problem.model(unknowns))
        weights = weights / np.maximum(1, np.abs(errors_v) / (1.5 * spread_v))  # Huber's: an outlier pulls only so hard

        def cost(at: Floats, voltage_v: Floats, weights: Floats = weights) -> float:
            return float(weights @ (problem.voltage_v - voltage_v) ** 2 + np.sum((matrix @ at - targets) ** 2))

        jacobian = problem.jacobian(unknowns, trace)
        jacobian *= np.sqrt(weights)[:, None]
        curvature = jacobian.T @ jacobian + prior
        descent = jacobian.T @ (np.sqrt(weights) * errors_v) + matrix.T @ (targets - matrix @ unknowns)
        free = ~(((unknowns <= lowest) & (descent < 0)) | ((unknowns >= highest) & (descent > 0)))
        before, curvature = cost(unknowns, trace.voltage_v), curvature[np.ix_(free, free)]
        # Where resistance is held constant over SOC, a stiff prior ties each table's entries together. It is left out
        # of the damping, or the table could hardly move as a whole.
        scaling = np.diag(curvature.diagonal() - (prior.diagonal()[free] if problem.flat else 0))
        for _ in range(8):
            trial = unknowns.copy()
            trial[free] += np.linalg.solve(curvature + damping * scaling, descent[free]).clip(-1, 1)
            trial = trial.clip(lowest, highest)
            trial_trace = problem.trace(trial)
            if (after := cost(trial, trial_trace.voltage_v)) < before:
                unknowns, trace, damping = trial, trial_trace, damping / 10
                break
            damping *= 10
        if step > 4 and after > before * (0.9999 if problem.flat else 0.9995):
            break
    return unknowns


def _finish(problem: Problem, unknowns: Floats, rows: Indexes) -> Fit:
    model = problem.with_measured_activation(problem.model(unknowns))
    trace = problem.trace(unknowns, model)
    closures = [value for test in problem.tests for value in test.efficiencies if 0.97 <= value <= 1.03]
    order = np.r_[0, 1 + np.argsort(model.tau_s)]
    empty_soc, cut_off_v = _empty(trace.soc, problem.voltage_v)
    model = replace(
        model,
        empty_soc=empty_soc,
        cut_off_v=cut_off_v,
        charge_efficiency=min(1.0, float(np.median(closures))) if closures else 1.0,
        ocv_v=_rising(model.ocv_v),
        tau_s=np.sort(model.tau_s) * (1 + 1e-3 * np.arange(len(model.tau_s))),
        discharge_ohm=model.discharge_ohm[order],
        charge_ohm=model.charge_ohm[order],
        error_v=_error_table(problem, trace, model),
    )
    modelled_v = np.full(sum(len(test.soc) for test in problem.tests), np.nan)
    modelled_v[rows] = trace.voltage_v
    return Fit(model, np.split(modelled_v, np.cumsum([len(test.soc) for test in problem.tests])[:-1]))


def _empty(soc: Floats, voltage_v: Floats) -> tuple[float, float | None]:
    """The SOC and voltage at which the tests emptied the cell, if they did."""
    depth = soc - soc.min()
    cut_off_v = float(voltage_v[depth < 0.04].min())
    before_knee_v = voltage_v[(depth > 0.06) & (depth < 0.12)]
    # Only a nearly empty cell loses this much voltage over its last few percent.
    if before_knee_v.size and np.median(before_knee_v) - cut_off_v > 0.4:
        return float(soc[voltage_v < cut_off_v + 0.1].min()), cut_off_v
    return min(float(soc.min()), 0.0), None


def _rising(values: Floats) -> Floats:
    """The nearest curve that can be read backwards."""
    ramp = 1e-4 * np.arange(len(values))
    level = values - ramp
    return np.asarray((np.maximum.accumulate(level) + np.minimum.accumulate(level[::-1])[::-1]) / 2 + ramp)


def _error_table(problem: Problem, trace: Trace, model: CellModel) -> Floats:
    """The RMS error around each table point, mostly of rows near rest. Where there were none, it is large."""
    weights = _weights(problem, trace, model)[0] * (1 if problem.is_slow.all() else ~problem.is_slow)
    squares = np.minimum((problem.voltage_v - trace.voltage_v) ** 2, 0.2**2)
    sums, totals = np.zeros(model.error_v.shape), np.zeros(model.error_v.shape)
    left, right, share = between(model.table_soc, trace.soc)
    colder, warmer, warmth = between(model.table_c, problem.temperature_c)
    for column, weight in ((left, 1 - share), (right, share)):
        for row, row_weight in ((colder, 1 - warmth), (warmer, warmth)):
            np.add.at(sums, (row, column), weights * weight * row_weight * squares)
            np.add.at(totals, (row, column), weights * weight * row_weight)
    prior_weight = 1e-4 * totals.mean()
    return np.asarray(
        np.sqrt(
            (sums + prior_weight * 0.05**2) / (totals + prior_weight) + (model.error_v / 2) ** 2 + _LEAST_ERROR_V**2
        )
    )
