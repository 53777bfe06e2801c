import argparse
import json
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from bms.commands.common import flags
from bms.commands.common.files import refuse_overwriting, writing
from bms.commands.common.overrides import parse_overrides
from bms.views.events import place
from bms.views.progress import progress_bar
from sim.studies.comparison import load_entries, score
from sim.studies.reports import comparison_page, comparison_rows, cost_note
from sim.studies.workers import run_all, usable_cores

_MOST_VIOLATIONS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", type=Path, metavar="SCENARIO")
    overriding = "override a key of the pack file, in every strategy that does not set it"
    add("--set", action="append", default=[], metavar="KEY=VALUE", help=overriding)
    add("--report", type=Path, metavar="F.html", help="write one self-contained page with plots")
    add("--jobs", type=flags.within(1, 1024, int), metavar="N", help="runs at a time (default: one for each core)")
    flags.add_json(parser)


def run(args: argparse.Namespace) -> int:
    entries = load_entries(args.scenario, parse_overrides(args.set))
    scenario = entries[0].scenario
    profiles = [args.scenario.parent / name for name in scenario.profiles]
    refuse_overwriting([args.report], [args.scenario, Path(scenario.file.pack), *profiles])
    with ExitStack() as stack:
        page = stack.enter_context(writing(args.report)) if args.report else None
        show_progress = stack.enter_context(progress_bar("comparing", scenario.file.duration_s * len(entries)))
        outcomes = run_all(entries, page is not None, args.jobs or usable_cores(), show_progress)
        result = score(entries, outcomes)
        if page:
            page.write(comparison_page(args.scenario.name, result, outcomes))
    if args.json:
        print(json.dumps(result))
    else:
        _print(result)
    return 1 if any(row["violations"] for row in result["strategies"]) else 0


def _print(result: dict[str, Any]) -> None:
    print(f"{result['pack']} after {result['duration_s']:g} s, simulated:\n")
    rows = comparison_rows(result)
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    for name, *figures in rows:
        print(name.ljust(first), *(text.rjust(width) for text, width in zip(figures, widths, strict=True)), sep="  ")
    print(f"\n{cost_note(result)}")
    for row in result["strategies"]:
        for violation in row["violations"][:_MOST_VIOLATIONS]:
            print(f"{row['name']}: {violation['time_s']:.2f} s  {violation['name']}  {place(violation)}")
