"""Running a comparison's strategies side by side, each in a process of its own."""

import multiprocessing
import os
import signal
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

from battery.config.timing import Every
from battery.errors import RunError
from sim.studies.comparison import Entry, Outcome, run_entry

_PROGRESS_PERIOD_S = 0.25


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_all(entries: Sequence[Entry], traced: bool, jobs: int, on_progress: Callable[[float], None]) -> list[Outcome]:
    """`on_progress` is given the simulated seconds of all strategies together."""
    done_s = [0.0] * len(entries)

    def advance(index: int, time_s: float) -> None:
        done_s[index] = time_s
        on_progress(sum(done_s))

    if min(jobs, len(entries)) == 1:
        return [run_entry(entry, traced, partial(advance, index)) for index, entry in enumerate(entries)]
    # A fork would copy the locks of the progress bar's thread in whatever state they are.
    context = multiprocessing.get_context("spawn")
    waiting = deque(range(len(entries)))
    running: dict[Connection, tuple[int, BaseProcess]] = {}
    outcomes: dict[int, Outcome] = {}
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                index, (receiver, sender) = waiting.popleft(), context.Pipe(duplex=False)
                worker = context.Process(target=_work, args=(entries[index], traced, sender), daemon=True)
                worker.start()
                sender.close()
                running[receiver] = (index, worker)
            ready = wait(running)
            for receiver in [each for each in running if each in ready]:
                index, process = running[receiver]
                try:
                    message = receiver.recv()
                except EOFError:
                    raise RunError(f"the run of {entries[index].strategy.name!r} ended without a result") from None
                if isinstance(message, Outcome):
                    outcomes[index] = message
                    process.join()
                    receiver.close()
                    del running[receiver]
                else:
                    advance(index, message)
    finally:
        for _, process in running.values():
            process.terminate()
            process.join()
    return [outcomes[index] for index in range(len(entries))]


def _work(entry: Entry, traced: bool, parent: Connection) -> None:
    """The parent answers Ctrl-C. Should it die, the next report of progress fails, and that ends this process too."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    due = Every(_PROGRESS_PERIOD_S, time.monotonic()).due
    with suppress(BrokenPipeError):
        parent.send(run_entry(entry, traced, lambda time_s: parent.send(time_s) if due(time.monotonic()) else None))
