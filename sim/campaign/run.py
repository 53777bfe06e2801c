"""Running a campaign on every core of this machine, or on a Dask cluster. A seed gives the same outcome on either."""

import multiprocessing
import signal
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from battery.errors import InputError, RunError
from sim.campaign.generate import generate
from sim.campaign.shrink import shrink
from sim.campaign.steer import steer
from sim.campaign.trial import as_file, try_scenario

_CONNECTING_S = 10
_SEEDS_IN_FLIGHT = 2000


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
    if scheduler:
        yield from _on_dask(seeds, scheduler)
        return
    ignore_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_IGN)
    with multiprocessing.get_context("spawn").Pool(jobs, ignore_ctrl_c) as pool:
        yield from pool.imap(hunt, seeds)


def _on_dask(seeds: range, address: str) -> Iterator[Hunt]:
    try:
        from distributed import Client
        from distributed.comm.addressing import get_address_host_port
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install 'modular-bms[dask]'") from None
    try:
        get_address_host_port(address)
    except (ValueError, NotImplementedError) as error:
        raise InputError(f"--scheduler {address}: is no address such as tcp://HOST:8786 ({error})") from None
    try:
        client: Any = Client(address, timeout=_CONNECTING_S, set_as_default=False)  # type: ignore[no-untyped-call]
    except OSError:
        raise RunError(f"--scheduler {address}: no Dask scheduler answered in {_CONNECTING_S} s") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECTING_S)
            waiting = iter(seeds)
            while batch := list(islice(waiting, _SEEDS_IN_FLIGHT)):
                # Not pure, or a cluster could answer from the results of other code.
                yield from (future.result() for future in client.map(hunt, batch, pure=False))
        except TimeoutError:
            raise RunError(f"--scheduler {address}: the cluster has no worker") from None
        except Exception as error:  # whatever a worker or the cluster raises arrives here
            cause = f"{type(error).__name__}: {error}"
            raise RunError(f"--scheduler {address}: {cause}. Has each worker this same modular-bms?") from None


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
