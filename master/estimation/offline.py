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


def estimate(
    log: Log,
    model: CellModel,
    method: Method = "kalman",
    start: tuple[float, float] | None = None,
    progress: Callable[[float], None] = lambda _: None,
) -> tuple[Estimates, Estimator]:
    voltages_v = cell_voltages(log)
    cells = voltages_v.shape[1]
    estimator = new_estimator(model, cells, method, start)
    mean_a = np.where(unlogged(log.time_s), np.nan, log.current_a)
    mean_a, current_a, temperature_c = (
        row[:, None].repeat(cells, axis=1) for row in (mean_a, log.current_a, log.temperature_c)
    )
    durations_s = np.diff(log.time_s, prepend=log.time_s[0]).tolist()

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
    return Estimates(counted_on(soc, per_charge, np.array(charges)), *health), estimator
