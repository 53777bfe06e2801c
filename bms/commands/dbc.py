import argparse

from battery.errors import InputError
from bms.commands.common import flags
from bms.commands.common.overrides import parse_overrides
from bus.budget import load_runnable_pack
from dbc.catalog import inverter_streams, pack_streams
from dbc.export import dbc_text
from dbc.inverters import inverter_messages


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("pack", metavar="PACK", help=flags.PACK_HELP)
    add("--channel", choices=("pack", "inverter"), default="pack", help="which bus (default: pack)")
    flags.add_overrides(parser)


def run(args: argparse.Namespace) -> int:
    pack = load_runnable_pack(args.pack, parse_overrides(args.set))
    if args.channel == "pack":
        print(dbc_text(pack_streams(pack)))
    elif pack.inverter.is_serial:
        raise InputError(f"--channel is inverter, but {pack.inverter.protocol} runs on RS485 and has no DBC file")
    else:
        theirs = inverter_messages(pack.inverter).values()
        print(dbc_text([] if theirs else inverter_streams(pack).all, theirs))
    return 0
