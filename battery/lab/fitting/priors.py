"""What is assumed of any cell before its data are seen: a first guess, bounds, and that tables are smooth.

They decide only what the data leave open, such as a resistance at an SOC that no pulse visited.
"""

import numpy as np

from battery.arrays import Floats, Indexes
from battery.lab.fitting.problem import DEFAULT_ACTIVATION_K, Problem
from battery.model.cell import KELVIN

_LONGEST_TAU_S = 1500.0


def first_guess(problem: Problem, taus: tuple[int, ...]) -> Floats:
    """`taus` picks the time constants from five, evenly spread between the fastest and the slowest worth trying."""
    places, unknowns = problem.places, np.zeros(problem.size)
    step_ohm = _step_resistance_ohm(problem)
    warmth = 1 / (problem.table_c + KELVIN) - 1 / (float(np.median(problem.temperature_c)) + KELVIN)
    unknowns[places["log_ohm"]] = np.log(step_ohm * 0.4) + DEFAULT_ACTIVATION_K * warmth[:, None]
    unknowns[places["log_ohm"][0]] += np.log(2)
    shortest_s = _shortest_tau_s(problem)
    taus_s = np.geomspace(4 * shortest_s, max(200.0, 30 * shortest_s), 5)
    unknowns[places["log_tau"]] = np.log(taus_s[list(taus)])
    unknowns[places["log_saturation"]] = np.log(0.5)
    unknowns[places["log_width"]] = np.log(0.1)
    unknowns[places["hysteresis"]] = 0.005
    order = np.argsort(problem.counted_soc)
    rest_v = (problem.voltage_v - problem.current_a * step_ohm)[order]
    unknowns[places["ocv"]] = np.sort(np.interp(problem.model(unknowns).curve_soc, problem.counted_soc[order], rest_v))
    return unknowns


def bounds(problem: Problem, guess: Floats) -> tuple[Floats, Floats]:
    lowest, highest = np.full(problem.size, -np.inf), np.full(problem.size, np.inf)
    guess_ohm = np.exp(guess[problem.places["log_ohm"]])
    for name, low, high in (
        ("log_ohm", guess_ohm / 1000, guess_ohm * 100),
        ("log_tau", _shortest_tau_s(problem), _LONGEST_TAU_S),
        ("log_saturation", 10 if problem.flat else 0.02, 10),
        ("log_width", 0.02, 0.5),
        ("log_stretch", 0.85, 1.15),
    ):
        lowest[problem.places[name]], highest[problem.places[name]] = np.log(low), np.log(high)
    lowest[problem.places["hysteresis"]] = 0
    return lowest, highest


def penalties(problem: Problem, guess: Floats) -> tuple[Floats, Floats]:
    """A matrix and a vector: each row of `matrix @ unknowns - vector` should be within about 1 of zero.

    In a flat problem, resistances hardly vary with SOC.
    """
    places, identity = problem.places, np.eye(problem.size)
    rows, targets = [], []

    def expect(place: Indexes, spread: float, order: int = 0, axis: int = -1, like_guess: bool = False) -> None:
        matrix = np.diff(identity[place], order, axis % place.ndim) / spread
        rows.append(matrix.reshape(-1, problem.size))
        targets.append(rows[-1] @ guess if like_guess else np.zeros(len(rows[-1])))

    # The curve's slope may change fast only near its ends, where cells have their knees.
    spacings, inner = np.diff(problem.curve_shares), problem.curve_shares[1:-1]
    slopes = np.diff(identity[places["ocv"]], axis=0) / spacings[:, None]
    rows.append(
        np.diff(slopes, axis=0) / (0.03 + 30 * np.exp(-inner / 0.03) + 10 * np.exp((inner - 1) / 0.015))[:, None]
    )
    targets.append(np.zeros(len(inner)))
    expect(places["hysteresis"], 0.03)
    expect(places["hysteresis"], 0.001, order=1)
    expect(places["shift"], 0.05)
    expect(places["shift"], 0.005, order=1)
    expect(places["log_ohm"], 3.0, like_guess=True)
    expect(places["log_ohm"], 0.001 if problem.flat else 0.25, order=1)
    expect(places["log_ohm"], 0.5, order=1, axis=1, like_guess=True)
    expect(places["log_charge_ratio"], 0.5)
    expect(places["log_charge_ratio"], 0.001 if problem.flat else 0.2, order=1)
    expect(places["log_tau"], 2.0, like_guess=True)
    expect(places["log_saturation"], 5.0, like_guess=True)
    expect(places["log_width"], 0.5, like_guess=True)
    expect(places["log_stretch"], 0.1)
    return np.concatenate(rows), np.concatenate(targets)


def _step_resistance_ohm(problem: Problem) -> float:
    steps_a = np.concatenate([np.diff(test.current_a) for test in problem.tests])
    steps_v = np.concatenate([np.diff(test.voltage_v) for test in problem.tests])
    large = (np.abs(steps_a) >= 0.3 * np.abs(steps_a).max()) & (steps_a * steps_v > 0)
    # With no step to go by, a typical cell drops 50 mV at 1C.
    return float(np.median(steps_v[large] / steps_a[large])) if large.any() else 0.05 / problem.capacity_ah


def _shortest_tau_s(problem: Problem) -> float:
    """A pair much faster than the logging cannot be told from R0."""
    intervals_s = problem.interval_s[(problem.current_a != 0) & (problem.interval_s > 0)]
    return float(np.clip(np.percentile(intervals_s, 25), 0.25, 100)) if intervals_s.size else 1.0
