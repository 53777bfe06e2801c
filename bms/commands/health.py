import argparse
import json
import os
from functools import partial
from pathlib import Path
from typing import Any

from battery.errors import InputError
from battery.lab.logs import LogOptions
from battery.model.cell_file import cell_text
from battery.workers import check_workers, results_of
from bms._api.health import chemistry_named, examine, history_in
from bms.commands.common import flags
from bms.commands.common.files import refuse_overwriting, writing
from bms.commands.common.log_flags import add_log_flags, log_options
from bms.starting.chemistries import NAMES
from bms.views import health_page
from bms.views.health import cell_file_heading, fleet_text, pack_text
from bms.views.progress import progress_bar
from master.health.assessment import gravity
from master.health.offline import Told

Json = dict[str, Any]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    logs = "one pack's logs, or its gateway's state folder; or a folder with a file or a folder for each pack"
    add("logs", type=Path, nargs="+", metavar="LOG", help=logs)
    add("--capacity-ah", type=flags.within(1e-6, 5000), metavar="Q", help="the nameplate's, of one series cell")
    add("--chemistry", metavar="C", help=f"{NAMES} (default: found from the voltages)")
    from_day = "leave out the days before, as after a repair; the log's first day is 1"
    add("--from-day", type=flags.within(1, 100_000), default=1.0, metavar="N", help=from_day)
    add("--report", type=Path, metavar="F.html", help="write one page, with the evidence for each finding")
    add("--save-cell", type=Path, metavar="CELL.toml", help="write the learned model as a cell file")
    flags.add_workers(parser)
    flags.add_json(parser)
    add_log_flags(parser)


def run(args: argparse.Namespace) -> int:
    check_workers(args.jobs, args.scheduler)
    told, options = Told(args.capacity_ah, chemistry_named(args.chemistry), args.from_day), log_options(args)
    folders = [path for path in args.logs if path.is_dir() and not history_in(path)]
    if folders or args.scheduler or (len(args.logs) > 1 and all(path.is_dir() for path in args.logs)):
        return _of_a_fleet(args, told, options)
    refuse_overwriting([args.report, args.save_cell], [history_in(path) or path for path in args.logs])
    with progress_bar("reading", 1) as show_progress:
        assessed, monitor = examine(args.logs, told, options, show_progress)
    name = args.logs[0].resolve().name + (f" and {len(args.logs) - 1} more" if len(args.logs) > 1 else "")
    print(json.dumps(assessed) if args.json else pack_text(assessed))
    if args.report:
        with writing(args.report) as file:
            file.write(health_page.of_a_pack(name, assessed, monitor))
    if args.save_cell:
        if not (monitor.model and assessed["capacity_ah"] and assessed["resistance_ohm"]):
            raise InputError(f"{args.save_cell}: not written, since the data do not show both capacity and resistance")
        with writing(args.save_cell) as file:
            file.write(cell_text(monitor.model.as_cell(), cell_file_heading(name, assessed)))
    return 0


def _of_a_fleet(args: argparse.Namespace, told: Told, options: LogOptions) -> int:
    if args.save_cell:
        raise InputError("--save-cell is for one pack's logs, on this computer")
    packs = _packs_in(args.logs, args.report)
    refuse_overwriting([args.report], [path for _, paths in packs for path in paths])
    work = partial(_examined, told=told, options=options, draws=args.report is not None)
    jobs = None if args.scheduler else min(args.jobs or os.cpu_count() or 1, len(packs))
    results = []
    with progress_bar("packs", len(packs)) as show_progress:
        for result in results_of(work, packs, jobs, args.scheduler):
            results.append(result)
            show_progress(len(results))
    unread = [pack for pack, _ in results if "error" in pack]
    ranked = sorted((result for result in results if "error" not in result[0]), key=lambda result: gravity(result[0]))
    fleet = {"packs": [pack for pack, _ in ranked], "unread": unread}
    print(json.dumps(fleet) if args.json else fleet_text(fleet))
    if args.report:
        with writing(args.report) as file:
            file.write(health_page.of_a_fleet(fleet, [drawn for _, drawn in ranked]))
    return 2 if not ranked else 1 if unread else 0


def _packs_in(given: list[Path], report: Path | None) -> list[tuple[str, list[Path]]]:
    """Each pack's name and files. The paths are absolute, for workers that run elsewhere."""

    def entries(folder: Path) -> list[Path]:
        found = (path for path in folder.iterdir() if not path.name.startswith("."))
        return sorted(path for path in found if report is None or path.resolve() != report.resolve())

    def files_of(pack: Path) -> list[Path]:
        if not pack.is_dir() or history_in(pack):
            return [pack.absolute()]
        return [file for path in entries(pack) for file in files_of(path)]

    if not any(path.is_dir() for path in given):
        return [(given[0].name, [path.absolute() for path in given])]
    is_one_folder = len(given) == 1 and not history_in(given[0])
    if not (packs := entries(given[0]) if is_one_folder else given):
        raise InputError(f"{given[0]}: is an empty folder")
    return [(pack.name if is_one_folder else str(pack), files_of(pack)) for pack in packs]


def _examined(pack: tuple[str, list[Path]], told: Told, options: LogOptions, draws: bool) -> tuple[Json, str]:
    """With its part of the report. One pack that cannot be read does not cost the others."""
    name, paths = pack
    try:
        if not paths:
            raise InputError(f"{name}: is an empty folder")
        assessed, monitor = examine(paths, told, options)
    except InputError as error:
        return {"pack": name, "error": str(error)}, ""
    return {"pack": name} | assessed, health_page.findings(assessed, monitor) if draws else ""
