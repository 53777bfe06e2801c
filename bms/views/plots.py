"""Figures for `bms fit` and `bms estimate`."""

from pathlib import Path

import numpy as np

from battery.arrays import Floats
from battery.errors import InputError
from battery.lab.figures import drawing
from battery.lab.fitting.fit import Fit
from battery.lab.fitting.preparing import CellTest
from battery.lab.gaps import unlogged
from battery.lab.logs import Log
from master.estimation.offline import Estimates, cell_voltages

_MOST_DRAWN_VALUES, _MOST_NAMED_CELLS = 200_000, 18


def check_plot(path: Path | None) -> None:
    """Before the work, so that a slip in the name does not waste it."""
    if path is None:
        return
    if path.suffix.lower() not in (".png", ".svg", ".pdf") or not path.parent.is_dir():
        raise InputError(f"{path}: a plot needs an existing folder, and a name that ends in .png, .svg or .pdf")


def plot_fit(path: Path, tests: list[CellTest], fit: Fit) -> None:
    with drawing(12, 2.3 * (len(tests) + 1)) as figure:
        axes = figure.subplots(len(tests) + 1, 2, squeeze=False)
        for (voltage, error), test, modelled_v in zip(axes, tests, fit.modelled_v, strict=False):
            hours, measured_v = (test.time_s - test.time_s[0]) / 3600, np.where(test.believed, test.voltage_v, np.nan)
            gaps = np.flatnonzero(unlogged(test.time_s))  # a line stops at a NaN
            hours, soc, measured_v, modelled_v = (
                np.insert(values, gaps, np.nan) for values in (hours, test.soc, measured_v, modelled_v)
            )
            voltage.plot(hours, measured_v, linewidth=1.2, label="measured")
            voltage.plot(hours, modelled_v, linewidth=0.6, label="modelled")
            voltage.set(xlabel="h", ylabel="V")
            voltage.set_title(Path(test.name).name)
            error.plot(soc, 1000 * (measured_v - modelled_v), linewidth=0.5)
            error.set(xlabel="SOC", ylabel="mV", title="measured less modelled")
        axes[0, 0].legend()
        model, (curve, resistance) = fit.model, axes[-1]
        for sign, label in ((1, "after charge"), (-1, "after discharge")):
            curve.plot(model.curve_soc, model.ocv_v + sign * model.hysteresis_v, label=label)
        curve.set(xlabel="SOC", ylabel="V", title="rest voltage")
        for celsius, ohms in zip(model.table_c, model.discharge_ohm[0], strict=True):
            resistance.plot(model.table_soc, 1000 * ohms, label=f"{celsius:.0f} °C")
        top_mohm = 1.1 * 1000 * model.discharge_ohm[0].max()  # or a flat line would lie under the frame
        resistance.set(xlabel="SOC", ylabel="mΩ", title="R0 under discharge", ylim=(0, top_mohm))
        curve.legend()
        resistance.legend()
        figure.savefig(path)


class EstimatePlot:
    """Gathers a log's blocks. Of a long one it keeps every second row, then every fourth, and so on."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._stride, self._rows = 1, 0

    def add(self, log: Log, estimates: Estimates) -> None:
        kept = slice(-self._rows % self._stride, None, self._stride)
        self._rows += len(log.time_s)
        new = [column[kept] for column in (log.time_s, log.current_a, cell_voltages(log), *estimates)]
        self._columns = list(map(np.concatenate, zip(self._columns, new, strict=True))) if self._columns else new
        while self._columns[-1].size > _MOST_DRAWN_VALUES:
            self._columns, self._stride = [column[::2] for column in self._columns], 2 * self._stride

    def save(self, path: Path) -> None:
        time_s, current_a, cells_v, *estimates = self._columns
        unknown = np.full(len(time_s), np.nan)
        plot_estimate(path, Log(time_s, current_a, unknown, unknown, cells_v), Estimates(*estimates))


def plot_estimate(path: Path, log: Log, estimates: Estimates) -> None:
    cells = estimates.soc.shape[1]
    with drawing(12, 2.3 * 5) as figure:
        axes = figure.subplots(5, 1, sharex=True, squeeze=False)
        hours, (current, voltage, soc, capacity, resistance) = (log.time_s - log.time_s[0]) / 3600, axes[:, 0]
        for axis, label, values, stds in (
            (current, "A", log.current_a[:, None], None),
            (voltage, "V", cell_voltages(log), None),
            (soc, "SOC ± 3 std", estimates.soc, estimates.soc_std),
            (capacity, "capacity, Ah ± 3 std", estimates.capacity_ah, estimates.capacity_std_ah),
            (resistance, "R0, mΩ", 1000 * estimates.resistance_ohm, None),
        ):
            axis.set_ylabel(label)
            for cell, column in enumerate(values.T):
                axis.plot(hours, column, linewidth=0.8, label=f"cell {cell + 1}")
                if stds is not None and cells <= _MOST_NAMED_CELLS:
                    axis.fill_between(
                        hours, column - 3 * stds[:, cell], column + 3 * stds[:, cell], alpha=0.15, rasterized=True
                    )
        soc.set_ylim(-0.02, 1.02)
        resistance.set_xlabel("h")
        if 1 < cells <= _MOST_NAMED_CELLS:
            voltage.legend(ncols=6, fontsize="small")
        figure.savefig(path)
