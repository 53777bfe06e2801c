"""Flags that several commands take, and the types of their values."""

import argparse
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

PACK_HELP = "a preset's name or a pack file"
DEFAULT_LISTEN = "127.0.0.1:8480"


def add_pack(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--pack", default="traction-96", help=f"{PACK_HELP} (default: %(default)s)")
    add_overrides(parser)


def add_named_pack(parser: argparse.ArgumentParser) -> None:
    """The pack is then `args.named or args.pack`."""
    source = parser.add_mutually_exclusive_group()
    source.add_argument("named", nargs="?", metavar="PACK", help=PACK_HELP)
    source.add_argument("--pack", default="traction-96", help="the same as PACK (default: %(default)s)")
    add_overrides(parser)


def add_overrides(parser: argparse.ArgumentParser) -> None:
    summary = "override a key of the pack file, as in bus.channel=can0"
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help=summary)


def add_run_dir(parser: argparse.ArgumentParser) -> None:
    summary = "where a pack's processes meet (default: $BMS_RUN_DIR, or a folder of this user's)"
    parser.add_argument("--run-dir", type=Path, metavar="DIR", help=summary)


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def add_master(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--connect", action="store_true", help="connect when ready, without `bms ctl connect`")
    kept = "where SOC, health and latched faults are kept (default: $STATE_DIRECTORY, or ~/.local/state/modular-bms)"
    parser.add_argument("--state-dir", type=Path, metavar="DIR", help=kept)


def add_board_modes(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--simulated", action="store_true", help="use the simulated pack, even if the file has a board")
    parser.add_argument("--watch-only", action="store_true", help="measure and judge, but drive no output")


def add_process(parser: argparse.ArgumentParser) -> None:
    """What `run_process` reads."""
    parser.add_argument("--log", choices=("console", "json"), default="console", help="the log's form, on stderr")
    parser.add_argument("--stop-on-eof", action="store_true", help="stop when standard input closes")


def within(lowest: float, highest: float, kind: type[int] | type[float] = float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            if lowest <= (value := kind(text)) <= highest:
                return value
        except ValueError:
            pass
        noun = "whole number" if kind is int else "number"
        raise argparse.ArgumentTypeError(f"{text!r} is not a {noun} from {lowest:g} to {highest:g}")

    return parse


def unix_time(text: str) -> float:
    try:
        return float(text) if text.replace(".", "").isdigit() else datetime.fromisoformat(text).timestamp()
    except (ValueError, OverflowError):
        raise argparse.ArgumentTypeError(f"{text!r} is neither Unix seconds nor like 2026-05-01T12:00") from None


def address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (host := host.strip("[]")):
        raise argparse.ArgumentTypeError(f"{text!r} is not HOST:PORT, as in {DEFAULT_LISTEN}")
    return host, int(within(0, 65535, int)(port))


def add_workers(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--jobs", type=within(1, 1024, int), metavar="N", help="processes (default: one per core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, as in tcp://HOST:8786")
