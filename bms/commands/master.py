import argparse
import asyncio
import time
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from battery.config.pack import Pack
from battery.errors import InputError
from bms.commands.common import flags
from bms.commands.common.overrides import parse_overrides
from bms.runtime.logging import log_event
from bms.runtime.process import open_link, run_process
from bms.runtime.run_dir import claim, run_dir, state_dir
from bus.budget import load_runnable_pack
from bus.link import Link
from master.core import Master
from master.drivers.analogue_link import AnalogueLink, Source, open_sources
from master.drivers.board import LineBoard, open_board
from master.hardware import Board
from master.inverter.link import inverter_link
from master.readings import Readings
from master.runtime.loop import ControlLoop
from master.runtime.state_file import StateFile
from master.watch_only import Undriven, WatchOnlyMaster


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_pack(parser)
    flags.add_run_dir(parser)
    flags.add_master(parser)
    flags.add_board_modes(parser)
    flags.add_process(parser)


def run(args: argparse.Namespace) -> int:
    if args.watch_only and args.connect:
        raise InputError("--connect cannot be given with --watch-only, which drives no contactor")
    pack, folder = load_runnable_pack(args.pack, parse_overrides(args.set)), run_dir(args.run_dir)
    claim(folder, "master")
    store = StateFile(state_dir(args.state_dir) / ("watch-only" if args.watch_only else ""))

    # Without a board there are no contactors, which suits a smart BMS, or only looking at real modules.
    has_real_nodes = bool(pack.stock_monitors or pack.node_board)
    is_real = not args.simulated and bool(pack.master_board or pack.smart_bms or (has_real_nodes and args.watch_only))
    # Where nothing can close, connecting only means giving the inverter its limits.
    closes_nothing = bool(pack.smart_bms) and not any(board.switch_mosfets for board in pack.smart_bms)
    if is_real and pack.inverter.is_serial and not (pack.inverter.port or args.watch_only):
        raise InputError(f"{args.pack}: inverter.port is missing: {pack.inverter.protocol} needs an RS485 adapter")

    async def main(stop: asyncio.Event) -> None:
        with ExitStack() as stack:
            bus: Link = stack.enter_context(open_link(pack, pack.bus, Readings(pack).inbox.ids))
            inverter: Link
            heard_ids = inverter_link(pack).ids  # which also loads the protocol, before any step can be late for it
            if pack.inverter.is_serial:
                is_played = args.simulated or not (is_real or pack.inverter.port)
                inverter = _inverter_port(pack, folder if is_played else None, args.watch_only, stack)
            else:
                inverter = stack.enter_context(open_link(pack, pack.inverter, heard_ids))
            board: Board
            sources: list[Source] = []
            if not is_real:
                board, bus, inverter = _simulated(pack, folder, bus, inverter)
            elif pack.master_board:
                board = open_board(pack.master_board, args.watch_only, pack.timing.slowdown, time.monotonic, stack)
                sources = open_sources(pack, pack.master_board, time.monotonic, stack)
            else:
                board = LineBoard(pack.layout.strings, None, None, None)
            if pack.shunt.kind == "vedirect":
                sources = _victron_shunts(pack, None if is_real else folder, stack)
            if sources:
                bus = AnalogueLink(bus, sources, publishes=not args.watch_only)
            board = Undriven(board) if args.watch_only else board
            # Made last, or the time that a board takes to open would count as an overrun of the first step.
            master = (WatchOnlyMaster if args.watch_only else Master)(pack, time.monotonic())
            master.connect_wanted = args.connect or (closes_nothing and not args.watch_only)
            await ControlLoop(master, store, log_event, stop).run(board, bus, inverter, folder)

    run_process(args, "master", main)
    return 0


def _inverter_port(pack: Pack, simulated_in: Path | None, watch_only: bool, stack: ExitStack) -> Link:
    """A master that only watches leaves the port to the one that works."""
    from devices.serial_port import SerialPort
    from master.drivers.port_link import PortLink

    if watch_only:
        return PortLink(None)
    path = str(pack.inverter.port)
    if simulated_in is not None:
        from sim.plant.terminals import inverter_terminal_path

        path = str(inverter_terminal_path(simulated_in))
    return PortLink(stack.enter_context(closing(SerialPort(path, pack.inverter.baud))))


def _victron_shunts(pack: Pack, simulated_in: Path | None, stack: ExitStack) -> list[Source]:
    from bms.runtime.serial_ports import open_port
    from master.drivers.vedirect import vedirect_sources

    return vedirect_sources(pack, partial(open_port, pack, simulated_in, stack), time.monotonic)


def _simulated(pack: Pack, folder: Path, bus: Link, inverter: Link) -> tuple[Board, Link, Link]:
    from sim.boards.harness import Harness
    from sim.boards.master import SimulatedBoard
    from sim.boards.transceiver import Transceiver

    harness = Harness(pack, folder)
    return SimulatedBoard(harness, time.monotonic), Transceiver(bus, harness, 0), Transceiver(inverter, harness, 0)
