import argparse
import json
from pathlib import Path
from typing import Any

from battery.errors import InputError
from battery.lab.logs import read_log
from battery.model.cell_file import load_cell
from bms._api.estimating import check_suits, columns_of, last_state, start_of
from bms.commands.common import flags
from bms.commands.common.files import refuse_overwriting, writing
from bms.commands.common.log_flags import add_log_flags, log_options
from bms.views.console import amount
from bms.views.plots import check_plot, plot_estimate
from bms.views.progress import progress_bar
from master.estimation.offline import estimate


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
    check_suits(str(args.log), log, args.cell, model)
    start = start_of(args.initial_soc, args.initial_soc_std)
    with writing(args.output) as file, progress_bar("estimating", len(log.time_s)) as show_progress:
        estimates, estimator = estimate(log, model, args.method, start, show_progress)
        columns = columns_of(estimates)
        file.write(",".join(("time_s", *columns)) + "\n")
        form = "%r" + ",%.6g" * len(columns) + "\n"
        rows = zip(log.time_s.tolist(), *(column.tolist() for column in columns.values()), strict=True)
        file.writelines((form % row).replace("nan", "") for row in rows)
    if args.plot:
        plot_estimate(args.plot, log, estimates)
    cells = last_state(estimator)
    print(json.dumps({"rows": len(log.time_s), "cells": cells}) if args.json else "\n".join(map(_line, cells)))
    return 0


def _line(cell: dict[str, Any]) -> str:
    left = "" if cell["remaining_cycles"] is None else f", {cell['remaining_cycles']:.0f} cycles to end of life"
    return (
        f"cell {cell['cell']} ends at SOC {amount(cell['soc'], '.3f')} ± {amount(cell['soc_std'], '.3f')}, "
        f"{cell['capacity_ah']:.4g} ± {cell['capacity_std_ah']:.2g} Ah (SOH {cell['soh']:.1%}), "
        f"{cell['resistance_ohm'] * 1000:.3g} mΩ{left}"
    )
