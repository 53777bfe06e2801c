"""The master's SOC and SOH estimator, over a whole log or sample by sample."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from battery.arrays import Floats, known
from battery.errors import InputError
from battery.lab.gaps import unlogged
from battery.lab.logs import Log
from battery.model.cell import CellModel
from bms._api.arguments import File, check_choice, check_range
from bms._api.columns import Columns
from bms._api.loading import load_cell
from bms._api.logs import HOTTEST_C, Table, named_log
from master.estimation import estimator as core
from master.estimation import offline
from master.estimation.sample import Sample

_DEFAULT_STD = 0.1
_MOST_C_RATE, _MOST_PULSE_C_RATE = 30, 100


class Estimates(Columns):
    """The columns that `bms estimate` writes. `cells` has each cell's last state, as its `--json` does."""

    cells: list[dict[str, Any]]


class Estimate(NamedTuple):
    """One value for each cell. SOC is NaN until that cell's voltage has been seen."""

    soc: Floats
    soc_std: Floats
    capacity_ah: Floats
    capacity_std_ah: Floats
    resistance_ohm: Floats
    soh: Floats


def estimate(
    log: File | Table,
    cell: File | CellModel,
    *,
    initial_soc: float | None = None,
    initial_soc_std: float | None = None,
    capacity_ah: float | None = None,
    method: core.Method = "kalman",
    progress: Callable[[float], None] = lambda _: None,
) -> Estimates:
    """As `bms estimate` does; no row uses a later one. `progress` is told the share done."""
    check_choice("method", method, get_args(core.Method))
    model, start = load_cell(cell, capacity_ah), start_of(initial_soc, initial_soc_std)
    name, rows = named_log(log, "log")
    check_suits(name, rows, "the cell model" if isinstance(cell, CellModel) else str(cell), model)
    estimates, estimator = offline.estimate(rows, model, method, start, lambda row: progress(row / len(rows.time_s)))
    result = Estimates({"time_s": rows.time_s} | columns_of(estimates))
    result.cells = last_state(estimator)
    return result


