"""The same work for many items, on every core of this machine or on a Dask cluster."""

import multiprocessing
import signal
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from battery.errors import InputError, RunError

_CONNECTING_S = 10
_IN_FLIGHT = 2000
Item = TypeVar("Item")
Result = TypeVar("Result")


def check_workers(jobs: int | None, scheduler: str | None) -> None:
    if scheduler is not None and (jobs or not scheduler):
        raise InputError("--scheduler needs an address, and no --jobs: the cluster's workers do the work")


def results_of(
    work: Callable[[Item], Result], items: Iterable[Item], jobs: int | None, scheduler: str | None
) -> Iterator[Result]:
    """In the order of the items."""
    if scheduler:
        yield from _on_dask(work, items, scheduler)
        return
    ignore_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_IGN)
    with multiprocessing.get_context("spawn").Pool(jobs, ignore_ctrl_c) as pool:
        yield from pool.imap(work, items)


def _on_dask(work: Callable[[Item], Result], items: Iterable[Item], address: str) -> Iterator[Result]:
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
            waiting = iter(items)
            while batch := list(islice(waiting, _IN_FLIGHT)):
                # Not pure, or a cluster could answer from the results of other code.
                yield from (future.result() for future in client.map(work, batch, pure=False))
        except TimeoutError:
            raise RunError(f"--scheduler {address}: the cluster has no worker") from None
        except Exception as error:  # whatever a worker or the cluster raises arrives here
            cause = f"{type(error).__name__}: {error}"
            raise RunError(f"--scheduler {address}: {cause}. Has each worker this same modular-bms?") from None
