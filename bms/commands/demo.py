import argparse
import asyncio
import math
import sys
import tempfile
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from battery.arrays import known
from battery.config.loading import DEFAULT_PRESET, preset_names
from battery.errors import RunError
from bms.commands.common import flags
from bms.commands.common.gateway_flags import add_sunspec, check_sunspec, gateway_words
from bms.commands.common.overrides import parse_overrides
from bms.runtime.process import STOP_SIGNALS
from bms.runtime.rig import Rig
from bms.runtime.run_dir import claim, run_dir
from bms.views.demo import Show, demo_view
from bms.views.summary import report
from bus.budget import load_runnable_pack
from sim.fault_kinds import MAX_DURATION_S
from sim.story import sequel, story

_REFRESH_S = 0.25


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--pack", help=f"{flags.PACK_HELP} (default: traction-96)")
    source.add_argument("--scenario", type=Path, help="play this scenario file in place of the built-in story")
    add("--duration", type=flags.within(0.1, 1e8), metavar="S", help="seconds (default: 60, or the scenario's)")
    add("--endless", action="store_true", help="go on until Ctrl-C, unless --duration or --json is given")
    served = "where the dashboard is served (default: a free port of 127.0.0.1)"
    add("--listen", type=flags.address, default="127.0.0.1:0", metavar="HOST:PORT", help=served)
    add("--run-dir", type=Path, metavar="DIR", help="where the processes meet (default: a new folder)")
    flags.add_overrides(parser)
    flags.add_json(parser)
    add_sunspec(parser)


def run(args: argparse.Namespace) -> int:
    check_sunspec(args)
    overrides = parse_overrides(args.set)
    endless = args.endless and not (args.duration or args.json)
    with tempfile.TemporaryDirectory(prefix="bms-") as scratch:
        path = args.scenario or Path(scratch, "story.toml")
        if not args.scenario:
            name = args.pack or DEFAULT_PRESET
            pack = load_runnable_pack(name, overrides)
            text = story(name if name in preset_names() else str(Path(name).resolve()), pack)
            path.write_text(text + (sequel(pack) if endless else ""), encoding="utf-8")
        folder = run_dir(args.run_dir or Path(scratch))
        claim(folder, "demo")
        duration_s = MAX_DURATION_S if endless else args.duration
        listen = None if args.json and not args.sunspec else args.listen
        rig = Rig(path, folder, overrides, duration_s, listen, gateway_words(args, add_sunspec))
        summary = asyncio.run(_demonstrate(rig, args.json))
    return report(summary, args.json, with_events=False) if summary else 1


async def _demonstrate(rig: Rig, quiet: bool) -> dict[str, Any] | None:
    """None if it was stopped before the plant ran."""
    stop, duration_s = asyncio.Event(), rig.scenario.file.duration_s
    for number in STOP_SIGNALS:
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    with demo_view(duration_s if duration_s < MAX_DURATION_S else None, rig.folder, quiet) as show:
        async with rig:
            await rig.start(stop)
            for note in rig.notes:
                print(note, file=sys.stderr, flush=True)
            soc_error = await _play(rig, stop, show)
    if rig.summary is None and not stop.is_set():
        raise RunError("the plant process gave no summary")
    events = [event for event in _events(rig) if event["time_s"] <= duration_s]
    return rig.summary and rig.summary | {"events": events, "soc_error_max": known(soc_error)}


async def _play(rig: Rig, stop: asyncio.Event, show: Show) -> float:
    """Gives the scenario's commands and keeps the view fresh. Returns the worst SOC error seen."""
    loop, duration_s, soc_error = asyncio.get_running_loop(), rig.scenario.file.duration_s, math.nan
    commands = deque(sorted(rig.scenario.file.command, key=lambda command: command.at_s))
    while not stop.is_set() and (time_s := loop.time() - rig.started_s) < duration_s + _REFRESH_S:
        rig.check(("plant",))  # any other process may be killed, to see what the pack does then
        status = None
        with suppress(RunError):
            while commands and commands[0].at_s <= time_s:
                await rig.ask({"ask": "command", **commands[0].command._asdict()})
                commands.popleft()
            status = await rig.ask({"ask": "status"})
            believed = np.array([soc for module in status["modules"] for soc in module["cells_soc"]], dtype=float)
            true_soc = rig.harness.true_soc[rig.scenario.pack.layout.cell_rows.real]
            soc_error = float(np.fmax(soc_error, np.fmax.reduce(np.abs(believed - true_soc))))
        show(min(time_s, duration_s), status, _events(rig), rig.dashboard)
        next_s = min(_REFRESH_S, commands[0].at_s - time_s) if commands and status else _REFRESH_S
        with suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), next_s)
    return soc_error


def _events(rig: Rig) -> list[dict[str, Any]]:
    timed = (event | {"time_s": round(max(0.0, event["time_s"] - rig.started_s), 3)} for event in rig.events)
    return sorted(timed, key=lambda event: event["time_s"])
