import argparse
import json
from itertools import chain, pairwise
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from battery.arrays import Floats
from battery.errors import InputError
from battery.lab.logs import read_blocks, warn_of_corrections
from battery.model.cell_file import load_cell
from bms._api.estimating import check_suits, columns_of, last_state, start_of
from bms.commands.common import flags
from bms.commands.common.files import refuse_overwriting, writing
from bms.commands.common.log_flags import add_log_flags, log_options
from bms.views.estimate import estimate_text
from bms.views.plots import EstimatePlot, check_plot
from bms.views.progress import progress_bar
from master.estimation.estimator import Estimator
from master.estimation.offline import LogRun, cell_voltages
from master.health.offline import Examination, Told, rows_of
from master.health.rows import LEAST_NEIGHBOURS
from master.health.shapes import SOCS

_UNLIKE_V, _UNLIKE_CAPACITY = 0.04, 0.08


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
    model, start = load_cell(args.cell).resized(args.capacity_ah), start_of(args.initial_soc, args.initial_soc_std)
    notes: list[str] = []
    with writing(args.output) as file, progress_bar("estimating", 1) as show_progress:
        blocks = read_blocks([args.log], log_options(args), notes, show_progress)
        first = next(blocks)
        check_suits(str(args.log), first, args.cell, model)
        cells = cell_voltages(first).shape[1]
        estimation, drawn, rows = LogRun(model, cells, args.method, start), EstimatePlot(), 0
        examination = Examination(str(args.log), [cells], Told()) if cells >= LEAST_NEIGHBOURS else None
        for block in chain([first], blocks):
            estimates = estimation.feed(block)
            _write(file, block.time_s, columns_of(estimates), with_header=not rows)
            rows += len(block.time_s)
            if examination:
                examination.feed(rows_of(block))
            if args.plot:
                drawn.add(block, estimates)
    warn_of_corrections(args.log, notes)
    if args.plot:
        drawn.save(args.plot)
    report = {"rows": rows, "cells": last_state(estimation.estimator)} | _of_the_pack(examination, estimation.estimator)
    print(json.dumps(report) if args.json else estimate_text(report))
    return 0


def _write(file: TextIO, time_s: Floats, columns: dict[str, Floats], with_header: bool) -> None:
    """Only the SOCs change with every row. The rest is formatted once for each run of rows in which it stays."""
    if with_header:
        file.write(",".join(("time_s", *columns)) + "\n")
    is_soc = np.array([name.endswith("soc") for name in columns])
    table = np.column_stack(list(columns.values()))
    socs, rest = np.column_stack((time_s, table[:, is_soc])), np.nan_to_num(table[:, ~is_soc], nan=-1)
    starts = np.flatnonzero(np.r_[True, (rest[1:] != rest[:-1]).any(axis=1)]).tolist()
    template = "%%r" + "".join(",%%.6g" if changes else ",%.6g" for changes in is_soc) + "\n"
    for start, end in pairwise([*starts, len(table)]):
        form = template % tuple(table[start, ~is_soc].tolist())
        file.write("".join(form % tuple(row) for row in socs[start:end].tolist()).replace("nan", ""))


def _of_the_pack(examination: Examination | None, estimator: Estimator) -> dict[str, Any]:
    """The filter follows each cell alone. Which of them is failing shows only against the others."""
    if examination is None:
        return {}
    try:
        assessed = examination.result()
    except InputError as error:
        return {"warnings": [str(error)]}
    health = {key: assessed[key] for key in ("verdict", "advice", "findings", "capacity_ah", "capacity_std_ah")}
    learned, warnings = examination.monitor.model, []
    if learned and assessed["capacity_ah"]:
        if (apart_v := learned.distance_v(estimator.model.from_empty().ocv(SOCS))) > _UNLIKE_V:
            warnings.append(
                f"The cell model lies {apart_v * 1000:.0f} mV from this pack's own voltage curve, so its SOC and SOH "
                "are not to be trusted. `bms health LOG --save-cell CELL.toml` writes one that fits."
            )
        lost = np.array(assessed["per_cell"]["capacity_lost"]["values"], dtype=float)
        off = np.nan_to_num(np.abs(estimator.capacity_ah / np.median(estimator.capacity_ah) - (1 - lost)))
        if off.max() > _UNLIKE_CAPACITY:
            warnings.append(
                f"The filter's capacity of cell {off.argmax() + 1} is {off.max():.0%} from what its neighbours show. "
                "Gaps and slow sampling mislead it, so take each cell's health from `bms health`."
            )
    return {"health": health, "warnings": warnings}
