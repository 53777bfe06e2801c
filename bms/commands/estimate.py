import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

from battery.arrays import Floats, known
from battery.errors import InputError
from battery.lab.logs import read_log
from battery.model.cell_file import load_cell
from bms.commands.common import flags
from bms.commands.common.files import refuse_overwriting, writing
from bms.commands.common.log_flags import add_log_flags, log_options
from bms.views.console import amount
from bms.views.plots import check_plot, plot_estimate
from bms.views.progress import progress_bar
from master.estimation.estimator import Estimator
from master.estimation.offline import Estimates, cell_voltages, estimate

_DEFAULT_STD = 0.1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", type=Path, metavar="LOG")
    add("--cell", required=True, metavar="CELL.toml", help="a cell file, or a built-in cell")
    add("--initial-soc", type=flags.within(0, 1), metavar="X", help="default: from the first voltage")
    add("--initial-soc-std", type=flags.within(0, 1), metavar="S", help="its standard deviation (default: 0.1)")
    add("--capacity-ah", type=flags.within(1e-6, 2000), metavar="Q", help="scale the model to this size")
    add("--method", choices=("kalman", "counting", "gain"), default="kalman", help="default: kalman")
    add("--plot", type=Path, metavar="F", help="draw the estimates, as .png, .svg or .pdf")
    add("-o", "--output", type=Path, required=True, metavar="F")
    flags.add_json(parser)
    add_log_flags(parser)


def run(args: argparse.Namespace) -> int:
    if args.initial_soc is None and args.initial_soc_std is not None:
        raise InputError("--initial-soc-std needs --initial-soc")
    refuse_overwriting([args.output, args.plot], [args.log, Path(args.cell)])
    check_plot(args.plot)
    model, log = load_cell(args.cell).resized(args.capacity_ah), read_log(args.log, log_options(args))
    lowest_v, highest_v, typical_v = model.ocv_v[0], model.ocv_v[-1], float(np.nanmedian(cell_voltages(log)))
    if not lowest_v - 0.5 < typical_v < highest_v + 0.3:
        raise InputError(
            f"{args.log}: is at about {typical_v:.2f} V, but {args.cell} spans {lowest_v:.2f} to {highest_v:.2f} V"
        )
    if (typical_a := float(np.median(np.abs(log.current_a)))) > 30 * model.capacity_ah:
        raise InputError(
            f"{args.log}: carries {typical_a:.3g} A, too much for {model.capacity_ah:.3g} Ah. Scale the model "
            "with --capacity-ah."
        )
    std = _DEFAULT_STD if args.initial_soc_std is None else args.initial_soc_std
    start = None if args.initial_soc is None else (args.initial_soc, std)

    with writing(args.output) as file, progress_bar("estimating", len(log.time_s)) as show_progress:
        estimates, estimator = estimate(log, model, args.method, start, show_progress)
        columns = _columns(estimates)
        file.write(",".join(("time_s", *columns)) + "\n")
        form = "%r" + ",%.6g" * len(columns) + "\n"
        rows = zip(log.time_s.tolist(), *(column.tolist() for column in columns.values()), strict=True)
        file.writelines((form % row).replace("nan", "") for row in rows)
    if args.plot:
        plot_estimate(args.plot, log, estimates)
    cells = _last_state(estimator)
    print(json.dumps({"rows": len(log.time_s), "cells": cells}) if args.json else "\n".join(map(_line, cells)))
    return 0


def _columns(estimates: Estimates) -> dict[str, Floats]:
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


def _last_state(estimator: Estimator) -> list[dict[str, Any]]:
    values = {name: getattr(estimator, name) for name in Estimates._fields}
    values |= {"soh": estimator.health, "remaining_cycles": estimator.life.remaining_cycles(estimator.health)}
    return [{"cell": n + 1} | {key: known(row[n], 6) for key, row in values.items()} for n in range(len(estimator.soc))]


def _line(cell: dict[str, Any]) -> str:
    left = "" if cell["remaining_cycles"] is None else f", {cell['remaining_cycles']:.0f} cycles to end of life"
    return (
        f"cell {cell['cell']} ends at SOC {amount(cell['soc'], '.3f')} ± {amount(cell['soc_std'], '.3f')}, "
        f"{cell['capacity_ah']:.4g} ± {cell['capacity_std_ah']:.2g} Ah (SOH {cell['soh']:.1%}), "
        f"{cell['resistance_ohm'] * 1000:.3g} mΩ{left}"
    )
