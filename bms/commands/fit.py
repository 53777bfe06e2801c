import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

from battery.arrays import known
from battery.errors import InputError
from battery.lab.fitting.fit import Fit, fit_cell
from battery.lab.fitting.preparing import CellTest, check_starts, prepare
from battery.lab.logs import read_log
from battery.model.cell_file import cell_text
from bms.commands.common import flags
from bms.commands.common.files import refuse_overwriting, writing
from bms.commands.common.log_flags import add_log_flags, log_options
from bms.views.plots import check_plot, plot_fit
from bms.views.progress import progress_bar

MAX_LOGS = 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("logs", type=Path, nargs="+", metavar="LOG")
    add("--capacity-ah", type=flags.within(1e-6, 2000), required=True, metavar="Q", help="what SOC is a share of")
    starts = "where the logs start if not full: once for all, or once for each"
    add("--initial-soc", type=flags.within(0, 1), action="append", metavar="X", help=starts)
    add("--pairs", type=int, choices=(1, 2, 3), help="RC pairs (default: as many as the data support)")
    add("--plot", type=Path, metavar="F", help="draw measured against modelled, as .png, .svg or .pdf")
    add("-o", "--output", type=Path, required=True, metavar="F")
    flags.add_json(parser)
    add_log_flags(parser)


def run(args: argparse.Namespace) -> int:
    starts = args.initial_soc or [None]
    if len(starts) not in (1, len(args.logs)) or len(args.logs) > MAX_LOGS:
        raise InputError(f"give at most {MAX_LOGS} logs, and --initial-soc once for all or once for each of them")
    refuse_overwriting([args.output, args.plot], args.logs)
    check_plot(args.plot)
    logs = zip(args.logs, starts * len(args.logs), strict=False)
    tests = [prepare(str(path), read_log(path, log_options(args)), args.capacity_ah, start) for path, start in logs]
    check_starts(tests)
    with writing(args.output) as file, progress_bar("fitting", 1) as show_progress:
        fit = fit_cell(tests, args.capacity_ah, args.pairs, show_progress)
        report = _report(tests, fit)
        file.write(cell_text(fit.model, _text(report)))
    if args.plot:
        plot_fit(args.plot, tests, fit)
    print(json.dumps(report) if args.json else f"{_text(report)}\nWrote {args.output}.")
    return 0


def _report(tests: list[CellTest], fit: Fit) -> dict[str, Any]:
    model, logs = fit.model, []
    for test, modelled_v in zip(tests, fit.modelled_v, strict=True):
        errors_v = np.abs(test.voltage_v - modelled_v)[test.believed]
        sizes = {
            "rms_error_v": np.sqrt(np.mean(errors_v**2)),
            "median_error_v": np.median(errors_v),
            "max_error_v": errors_v.max(),
        }
        counts = {"rows": len(errors_v), "rows_left_out": int((~test.believed).sum())}
        logs.append({"log": Path(test.name).name, **counts, **{key: known(value, 5) for key, value in sizes.items()}})
    ohms = model.parameters(np.array([0.5]), np.array([25.0])).discharge_ohm[:, 0].tolist()
    pairs = [{"r_ohm": r, "tau_s": tau, "c_f": tau / r} for r, tau in zip(ohms[1:], model.tau_s.tolist(), strict=True)]
    return {
        "r0_ohm": ohms[0],
        "pairs": pairs,
        "lowest_soc": round(float(model.curve_soc[0]), 3),
        "usable_ah": model.capacity_ah * (1 - model.empty_soc) if model.cut_off_v else None,
        "logs": logs,
    }


def _text(report: dict[str, Any]) -> str:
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
    for log in report["logs"]:
        left_out = f", {log['rows_left_out']} left out" if log["rows_left_out"] else ""
        errors = (f"{log[f'{kind}_error_v'] * 1000:.1f} mV {kind}" for kind in ("median", "rms", "max"))
        lines.append(f"{ascii(log['log'])[1:-1]}: voltage error {', '.join(errors)} ({log['rows']} rows{left_out})")
    return "\n".join(lines)
