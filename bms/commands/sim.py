import argparse
import heapq
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import repeat
from operator import itemgetter
from pathlib import Path

from bms.commands.common import flags
from bms.commands.common.files import refuse_overwriting, writing
from bms.commands.common.overrides import parse_overrides
from bms.views.progress import progress_bar
from bms.views.summary import report
from sim.recording import csv_line, sample, write_candump
from sim.scenario import load_scenario
from sim.simulation import Simulation
from sim.studies.reports import run_page
from sim.studies.trace import Trace, sample_times, times_every


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", type=Path, metavar="SCENARIO")
    add("--csv", type=Path, metavar="F", help="write the pack's readings over time")
    add("--csv-period", type=flags.within(0.02, 1e6), metavar="S", help="seconds between rows (default: 1)")
    add("--report", type=Path, metavar="F.html", help="write one self-contained page with plots")
    add("--can-log", type=Path, metavar="F", help="write every frame, as `candump -L` does")
    flags.add_overrides(parser)
    flags.add_json(parser)


def run(args: argparse.Namespace) -> int:
    scenario = load_scenario(args.scenario, parse_overrides(args.set))
    profiles = [args.scenario.parent / name for name in scenario.profiles]
    refuse_overwriting([args.csv, args.can_log, args.report], [args.scenario, Path(scenario.file.pack), *profiles])
    duration_s, period_s = scenario.file.duration_s, args.csv_period or scenario.pack.clock.real_s(1)
    with ExitStack() as stack:
        table = stack.enter_context(writing(args.csv)) if args.csv else None
        page = stack.enter_context(writing(args.report)) if args.report else None
        tap = partial(write_candump, stack.enter_context(writing(args.can_log))) if args.can_log else None
        show_progress = stack.enter_context(progress_bar("simulating", duration_s))
        simulation = Simulation(scenario, tap)
        trace = Trace(duration_s, sample(simulation))
        chores: list[tuple[Iterator[float], Callable[[], object]]] = [
            (times_every(period_s, duration_s), lambda: show_progress(simulation.time_s))
        ]
        if table:
            table.write(",".join(sample(simulation)) + "\n")
            chores.append((times_every(period_s, duration_s), lambda: table.write(csv_line(sample(simulation)))))
        if page:
            chores.append((sample_times(scenario), lambda: trace.add(simulation.time_s, sample(simulation))))
        for time_s, chore in heapq.merge(*(zip(times, repeat(chore)) for times, chore in chores), key=itemgetter(0)):
            simulation.run_until(time_s)
            chore()
        summary = simulation.summary()
        if page:
            page.write(run_page(args.scenario.name, summary, trace))
    return report(summary, args.json)
