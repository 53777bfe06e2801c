import argparse
import json
from typing import Any

from bms.commands.common import flags
from bms.runtime.run_dir import run_dir
from master.runtime.control_client import ask


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--cells", action="store_true", help="also show every cell")
    add("--frames", action="store_true", help="show each message's health instead")
    add("--health", action="store_true", help="only check that it hears every node and current sensor")
    flags.add_run_dir(parser)
    flags.add_json(parser)


def run(args: argparse.Namespace) -> int:
    folder = run_dir(args.run_dir, create=False)
    if args.health:
        return _health(ask(folder, {"ask": "status"}), args.json)
    reply = ask(folder, {"ask": "frames" if args.frames else "status"})
    if args.json:
        print(json.dumps(reply))
    else:
        _show(reply, args)
    return 0


def _health(status: dict[str, Any], as_json: bool) -> int:
    """An open or faulty pack is healthy: the system is doing its job for as long as it sees everything."""
    unheard = [f"module {module['module']}" for module in status["modules"] if not module["heard"]]
    unheard += [f"the current of string {row['string']}" for row in status["strings"] if row["current_a"] is None]
    if as_json:
        print(json.dumps({"healthy": not unheard, "unheard": unheard, "connected": status["connected"]}))
    elif unheard:
        print(f"not heard: {', '.join(unheard)}")
    else:
        print(f"healthy, {'connected' if status['connected'] else 'not connected'}")
    return 1 if unheard else 0


def _show(reply: dict[str, Any], args: argparse.Namespace) -> None:
    # Imported late, since a health check runs every few seconds and these would be most of its cost.
    from bms.views.console import console
    from bms.views.status import cells_view, counts_view, status_view

    if args.frames:
        console().print(counts_view("message", reply["frames"]), "", counts_view("channel", reply["links"]))
    else:
        console().print(status_view(reply), *(cells_view(reply) if args.cells else ()))
