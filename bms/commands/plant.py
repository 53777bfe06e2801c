import argparse
import asyncio
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from bms.commands.common import flags
from bms.commands.common.overrides import parse_overrides
from bms.runtime.process import open_link, run_process
from bms.runtime.run_dir import claim, run_dir
from bms.views.summary import report
from bus.link import Link
from master.drivers.port_link import PortLink
from sim.boards.harness import Harness
from sim.fault_kinds import MAX_DURATION_S
from sim.plant.loop import run_plant
from sim.plant.terminals import Terminal, inverter_terminal_path
from sim.scenario import load_scenario, scenario_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group()
    unloaded = f"{flags.PACK_HELP}, left without a load (default: %(default)s)"
    source.add_argument("--pack", default="traction-96", help=unloaded)
    source.add_argument("--scenario", type=Path, help="play this scenario's loads and faults")
    parser.add_argument(
        "--duration", type=flags.within(0.1, 1e8), metavar="S", help="the seconds that the summary covers"
    )
    flags.add_overrides(parser)
    flags.add_run_dir(parser)
    flags.add_json(parser)
    flags.add_process(parser)


def run(args: argparse.Namespace) -> int:
    overrides = parse_overrides(args.set)
    if args.scenario:
        scenario = load_scenario(args.scenario, overrides)
    else:
        scenario = scenario_from("--pack", {"pack": args.pack, "duration_s": MAX_DURATION_S}, overrides)
    scenario, pack, folder = scenario.lasting(args.duration), scenario.pack, run_dir(args.run_dir)
    claim(folder, "plant")

    async def main(stop: asyncio.Event) -> dict[str, Any]:
        with ExitStack() as stack:
            bus = stack.enter_context(open_link(pack, pack.bus, None))
            inverter: Link
            if pack.inverter.is_serial:
                inverter = PortLink(stack.enter_context(closing(Terminal(inverter_terminal_path(folder)))))
            else:
                inverter = stack.enter_context(open_link(pack, pack.inverter, None))
            monitors = stack.enter_context(open_link(pack, pack.stock_monitors, None)) if pack.stock_monitors else None
            return await run_plant(scenario, Harness(pack, folder), bus, inverter, folder, stop, monitors)

    return report(run_process(args, "plant", main), args.json)
