import argparse
import json
import sys
from pathlib import Path

from battery.errors import InputError
from battery.lab.fitting.fit import fit_cell
from battery.lab.fitting.preparing import COLDEST_C, HOTTEST_C, check_starts, prepare
from battery.lab.logs import read_log, warn_of_corrections
from battery.model.cell_file import cell_text
from bms._api.fitting import MAX_LOGS, one_for_each, report_of, report_text
from bms.commands.common import flags
from bms.commands.common.files import refuse_overwriting, writing
from bms.commands.common.log_flags import add_log_flags, log_options
from bms.views.plots import check_plot, plot_fit
from bms.views.progress import progress_bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("logs", type=Path, nargs="+", metavar="LOG")
    add("--capacity-ah", type=flags.within(1e-6, 2000), required=True, metavar="Q", help="what SOC is a share of")
    starts = "where the logs start if not full: once for all, or once for each"
    add("--initial-soc", type=flags.within(0, 1), action="append", metavar="X", help=starts)
    unlogged = "the temperature of logs that have none (default: 25): once for all, or once for each"
    add("--temperature-c", type=flags.within(COLDEST_C, HOTTEST_C), action="append", metavar="T", help=unlogged)
    add("--pairs", type=int, choices=(1, 2, 3), help="RC pairs (default: as many as the data support)")
    add("--plot", type=Path, metavar="F", help="draw measured against modelled, as .png, .svg or .pdf")
    add("-o", "--output", type=Path, required=True, metavar="F")
    flags.add_json(parser)
    add_log_flags(parser)


def run(args: argparse.Namespace) -> int:
    if len(args.logs) > MAX_LOGS:
        raise InputError(f"give at most {MAX_LOGS} logs")
    starts = one_for_each("--initial-soc", args.initial_soc, len(args.logs))
    temperatures_c = one_for_each("--temperature-c", args.temperature_c, len(args.logs))
    refuse_overwriting([args.output, args.plot], args.logs)
    check_plot(args.plot)
    tests = []
    for path, start, celsius in zip(args.logs, starts, temperatures_c, strict=True):
        log = read_log(path, log_options(args))
        warn_of_corrections(path, log.notes)
        tests.append(prepare(str(path), log, args.capacity_ah, start, celsius))
    check_starts(tests)
    with writing(args.output) as file, progress_bar("fitting", 1) as show_progress:
        fit = fit_cell(tests, args.capacity_ah, args.pairs, show_progress)
        report = report_of(tests, fit)
        file.write(cell_text(fit.model, report_text(report)))
    if args.plot:
        plot_fit(args.plot, tests, fit)
    for warning in report["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)
    print(json.dumps(report) if args.json else f"{report_text(report)}\nWrote {args.output}.")
    return 0
