import argparse
import asyncio
import os
import traceback
from collections.abc import Callable, Coroutine
from functools import partial
from pathlib import Path
from typing import Any

import structlog

from battery.errors import InputError, RunError
from bms.commands.common import flags
from bms.commands.common.gateway_flags import add_gateway, check_sunspec
from bms.commands.common.mqtt_flags import mqtt_settings
from bms.runtime.process import run_process
from bms.runtime.run_dir import claim, run_dir, state_dir
from bus.pacing import keep_time
from master.gateway.history import DEFAULT_MAX_BYTES, History
from master.gateway.source import Source
from master.gateway.web.server import WebSettings, serve
from master.gateway.web.tokens import find_token

_BEAT_S = 0.2

Part = Callable[[], Coroutine[Any, Any, None]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--run-dir", type=Path, metavar="DIR", help="the master's (default: as for `bms status`)")
    kept = "its files go in `gateway` under this (default: $STATE_DIRECTORY, or ~/.local/state/modular-bms)"
    add("--state-dir", type=Path, metavar="DIR", help=kept)
    flags.add_process(parser)
    add("--demo", action="store_true", help="offer buttons that inject faults into a simulated pack")
    add_gateway(parser)


def run(args: argparse.Namespace) -> int:
    check_sunspec(args)
    source, folder = Source(run_dir(args.run_dir, create=False)), state_dir(args.state_dir) / "gateway"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be the gateway's folder: {error.strerror}") from None
    claim(folder, "gateway")

    parts: dict[str, Part] = {"source": source.run}
    max_bytes = round(args.history_mb * 1e6) if args.history_mb else DEFAULT_MAX_BYTES
    history = None if args.no_history else History(folder, max_bytes)
    if history:
        parts["history"] = partial(history.run, source)
    if args.mqtt:
        from master.gateway.mqtt.bridge import run_mqtt

        parts["mqtt"] = partial(run_mqtt, source, mqtt_settings(args), folder)
    if args.sunspec:
        from master.gateway.sunspec.server import Server, listen

        parts["sunspec"] = Server(listen(*args.sunspec), source, args.sunspec_writes).run
    token = find_token(args.token_file, os.environ, folder)
    web = WebSettings(args.listen[0], args.listen[1], token, tuple(args.allow_host), args.demo)
    parts["web"] = partial(serve, web, source, history)

    run_process(args, "gateway", partial(_run_parts, parts))
    return 0


async def _run_parts(parts: dict[str, Part], stop: asyncio.Event) -> None:
    """Each part runs until it is cancelled. One that ends takes the process with it, for a supervisor to restart."""
    tasks = [asyncio.create_task(part(), name=name) for name, part in parts.items()]

    def goes_on(_now_s: float) -> bool:
        if stop.is_set():
            return False
        for task in filter(asyncio.Task.done, tasks):
            if isinstance(error := task.exception(), InputError | RunError):
                raise error
            structlog.get_logger().error("part_failed", part=task.get_name(), trace=_trace(error))
            raise RunError(f"the gateway's {task.get_name()} part failed: {error!r}")
        return True

    try:
        await keep_time(_BEAT_S, goes_on)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def _trace(error: BaseException | None) -> str:
    return "".join(traceback.format_exception(error)) if error else "it returned"
