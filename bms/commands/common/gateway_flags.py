"""The flags of `bms gateway` that `bms run` takes too, and hands on."""

import argparse
from collections.abc import Callable
from pathlib import Path

from battery.errors import InputError
from bms.commands.common import flags
from bms.commands.common.mqtt_flags import add_mqtt


def add_gateway(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("dashboard and API").add_argument
    listen = "port 0 picks a free one (default: %(default)s)"
    add("--listen", type=flags.address, default=flags.DEFAULT_LISTEN, metavar="HOST:PORT", help=listen)
    hosts = "also answer to this host name; localhost and the machine's own addresses need no flag"
    add("--allow-host", action="append", default=[], metavar="NAME", help=hosts)
    token = "what a command must show (default: $BMS_TOKEN, or one that it makes and keeps in its folder as `token`)"
    add("--token-file", type=Path, metavar="F", help=token)

    add_mqtt(parser)
    add_sunspec(parser)

    add = parser.add_argument_group("history").add_argument
    add("--no-history", action="store_true", help="record nothing")
    size = "the file's largest size; the oldest rows make room (default: 900)"
    add("--history-mb", type=flags.within(1, 1e6), metavar="MB", help=size)


def add_sunspec(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("SunSpec").add_argument
    served = "serve the pack over Modbus TCP here, as unit 1 (default: no Modbus)"
    add("--sunspec", type=flags.address, metavar="HOST:PORT", help=served)
    add("--sunspec-writes", action="store_true", help="let whoever reaches that port connect, disconnect and reset")


def check_sunspec(args: argparse.Namespace) -> None:
    if args.sunspec_writes and not args.sunspec:
        raise InputError("--sunspec-writes: needs --sunspec HOST:PORT")


def gateway_words(args: argparse.Namespace, add: Callable[[argparse.ArgumentParser], None] = add_gateway) -> list[str]:
    """The command line that gives a gateway the values that the flags of `add` have in `args`."""
    parser = argparse.ArgumentParser()
    add(parser)
    words = []
    for name, default in vars(parser.parse_args([])).items():
        flag, value = f"--{name.replace('_', '-')}", getattr(args, name)
        match value:
            case _ if value == default:
                pass
            case True:
                words.append(flag)
            case tuple((host, port)):
                words.append(f"{flag}={host}:{port}")
            case list():
                words += [f"{flag}={each}" for each in value]
            case _:
                words.append(f"{flag}={value}")
    return words
