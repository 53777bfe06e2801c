import argparse
import json
from pathlib import Path
from typing import Any

from battery.errors import InputError
from battery.workers import check_workers
from bms.commands.common import flags
from bms.commands.common.files import writing
from bms.views.progress import progress_bar
from sim.campaign.generate import PAIRS, STAGES
from sim.campaign.run import Hunt, hunt_all

_MOST_SAVED = 100
_NEAREST_SHOWN, _MISSED_SHOWN = 5, 6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--seeds", type=flags.within(1, 1e7, int), required=True, metavar="N", help="how many")
    add("--first-seed", type=flags.within(0, 1e15, int), default=0, metavar="K", help="default: 0")
    flags.add_workers(parser)
    saved = "where a failing run is saved as a scenario file (default: %(default)s)"
    add("--failures", type=Path, default=Path("campaign-failures"), metavar="DIR", help=saved)
    flags.add_json(parser)


def run(args: argparse.Namespace) -> int:
    if args.failures.exists() and not args.failures.is_dir():
        raise InputError(f"{args.failures}: is not a folder, so failing scenarios could not be saved in it")
    check_workers(args.jobs, args.scheduler)
    tally, seeds = _Tally(args), range(args.first_seed, args.first_seed + args.seeds)
    with progress_bar("campaign", args.seeds) as show_progress:
        for done, found in enumerate(hunt_all(seeds, args.jobs, args.scheduler), 1):
            tally.add(found)
            show_progress(done)
    print(json.dumps(tally.as_dict()) if args.json else tally.as_text())
    return 1 if tally.violations else 0


class _Tally:
    def __init__(self, args: argparse.Namespace) -> None:
        self._runs, self._folder = args.seeds, args.failures
        self._faults = self._failed = self._simulations = 0
        self._struck: set[tuple[str, str]] = set()
        self._nearest: dict[str, tuple[float, int]] = {}  # by allowance, the most used and by which seed
        self.violations: list[dict[str, Any]] = []

    def add(self, found: Hunt) -> None:
        outcome, path = found.outcome, None
        self._faults, self._simulations = self._faults + outcome.faults, self._simulations + found.simulations
        self._failed += bool(outcome.violations)
        self._struck |= found.struck
        for name, share in found.used.items():
            self._nearest[name] = max((share, outcome.seed), self._nearest.get(name, (0.0, 0)))
        if found.scenario and self._failed <= _MOST_SAVED:
            self._folder.mkdir(parents=True, exist_ok=True)
            with writing(path := self._folder / f"seed-{outcome.seed}.toml") as file:
                file.write(found.scenario)
        self.violations += [
            {"seed": outcome.seed, "scenario": path and str(path), **violation} for violation in outcome.violations[:10]
        ]

    def as_dict(self) -> dict[str, Any]:
        return {
            "runs": self._runs,
            "simulations": self._simulations,
            "faults_injected": self._faults,
            "violations": self.violations,
            "reached": self._pairs(reached=True),
            "not_reached": self._pairs(reached=False),
            "nearest": [
                {"name": name, "allowance_used": share, "seed": seed}
                for name, (share, seed) in sorted(self._nearest.items(), key=lambda item: (-item[1][0], item[0]))
            ],
        }

    def as_text(self) -> str:
        report = self.as_dict()
        lines = [f"{'stage':<10} {'faults':>6}  not reached"]
        for stage in STAGES:
            missed = report["not_reached"][stage]
            more = f" and {len(missed) - _MISSED_SHOWN} more" if len(missed) > _MISSED_SHOWN else ""
            lines.append(f"{stage:<10} {len(report['reached'][stage]):>6}  {', '.join(missed[:_MISSED_SHOWN])}{more}")
        lines += [f"{len(self._struck)} of {len(PAIRS)} pairs of stage and fault reached", "", "nearest misses:"]
        lines += [
            f"  {miss['name']}: {miss['allowance_used']:.0%} of its allowance, seed {miss['seed']}"
            for miss in [miss for miss in report["nearest"] if miss["allowance_used"] < 1][:_NEAREST_SHOWN]
        ]
        lines.append("")
        for found in self.violations[:_MOST_SAVED]:
            where = f"; see bms sim {found['scenario']}" if found["scenario"] else ""
            lines.append(f"seed {found['seed']} at {found['time_s']:.2f} s: {found['name']}{where}")
        lines.append(f"{self._runs} runs, {self._faults} faults injected, {self._failed} run(s) with a violation")
        return "\n".join(line.rstrip() for line in lines)

    def _pairs(self, reached: bool) -> dict[str, list[str]]:
        pairs = [pair for pair in PAIRS if (pair in self._struck) == reached]
        return {stage: [kind for other, kind in pairs if other == stage] for stage in STAGES}
