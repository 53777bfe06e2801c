"""The least-squares problem: a vector of unknowns, the model that it stands for, and that model's voltage."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from battery.arrays import Floats, Indexes
from battery.lab.fitting.preparing import ROOM_C, SLOW_C_RATE, CellTest
from battery.model.cell import KELVIN, CellModel, between, hysteresis_scale

DEFAULT_ACTIVATION_K = 3000.0
_SAME_TEMPERATURE_K = 5.0
# The curve has close knots where it bends, at both ends.
_CURVE_SHARES = np.r_[0:0.02:0.005, 0.02:0.1:0.01, 0.1:0.96:0.025, 0.965, 0.975, 0.985, 0.99, 0.995, 1]
_TABLE_SHARES = np.array([0, 0.04, 0.09, 0.15, 0.22, 0.32, 0.45, 0.6, 0.75, 0.9, 1])


def low_pass(current_a: Floats, interval_s: Floats, tau_s: float) -> Floats:
    """A pair's current at each row, from rest. The recurrence is unrolled by doubling, in log2(rows) array steps."""
    kept = np.exp(-interval_s / tau_s)
    filtered, shift = (1 - kept) * current_a, 1
    while shift < len(kept) and kept[shift:].max() > 1e-9:
        filtered[shift:] += kept[shift:] * filtered[:-shift]
        kept[shift:] *= kept[:-shift].copy()
        shift *= 2
    return np.asarray(filtered)


def backlash(soc: Floats, width: float) -> Floats:
    """The hysteresis state at each row, as `CellModel.next_hysteresis` steps it."""
    state, states = (1.0 if soc[0] > 0.95 else 0.0), []
    for step in (np.diff(soc, prepend=soc[0]) * (2 / width)).tolist():
        state += step
        states.append(state := 1.0 if state > 1 else -1.0 if state < -1 else state)
    return np.array(states)


@dataclass(frozen=True)
class Trace:
    """The model at the problem's rows."""

    voltage_v: Floats
    soc: Floats
    hysteresis: Floats
    currents_a: Floats
    overpotentials_v: Floats


