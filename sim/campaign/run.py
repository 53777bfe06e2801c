"""Running a campaign on every core of this machine, or on a Dask cluster. A seed gives the same outcome on either."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from battery.workers import results_of
from sim.campaign.generate import generate
from sim.campaign.shrink import shrink
from sim.campaign.steer import steer
from sim.campaign.trial import as_file, try_scenario


class Outcome(NamedTuple):
    seed: int
    faults: int
    violations: list[dict[str, Any]]


class Hunt(NamedTuple):
    """All that came of one seed."""

    outcome: Outcome
    simulations: int
    struck: set[tuple[str, str]]
    used: dict[str, float]
    scenario: str | None  # the smallest file that shows the first violation


def hunt(seed: int, overrides: Mapping[str, Any] | None = None, shrinks: bool = True) -> Hunt:
    run = partial(try_scenario, overrides=overrides)
    trials = steer(run(generate(seed)), run)
    last, used = trials[-1], dict[str, float]()
    for trial in trials:
        used |= {name: max(share, used.get(name, 0.0)) for name, share in trial.used.items()}
    if last.violations and shrinks:
        last = shrink(last, run)
    outcome = Outcome(seed, len(trials[0].tables["fault"]), last.violations)
    struck = set[tuple[str, str]]().union(*(trial.struck for trial in trials))
    return Hunt(outcome, len(trials), struck, used, as_file(last.tables) if last.violations else None)


def hunt_all(seeds: range, jobs: int | None = None, scheduler: str | None = None) -> Iterator[Hunt]:
    """In the order of the seeds."""
    return results_of(hunt, seeds, jobs, scheduler)


def run_seed(seed: int, overrides: Mapping[str, Any] | None = None) -> Outcome:
    """The seed's own scenario, once."""
    trial = try_scenario(generate(seed), overrides)
    return Outcome(seed, len(trial.tables["fault"]), trial.violations)


def run_campaign(seeds: range, jobs: int | None = None) -> Iterator[Outcome]:
    """In the order of the seeds."""
    return (found.outcome for found in hunt_all(seeds, jobs))


def scenario_text(seed: int) -> str:
    """The scenario file that reproduces a seed with `bms sim`."""
    return as_file(generate(seed))
