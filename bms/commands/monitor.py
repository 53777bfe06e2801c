import argparse
import json
import math
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from rich.live import Live

from battery.config.channel import Channel
from battery.config.timing import Every
from battery.errors import InputError
from bms.commands.common import flags
from bms.commands.common.overrides import parse_overrides
from bms.runtime.listening import listening
from bms.views.console import console
from bms.views.monitor import Traffic
from bus.budget import load_runnable_pack
from bus.decoding import Decoder, read_dbc
from dbc.catalog import inverter_streams, pack_streams
from dbc.inverters import inverter_messages
from dbc.ivt import COMMAND, REPLY
from master.commissioning.listening import listen

_REFRESH_S, _JSON_S = 0.5, 3.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--channel", default="pack", help='"pack", "inverter", or a SocketCAN interface such as can0')
    add("--dbc", type=Path, action="append", default=[], metavar="F", help="also decode by this file")
    add("--match", default="", metavar="TEXT", help="only messages whose name or id holds this")
    add("--lines", action="store_true", help="a line per frame, in place of the table")
    add("--duration", type=flags.within(0.1, 1e8), metavar="S", help="stop after this many seconds")
    flags.add_named_pack(parser)
    flags.add_json(parser)


def run(args: argparse.Namespace) -> int:
    pack = load_runnable_pack(args.named or args.pack, parse_overrides(args.set))
    if args.channel == "inverter" and pack.inverter.is_serial:
        raise InputError(f"--channel is inverter, but {pack.inverter.protocol} runs on RS485, and this shows only CAN")
    channel = {"pack": pack.bus, "inverter": pack.inverter}.get(args.channel)
    messages = [COMMAND, REPLY, *inverter_messages(pack.inverter).values()]
    messages += [message for path in args.dbc for message in read_dbc(path)]
    traffic = Traffic(Decoder([*pack_streams(pack), *inverter_streams(pack).all], messages), args.match)
    as_lines = not args.json and (args.lines or not console().is_terminal)
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        link = stack.enter_context(listening(channel or Channel(interface="socketcan", channel=args.channel)))
        live = None if as_lines or args.json else stack.enter_context(Live(console=console(), auto_refresh=False))
        refresh = Every(_REFRESH_S, started_s := time.monotonic())
        for now_s, frames in listen(link, args.duration or (_JSON_S if args.json else math.inf)):
            for frame in frames:
                traffic.add(now_s, frame)
                if as_lines and (line := traffic.line(now_s - started_s, frame)):
                    print(line, flush=True)
            if live and refresh.due(now_s):
                live.update(traffic.table(now_s), refresh=True)
    if args.json:
        print(json.dumps({"messages": traffic.rows(time.monotonic())}))
    return 0
