"""A cell model from test logs."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from battery.arrays import Floats, known
from battery.errors import InputError
from battery.lab.fitting import fit as fitting
from battery.lab.fitting.caveats import caveats
from battery.lab.fitting.preparing import COLDEST_C, HOTTEST_C, CellTest, check_starts, prepare
from battery.model.cell import CellModel
from battery.model.cell_file import cell_text
from bms._api.arguments import File, check_choice, check_range
from bms._api.columns import Columns
from bms._api.logs import Table, named_log
from bms.commands.common.files import writing

MAX_LOGS = 40


@dataclass(frozen=True)
class Fit:
    """`report` is what `bms fit --json` prints. Each of `logs` has `time_s`, `soc`, `voltage_v` and `modelled_v`."""

    model: CellModel
    report: dict[str, Any]
    logs: list[Columns]

    def __repr__(self) -> str:
        return report_text(self.report)

    def save(self, path: File) -> None:
        """As a cell file, which a pack file can name."""
        with writing(Path(path)) as file:
            file.write(cell_text(self.model, report_text(self.report)))


def fit_cell(
    logs: File | Table | Sequence[File | Table],
    capacity_ah: float,
    *,
    initial_soc: float | Sequence[float | None] | Floats | None = None,
    temperature_c: float | Sequence[float | None] | Floats | None = None,
    pairs: int | None = None,
    progress: Callable[[float], None] = lambda _: None,
) -> Fit:
    """As `bms fit` does. `progress` is told the share done.

    `initial_soc` and `temperature_c` are one for all logs, or one for each. A log's own temperatures come first.
    """
    check_range("capacity_ah", capacity_ah, 1e-6, 2000, optional=False)
    check_choice("pairs", pairs, (None, 1, 2, 3))
    sources = list(logs) if isinstance(logs, Sequence) and not isinstance(logs, str | os.PathLike) else [logs]
    if not 1 <= len(sources) <= MAX_LOGS:
        raise InputError(f"fit_cell: give 1 to {MAX_LOGS} logs")
    starts = one_for_each("initial_soc", initial_soc, len(sources))
    temperatures_c = one_for_each("temperature_c", temperature_c, len(sources))
    tests = []
    for number, (source, start, celsius) in enumerate(zip(sources, starts, temperatures_c, strict=True), 1):
        check_range("initial_soc", start, 0, 1)
        check_range("temperature_c", celsius, COLDEST_C, HOTTEST_C)
        tests.append(prepare(*named_log(source, f"log {number}"), capacity_ah, start, celsius))
    check_starts(tests)
    fit = fitting.fit_cell(tests, capacity_ah, pairs, progress)
    tables = [
        Columns(time_s=test.time_s, soc=test.soc, voltage_v=test.voltage_v, modelled_v=modelled_v)
        for test, modelled_v in zip(tests, fit.modelled_v, strict=True)
    ]
    return Fit(fit.model, report_of(tests, fit), tables)


def one_for_each(name: str, given: float | Sequence[float | None] | Floats | None, logs: int) -> list[float | None]:
    values = list(given) if isinstance(given, Sequence | np.ndarray) else [given]
    if len(values) not in (1, logs):
        raise InputError(f"{name} has {len(values)} values for {logs} log(s). Give it once for all or once for each.")
    return values * logs if len(values) == 1 else values


def report_of(tests: list[CellTest], fit: fitting.Fit) -> dict[str, Any]:
    model, logs = fit.model, []
    for test, modelled_v in zip(tests, fit.modelled_v, strict=True):
        errors_v = np.abs(test.voltage_v - modelled_v)[test.believed]
        sizes = {
            "rms_error_v": np.sqrt(np.mean(errors_v**2)),
            "median_error_v": np.median(errors_v),
            "max_error_v": errors_v.max(),
        }
        counts = {"rows": len(errors_v), "rows_left_out": int((~test.believed).sum())}
        errors = {key: known(value, 5) for key, value in sizes.items()}
        taken = {"temperature_c": known(np.median(test.temperature_c), 1), "lag_rows": round(test.lag.rows, 2)}
        logs.append({"log": Path(test.name).name, **counts, **errors, **taken})
    ohms = model.parameters(np.array([0.5]), np.array([25.0])).discharge_ohm[:, 0].tolist()
    pairs = [{"r_ohm": r, "tau_s": tau, "c_f": tau / r} for r, tau in zip(ohms[1:], model.tau_s.tolist(), strict=True)]
    r0_ohms = model.parameters(np.full(len(model.table_c), 0.5), model.table_c).discharge_ohm[0]
    return {
        "r0_ohm": ohms[0],
        "pairs": pairs,
        "temperatures": [
            {"temperature_c": celsius, "r0_ohm": r0_ohm}
            for celsius, r0_ohm in zip(model.table_c.tolist(), r0_ohms.tolist(), strict=True)
        ],
        "lowest_soc": round(float(model.curve_soc[0]), 3),
        "usable_ah": model.capacity_ah * (1 - model.empty_soc) if model.cut_off_v else None,
        "logs": logs,
        "warnings": caveats(tests, fit),
    }


def report_text(report: dict[str, Any]) -> str:
    pairs = (f"R{n} {p['r_ohm'] * 1000:.4g} mΩ with C{n} {p['c_f']:.4g} F" for n, p in enumerate(report["pairs"], 1))
    usable_ah = report["usable_ah"]
    lines = [
        f"Half full at 25 °C: R0 {report['r0_ohm'] * 1000:.4g} mΩ, {', '.join(pairs)}.",
        f"The cell gives {usable_ah:.4g} Ah from full to empty."
        if usable_ah
        else (
            f"The logs stop at an SOC of {report['lowest_soc']:g}, before the cell is empty: below that the "
            "curve is a guess."
        ),
    ]
    if [tested["temperature_c"] for tested in report["temperatures"]] != [25]:
        values = (f"{t['r0_ohm'] * 1000:.4g} mΩ at {t['temperature_c']:g} °C" for t in report["temperatures"])
        lines.insert(1, f"R0 as tested: {', '.join(values)}.")
    for log in report["logs"]:
        left_out = f", {log['rows_left_out']} left out" if log["rows_left_out"] else ""
        errors = (f"{log[f'{kind}_error_v'] * 1000:.1f} mV {kind}" for kind in ("median", "rms", "max"))
        lines.append(f"{ascii(log['log'])[1:-1]}: voltage error {', '.join(errors)} ({log['rows']} rows{left_out})")
    return "\n".join([*lines, *(f"Warning: {warning}" for warning in report["warnings"])])
