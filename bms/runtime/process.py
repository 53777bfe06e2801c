"""What every long-running process shares: its log, its signals, its supervisor and its CAN links."""

import argparse
import asyncio
import contextlib
import gc
import os
import signal
import threading
from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

import structlog

from battery.config.channel import Channel
from battery.config.pack import Pack
from bms.runtime.logging import logging_to_stderr
from bms.runtime.supervision import Supervision
from bus.link import CanLink
from bus.pacing import ControlEventLoop, after_beat

Result = TypeVar("Result")
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def run_process(args: argparse.Namespace, name: str, main: Callable[[asyncio.Event], Awaitable[Result]]) -> Result:
    """`main` is given an event that a signal sets, and stops in its own orderly way."""

    async def supervised() -> Result:
        loop, stop = asyncio.get_running_loop(), asyncio.Event()

        def begin_stopping() -> None:
            supervision.stopping()
            stop.set()

        after_beat.set(supervision.stepped)
        for number in STOP_SIGNALS:
            loop.add_signal_handler(number, begin_stopping)
        if args.stop_on_eof:
            threading.Thread(target=_wait_for_eof, args=(loop, begin_stopping), daemon=True).start()
        return await main(stop)

    gc.freeze()  # a full collection over everything imported would stall a control step
    with contextlib.closing(Supervision(os.environ)) as supervision, logging_to_stderr(args.log, name):
        structlog.get_logger().info("started", pid=os.getpid())
        with asyncio.Runner(loop_factory=ControlEventLoop) as runner:
            result = runner.run(supervised())
        structlog.get_logger().info("stopped")
    return result


def open_link(pack: Pack, channel: Channel, ids: Sequence[int] | None) -> contextlib.closing[CanLink]:
    return contextlib.closing(CanLink(channel, ids, pack.clock.real_s(pack.timing.silence_s)))


def _wait_for_eof(loop: asyncio.AbstractEventLoop, stop: Callable[[], None]) -> None:
    with contextlib.suppress(OSError, RuntimeError):
        while os.read(0, 4096):
            pass
        loop.call_soon_threadsafe(stop)