class Problem:
    """`rows` picks the rows to fit from all tests laid end to end, and `shares` weighs them.

    `places` names the unknowns.
    """

    def __init__(
        self, tests: list[CellTest], capacity_ah: float, pairs: int, rows: Indexes, shares: Floats, flat: bool
    ) -> None:
        self.shares, self.flat = shares, flat
        # A plain circuit has few other unknowns, so it can afford a finer curve.
        knots = np.arange(0, len(_CURVE_SHARES) - 0.99, 0.25 if flat else 1)
        self.curve_shares = np.interp(knots, np.arange(len(_CURVE_SHARES)), _CURVE_SHARES)
        self.tests, self.capacity_ah, self.pairs, self.rows = tests, capacity_ah, pairs, rows
        self.test_of = np.repeat(np.arange(len(tests)), [len(test.soc) for test in tests])[rows]
        self.voltage_v, self.temperature_c, self.current_a, self.counted_soc, self.interval_s = (
            self.joined([getattr(test, name) for test in tests])
            for name in ("voltage_v", "temperature_c", "current_a", "soc", "interval_s")
        )
        self.is_slow = np.array([test.is_slow for test in tests])[self.test_of]
        # Rest voltages tell the OCV directly. A slow test beside them, often from another time in the cell's life,
        # gives its shape, and may stretch along the SOC axis to meet them.
        self.stretched = [n for n, test in enumerate(tests) if test.is_slow and not self.is_slow.all()]
        self.table_c = _temperatures([test for test in tests if not test.is_slow] or tests)
        self.reference = int(np.abs(self.table_c - ROOM_C).argmin())
        self.has_charge = bool((self.current_a > SLOW_C_RATE * capacity_ah).mean() > 0.01)

        curve, grid = len(self.curve_shares), (len(self.table_c), len(_TABLE_SHARES))
        shapes = {
            "ocv": (curve,),
            "hysteresis": (curve,),
            "shift": grid,
            "log_ohm": (pairs + 1, *grid),
            "log_charge_ratio": (pairs + 1, grid[1]),
            "log_tau": (pairs,),
            "log_saturation": (1,),
            "log_width": (1,),
            "log_stretch": (len(self.stretched),),
        }
        self.places: dict[str, Indexes] = {}
        self.size = 0
        for name, shape in shapes.items():
            self.places[name] = self.size + np.arange(np.prod(shape), dtype=np.intp).reshape(shape)
            self.size += self.places[name].size
        self._pair_current = lru_cache(16)(
            lambda tau_s: self.joined([low_pass(t.current_a, t.interval_s, tau_s) for t in tests])
        )
        self._hysteresis = lru_cache(4)(lambda width: self.joined([backlash(test.soc, width) for test in tests]))

    def joined(self, per_test: list[Floats]) -> Floats:
        return np.asarray(np.concatenate(per_test)[self.rows])

    def stretches(self, unknowns: Floats) -> Floats:
        factors = np.ones(len(self.tests))
        factors[self.stretched] = np.exp(unknowns[self.places["log_stretch"]])
        return factors

    def model(self, unknowns: Floats) -> CellModel:
        """Its `error_v` is, for now, how far rest voltages at each temperature lie from those at the reference.

        OCV hardly depends on temperature, so such a shift is mostly age or an unfinished relaxation. It is fitted to
        keep it out of the resistances, and ends up in the model's stated error, not in its curve.
        """
        value = {name: unknowns[place] for name, place in self.places.items()}
        depths = np.array([1 - test.soc[test.believed].min() for test in self.tests])
        lowest = 1 - float((depths * self.stretches(unknowns)).max())
        log_ohm = value["log_ohm"]
        return CellModel(
            capacity_ah=self.capacity_ah,
            empty_soc=lowest,
            cut_off_v=None,
            charge_efficiency=1.0,
            curve_soc=1 - (1 - lowest) * (1 - self.curve_shares),
            ocv_v=value["ocv"],
            hysteresis_v=value["hysteresis"],
            hysteresis_width=float(np.exp(value["log_width"][0])),
            table_soc=1 - (1 - lowest) * (1 - _TABLE_SHARES),
            table_c=self.table_c,
            tau_s=np.exp(value["log_tau"]),
            activation_k=DEFAULT_ACTIVATION_K,
            saturation_v=float(np.exp(value["log_saturation"][0])),
            discharge_ohm=np.exp(log_ohm),
            charge_ohm=np.exp(log_ohm + value["log_charge_ratio"][:, None] if self.has_charge else log_ohm),
            error_v=value["shift"] - value["shift"][self.reference],
        )

    def with_measured_activation(self, model: CellModel) -> CellModel:
        if len(self.table_c) == 1:
            return model
        total = np.log(model.discharge_ohm[:, :, 5:].sum(axis=0)).mean(axis=1)
        return replace(
            model, activation_k=float(np.clip(np.polyfit(1 / (self.table_c + KELVIN), total, 1)[0], 500, 8000))
        )

    def trace(self, unknowns: Floats, model: CellModel | None = None) -> Trace:
        model = model or self.model(unknowns)
        soc = 1 - (1 - self.counted_soc) * self.stretches(unknowns)[self.test_of]
        parameters = model.parameters(soc, self.temperature_c)
        currents_a = np.array([self.current_a, *map(self._pair_current, model.tau_s.tolist())])
        overpotentials_v = model.overpotentials(parameters, currents_a)
        hysteresis = self._hysteresis(model.hysteresis_width) * hysteresis_scale(self.temperature_c)
        voltage_v = model.rest_v(soc, hysteresis) + parameters.error_v + overpotentials_v.sum(axis=0)
        return Trace(voltage_v, soc, hysteresis, currents_a, overpotentials_v)

    def jacobian(self, unknowns: Floats, trace: Trace) -> Floats:
        """By formula for the tables, and by differences for the few single values."""
        model, places, rows = self.model(unknowns), self.places, np.arange(len(self.rows))
        jacobian = np.zeros((len(rows), self.size))
        lower, upper, share = between(model.curve_soc, trace.soc)
        for knot, weight in ((lower, 1 - share), (upper, share)):
            jacobian[rows, places["ocv"][knot]] += weight
            jacobian[rows, places["hysteresis"][knot]] += weight * trace.hysteresis
        slopes = trace.overpotentials_v.copy()
        slopes[1] = model.saturation_v * np.tanh(slopes[1] / model.saturation_v)
        left, right, share = between(model.table_soc, trace.soc)
        colder, warmer, warmth = between(model.table_c, self.temperature_c)
        for column, weight in ((left, 1 - share), (right, share)):
            charging = (trace.currents_a > 0) & self.has_charge
            jacobian[rows, places["log_charge_ratio"][:, column]] += weight * slopes * charging
            jacobian[rows, places["shift"][self.reference, column]] -= weight
            for row, row_weight in ((colder, 1 - warmth), (warmer, warmth)):
                jacobian[rows, places["log_ohm"][:, row, column]] += weight * row_weight * slopes
                jacobian[rows, places["shift"][row, column]] += weight * row_weight
        for place in range(int(places["log_tau"][0]), self.size):
            nudged = unknowns.copy()
            nudged[place] += 1e-4
            jacobian[:, place] = (self.trace(nudged).voltage_v - trace.voltage_v) / 1e-4
        return jacobian


def _temperatures(tests: list[CellTest]) -> Floats:
    groups: list[list[float]] = []
    for celsius in sorted(float(np.median(test.temperature_c)) for test in tests):
        if not groups or celsius - groups[-1][0] > _SAME_TEMPERATURE_K:
            groups.append([])
        groups[-1].append(celsius)
    return np.array([round(sum(group) / len(group), 1) for group in groups])
