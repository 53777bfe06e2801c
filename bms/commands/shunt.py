import argparse
import json

from battery.errors import InputError, RunError
from bms.commands.common import flags
from bms.commands.common.overrides import parse_overrides
from bms.runtime.listening import listening
from bus.budget import load_runnable_pack
from dbc.ivt import ChannelSettings
from master.commissioning.ivt import Ivt, wanted_channels
from master.commissioning.listening import listen
from master.commissioning.survey import Survey

_LOOK_FOR_MASTER_S = 0.6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--configure", action="store_true", help="set and store them; no master may be running")
    add("--string", type=int, default=1, metavar="N", help="whose shunt it is (default: 1)")
    flags.add_named_pack(parser)
    flags.add_json(parser)


def run(args: argparse.Namespace) -> int:
    pack = load_runnable_pack(args.named or args.pack, parse_overrides(args.set))
    if not 1 <= args.string <= pack.layout.strings:
        raise InputError(f"--string is {args.string}, but {pack.name} has strings 1 to {pack.layout.strings}")
    with listening(pack.bus) as link:
        survey, shunt = Survey(pack), Ivt(link, pack.timing.slowdown)
        for heard in listen(link, pack.clock.real_s(_LOOK_FOR_MASTER_S)):
            survey.take(*heard)
        if args.configure and survey.hears_a_master:
            raise RunError(
                "a master is running, and would open its string when the shunt stops. Stop the master first."
            )
        if args.configure:
            shunt.configure(pack, args.string - 1)
        found = shunt.query()
    wanted = wanted_channels(pack, found)
    suits = found.running and found.runs_at_start and found.channels == wanted
    if args.json:
        channels = {name: settings._asdict() for name, settings in found.channels.items()}
        print(json.dumps(found._asdict() | {"channels": channels, "suits_pack": suits}))
        return int(not suits)
    mode = ("running" if found.running else "stopped") + ("" if found.runs_at_start else ", stopped after power-up")
    print(f"IVT {found.serial}: {mode}")
    for name, settings in found.channels.items():
        print(
            f"  {name:12}{_words(settings)}"
            + ("" if settings == wanted[name] else f"; the pack needs {_words(wanted[name])}")
        )
    print("It suits the pack." if suits else "Run this again with --configure.")
    return int(not suits)


def _words(settings: ChannelSettings) -> str:
    if settings.mode != "cyclic":
        return settings.mode
    order = "little" if settings.little_endian else "big"
    return f"every {settings.period_ms} ms, {order}-endian{', inverted' if settings.inverted else ''}"
