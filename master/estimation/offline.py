"""The master's estimator, run over a log."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from battery.arrays import Floats
from battery.lab.gaps import unlogged
from battery.lab.logs import Log
from battery.model.cell import CellModel
from master.estimation.estimator import Estimator, Method, counted_on
from master.estimation.kalman import Priors
from master.estimation.sample import Sample

# Nothing is known of a log's current sensor. This is the offset of a fair one, as a C-rate.
_OFFSET_STD = 0.014
# A log is mostly of the cell that was fitted, or of its like.
_CAPACITY_STD = 0.022


class Estimates(NamedTuple):
    """A row for each of the log's, and a column for each cell. A row uses nothing from the rows after it."""

    soc: Floats
    soc_std: Floats
    capacity_ah: Floats
    resistance_ohm: Floats
    capacity_std_ah: Floats


def cell_voltages(log: Log) -> Floats:
    return log.cells_v if log.cells_v.size else log.voltage_v[:, None]


def new_estimator(model: CellModel, cells: int, method: Method, start: tuple[float, float] | None) -> Estimator:
    """For measurements that are not our own pack's. `start` is the first SOC, and its standard deviation."""
    estimator = Estimator(model, cells, Priors(_OFFSET_STD * model.capacity_ah, _CAPACITY_STD), method)
    if start:
        estimator.start_at(np.ones(cells, dtype=bool), *start)
    return estimator


class LogRun:
    """Takes a log block by block, so that one of any length needs little memory."""

    def __init__(self, model: CellModel, cells: int, method: Method, start: tuple[float, float] | None) -> None:
        self.estimator = new_estimator(model, cells, method, start)
        self._latest_s = np.empty(0)  # what it takes to tell a gap

    def feed(self, log: Log, progress: Callable[[float], None] = lambda _: None) -> Estimates:
        estimator, voltages_v = self.estimator, cell_voltages(log)
        before, time_s = len(self._latest_s), np.r_[self._latest_s, log.time_s]
        self._latest_s = time_s[-2:]
        mean_a = np.where(unlogged(time_s)[before:], np.nan, log.current_a)
        mean_a, current_a, temperature_c = (
            row[:, None].repeat(voltages_v.shape[1], axis=1) for row in (mean_a, log.current_a, log.temperature_c)
        )
        durations_s = np.diff(time_s, prepend=time_s[0])[before:].tolist()

        charges, latest, states, windows = [], [], [], -1
        for row, sample in enumerate(map(Sample, durations_s, mean_a, current_a, voltages_v, temperature_c)):
            estimator.step(sample)
            if estimator.windows != windows:
                windows = estimator.windows
                states.append((*estimator.anchor, *(getattr(estimator, name) for name in Estimates._fields[1:])))
                if not windows % 200:
                    progress(row)
            charges.append(estimator.circuit.charge)
            latest.append(len(states) - 1)
        soc, per_charge, *health = np.array(states)[latest].transpose(1, 0, 2)
        return Estimates(counted_on(soc, per_charge, np.array(charges)), *health)


def estimate(
    log: Log,
    model: CellModel,
    method: Method = "kalman",
    start: tuple[float, float] | None = None,
    progress: Callable[[float], None] = lambda _: None,
) -> tuple[Estimates, Estimator]:
    run = LogRun(model, cell_voltages(log).shape[1], method, start)
    return run.feed(log, progress), run.estimator
