import argparse
import asyncio

import structlog

from battery.errors import InputError, RunError
from bms.commands.common import flags
from bms.runtime.process import run_process
from bus.server import serve
from bus.socketcand import HOST


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--port", type=int, default=29536, help="0 picks a free one (default: %(default)s)")
    flags.add_process(parser)


def run(args: argparse.Namespace) -> int:
    if not 0 <= args.port <= 65535:
        raise InputError(f"--port is {args.port}, but a port is from 0 to 65535")

    async def main(stop: asyncio.Event) -> None:
        try:
            async with serve(args.port) as port:
                structlog.get_logger().info("listening", host=HOST, port=port)
                await stop.wait()
        except OSError as error:
            raise RunError(f"cannot serve the bus: {error.strerror}. Choose another --port.") from None

    run_process(args, "bus", main)
    return 0
