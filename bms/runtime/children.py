"""`bms` commands as child processes. Each stops when its standard input closes, so none outlives its parent."""

import asyncio
import json
import signal
import sys
from asyncio.subprocess import DEVNULL, PIPE, Process
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from battery.config.pack import Pack

START_TIMEOUT_S = 120.0
_STOP_TIMEOUT_S = 10.0
_MAX_LINE_BYTES = 1_000_000


async def spawn(words: Sequence[str], environment: Mapping[str, str], keep_output: bool = False) -> Process:
    return await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", "bms", *words, "--log=json", "--stop-on-eof"),
        stdin=PIPE,
        stdout=PIPE if keep_output else DEVNULL,
        stderr=PIPE,
        env=environment,
        limit=_MAX_LINE_BYTES,
        start_new_session=True,  # Ctrl-C reaches only the parent, which then stops its children in order
    )


async def log_of(process: Process) -> AsyncIterator[dict[str, Any] | str]:
    """Its log's entries, and as text its other lines, such as the error with which it ends."""
    assert process.stderr
    async for line in process.stderr:
        try:
            entry = json.loads(line)
        except ValueError:
            entry = None
        yield entry if isinstance(entry, dict) and "event" in entry else line.decode(errors="replace").rstrip()


def stop_timeout_s(pack: Pack) -> float:
    """The master waits for the current to fall before it opens."""
    return _STOP_TIMEOUT_S + pack.clock.real_s(pack.stop_timeout_s)


async def stop_together(processes: Iterable[Process], timeout_s: float) -> None:
    running = list(processes)
    for process in running:
        with suppress(ProcessLookupError):
            process.terminate()
            process.send_signal(signal.SIGCONT)
    for process in running:
        try:
            await asyncio.wait_for(process.wait(), timeout_s)
        except TimeoutError:
            process.kill()
            await process.wait()


def virtual_bus_flags(pack: Pack, port: int) -> list[str]:
    """They move every channel to the virtual bus at `port`: simulated frames must not reach a real pack's bus."""
    channels = {"bus": "pack", "inverter": "inverter"} | ({"stock_monitors": "modules"} if pack.stock_monitors else {})
    return [
        f"--set={table}.{setting}"
        for table, channel in channels.items()
        for setting in ("interface=socketcand", f"channel={channel}", f"options={{port={port}}}")
    ]
