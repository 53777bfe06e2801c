import argparse
import json
import math
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from rich.live import Live

from battery.config.channel import Channel
from battery.config.pack import Pack
from battery.config.timing import Every
from battery.errors import InputError
from bms.commands.common import flags
from bms.commands.common.overrides import parse_overrides
from bms.runtime.listening import listening
from bms.views.console import console
from bms.views.monitor import Traffic
from bus.budget import load_runnable_pack
from bus.decoding import Decoder, read_dbc
from bus.frame import Frame
from bus.recordings.reader import Recording
from dbc.catalog import inverter_streams, pack_streams
from dbc.inverters import inverter_messages
from dbc.ivt import COMMAND, REPLY
from master.commissioning.listening import listen

_REFRESH_S, _JSON_S = 0.5, 3.0
_DEFAULT_PACK = "traction-96"
_RECORDING_SUFFIXES = (".log", ".asc", ".blf", ".trc", ".csv", ".gz")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--channel", default="pack", help='"pack", "inverter", a SocketCAN interface, or a recording\'s channel')
    add("--dbc", type=Path, action="append", default=[], metavar="F", help="also decode by this file")
    add("--match", default="", metavar="TEXT", help="only messages whose name or id holds this")
    add("--lines", action="store_true", help="a line per frame, in place of the table")
    add("--duration", type=flags.within(0.1, 1e8), metavar="S", help="stop after this many seconds")
    add("named", nargs="?", metavar="PACK|LOG", help=f"{flags.PACK_HELP}, or a recording to show in place of the bus")
    add("--pack", help=f"the same as PACK, or the recording's pack (default: {_DEFAULT_PACK})")
    flags.add_overrides(parser)
    flags.add_json(parser)


def run(args: argparse.Namespace) -> int:
    is_recording = args.named and (args.pack or Path(args.named).suffix.lower() in _RECORDING_SUFFIXES)
    named_pack = None if is_recording else args.named
    pack = load_runnable_pack(named_pack or args.pack or _DEFAULT_PACK, parse_overrides(args.set))
    messages = [COMMAND, REPLY, *inverter_messages(pack.inverter).values()]
    messages += [message for path in args.dbc for message in read_dbc(path)]
    traffic = Traffic(Decoder([*pack_streams(pack), *inverter_streams(pack).all], messages), args.match)
    as_lines = not args.json and (args.lines or not console().is_terminal)
    if is_recording:
        end_s = _read(Recording(Path(args.named)), args, traffic, as_lines)
    else:
        end_s = _watch(pack, args, traffic, as_lines)
    if args.json:
        print(json.dumps({"messages": traffic.rows(end_s)}))
    elif is_recording and not as_lines:
        console().print(traffic.table(end_s))
    return 0


def _watch(pack: Pack, args: argparse.Namespace, traffic: Traffic, as_lines: bool) -> float:
    """Returns the time at which it stopped."""
    if args.channel == "inverter" and pack.inverter.is_serial:
        raise InputError(f"--channel is inverter, but {pack.inverter.protocol} runs on RS485, and this shows only CAN")
    channel = {"pack": pack.bus, "inverter": pack.inverter}.get(args.channel)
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
    return time.monotonic()


def _read(recording: Recording, args: argparse.Namespace, traffic: Traffic, as_lines: bool) -> float:
    """Returns the last frame's time, counted from the first."""
    channel = _recorded_channel(recording, args.channel)
    start_s, end_s = None, 0.0
    for _, time_s, name, frame in recording:
        if name != channel or not isinstance(frame, Frame):
            continue
        start_s = time_s if start_s is None else start_s
        if args.duration and time_s - start_s > args.duration:
            break
        end_s = time_s - start_s
        traffic.add(end_s, frame)
        if as_lines and (line := traffic.line(end_s, frame)):
            print(line)
    return end_s


def _recorded_channel(recording: Recording, wanted: str) -> str:
    """Only one is shown, since two buses may use the same id."""
    channels = sorted({record.channel for record in recording if isinstance(record.content, Frame)})
    if not channels:
        raise InputError(f"{recording.path}: holds no classic CAN data frame")
    if wanted in channels:
        return wanted
    if wanted == "pack" and len(channels) == 1:
        return channels[0]
    raise InputError(f"{recording.path}: choose one of its channels with --channel: {', '.join(channels[:20])}")