class Estimator:
    """For `cells` cells in series, fed one sample at a time. It gives what `estimate` gives for the same rows."""

    def __init__(
        self,
        cell: File | CellModel,
        cells: int = 1,
        *,
        initial_soc: float | None = None,
        initial_soc_std: float | None = None,
        capacity_ah: float | None = None,
        method: core.Method = "kalman",
    ) -> None:
        check_choice("method", method, get_args(core.Method))
        if not (np.issubdtype(type(cells), np.integer) and 1 <= cells <= 10_000):
            raise InputError(f"cells is {cells!r}, but it must be a whole number from 1 to 10000")
        self.model, self._cells = load_cell(cell, capacity_ah), int(cells)
        self._core = offline.new_estimator(self.model, cells, method, start_of(initial_soc, initial_soc_std))
        self._times_s: deque[float] = deque(maxlen=3)  # what it takes to tell a gap

    def step(
        self, time_s: float, current_a: float, voltage_v: ArrayLike, temperature_c: ArrayLike = math.nan
    ) -> Estimate:
        """The current is positive when charging, and is taken to have flowed since the sample before.

        Give a voltage for each cell, and one temperature or one for each. NaN is unknown, for the current too.
        A sample that is refused changes nothing.
        """
        before_s = self._times_s[-1] if self._times_s else time_s
        if not (isinstance(time_s, int | float | np.number) and math.isfinite(time_s) and time_s >= before_s):
            raise InputError(f"time_s is {time_s!r}, but it must be a number, and no earlier than the one before")
        if np.size(voltage_v) != self._cells:
            raise InputError(f"voltage_v has {np.size(voltage_v)} value(s), but there are {self._cells} cell(s)")
        currents_a, voltages_v, temperatures_c = (
            self._per_cell(name, values)
            for name, values in (("current_a", current_a), ("voltage_v", voltage_v), ("temperature_c", temperature_c))
        )
        if (np.abs(currents_a) > _MOST_PULSE_C_RATE * self.model.capacity_ah).any():
            raise InputError(f"current_a is {current_a!r}, too much for {self.model.capacity_ah:.3g} Ah. Is it in mA?")
        if (temperatures_c > HOTTEST_C).any():
            raise InputError(f"temperature_c reaches {np.nanmax(temperatures_c):g}. Is it in kelvin?")
        if not self._core.started.any() and np.isfinite(voltages_v).any():  # a wrong unit would only ever give NaN
            _check_voltage("the first sample", float(np.nanmedian(voltages_v)), "the cell model", self.model)
        self._times_s.append(time_s)
        mean_a = np.full(self._cells, math.nan) if unlogged(np.array(self._times_s))[-1] else currents_a
        estimator = self._core
        estimator.step(Sample(time_s - before_s, mean_a, currents_a, voltages_v, temperatures_c))
        capacity = estimator.capacity_ah, estimator.capacity_std_ah
        return Estimate(estimator.soc, estimator.soc_std, *capacity, estimator.resistance_ohm, estimator.health)

    def _per_cell(self, name: str, values: ArrayLike) -> Floats:
        try:
            numbers = np.full(self._cells, values, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a number, or one for each of {self._cells} cell(s)") from None
        if np.isinf(numbers).any():
            raise InputError(f"{name} is infinite. Give NaN for a value that is unknown.")
        return numbers


def start_of(soc: float | None, std: float | None) -> tuple[float, float] | None:
    check_range("initial_soc", soc, 0, 1)
    check_range("initial_soc_std", std, 0, 1)
    if soc is None and std is not None:
        raise InputError("initial_soc_std needs initial_soc")
    return None if soc is None else (soc, _DEFAULT_STD if std is None else std)


def check_suits(name: str, log: Log, cell: str, model: CellModel) -> None:
    _check_voltage(name, float(np.nanmedian(offline.cell_voltages(log))), cell, model)
    if (typical_a := float(np.median(np.abs(log.current_a)))) > _MOST_C_RATE * model.capacity_ah:
        raise InputError(
            f"{name}: carries {typical_a:.3g} A, too much for {model.capacity_ah:.3g} Ah. Scale the model "
            "with --capacity-ah."
        )


def _check_voltage(name: str, typical_v: float, cell: str, model: CellModel) -> None:
    lowest_v, highest_v = model.ocv_v[0], model.ocv_v[-1]
    if not lowest_v - 0.5 < typical_v < highest_v + 0.3:
        raise InputError(f"{name}: is at about {typical_v:.2f} V, but {cell} spans {lowest_v:.2f} to {highest_v:.2f} V")


def columns_of(estimates: offline.Estimates) -> dict[str, Floats]:
    """With several cells in series, the first columns are those of the cell that limits the string."""
    rows = np.arange(len(estimates.soc))
    emptiest, weakest = np.nan_to_num(estimates.soc, nan=2).argmin(axis=1), estimates.capacity_ah.argmin(axis=1)
    columns = {
        "soc": estimates.soc[rows, emptiest],
        "soc_std": estimates.soc_std[rows, emptiest],
        "capacity_ah": estimates.capacity_ah[rows, weakest],
        "resistance_ohm": estimates.resistance_ohm.max(axis=1),
    }
    for cell in range(cells) if (cells := estimates.soc.shape[1]) > 1 else ():
        columns |= {f"cell_{cell + 1}_{name}": values[:, cell] for name, values in estimates._asdict().items()}
    return columns


def last_state(estimator: core.Estimator) -> list[dict[str, Any]]:
    values = {name: getattr(estimator, name) for name in offline.Estimates._fields}
    values |= {"soh": estimator.health, "remaining_cycles": estimator.life.remaining_cycles(estimator.health)}
    return [{"cell": n + 1} | {key: known(row[n], 6) for key, row in values.items()} for n in range(len(estimator.soc))]
