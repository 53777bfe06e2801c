import argparse
import asyncio
import os
import time
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from battery.config.pack import Pack
from battery.errors import InputError, RunError
from bms.commands.common import flags
from bms.commands.common.overrides import parse_overrides
from bms.runtime.logging import log_event
from bms.runtime.process import open_link, run_process
from bms.runtime.run_dir import claim, run_dir
from bus.budget import load_runnable_pack
from bus.link import Link
from module_node.core import Node
from module_node.drivers.board import open_board
from module_node.drivers.monitor import open_monitor
from module_node.hardware import Board
from module_node.loop import run_node
from module_node.watch_only import WatchOnlyNode


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--id", type=int, required=True, metavar="N", help="the module, counting from 1")
    flags.add_pack(parser)
    flags.add_run_dir(parser)
    flags.add_board_modes(parser)
    flags.add_process(parser)


def run(args: argparse.Namespace) -> int:
    pack = load_runnable_pack(args.pack, parse_overrides(args.set))
    if not 1 <= args.id <= pack.layout.modules:
        raise InputError(f"--id is {args.id}, but {args.pack} has modules 1 to {pack.layout.modules}")
    folder, is_real = run_dir(args.run_dir), pack.node_board is not None and not args.simulated
    if is_real:
        claim(folder, f"module-{args.id}")

    async def main(stop: asyncio.Event) -> None:
        with ExitStack() as stack:
            link: Link = stack.enter_context(open_link(pack, pack.bus, Node(pack, args.id, 0.0).inbox.ids))
            if is_real:
                monitor = partial(open_monitor, pack, args.watch_only, args.id)
                board = open_board(pack, args.id - 1, monitor, args.watch_only, time.monotonic, stack)
            else:
                board, link = _simulated(pack, args.id, folder, link)
            node = (WatchOnlyNode if args.watch_only else Node)(pack, args.id, time.monotonic())
            await run_node(node, board, link, pack.timing.step_s, log_event, stop)

    run_process(args, f"module {args.id}", main)
    return 0


def _simulated(pack: Pack, number: int, folder: Path, link: Link) -> tuple[Board, Link]:
    from sim.boards.harness import Harness
    from sim.boards.node import node_board
    from sim.boards.transceiver import Transceiver

    harness = Harness(pack, folder)
    board = node_board(pack, harness, number - 1, time.monotonic)
    try:
        claim(folder, f"module-{number}")
    except RunError:
        # The simulated board is taken, so this stands for a second board that was given the same id.
        board = replace(board, serial=os.getpid, switch=None)
    return board, Transceiver(link, harness, number)
