import argparse
import os
import shlex
from pathlib import Path

from battery.config.loading import preset_text
from battery.errors import InputError
from bms.commands.common.files import writing

_ANSWERS = {
    "--chemistry": ("NAME", "lfp, nmc, lto or sodium-ion"),
    "--strings": ("N", "how many parallel strings salvaged modules make"),
    "--capacity-ah": ("AH", "one for all, or one for each board or module (default: as set in each board)"),
    "--charge-a": ("A", "for each string (default: 0.2 C of the smallest, and at most 50)"),
    "--discharge-a": ("A", "for each string (default: 0.5 C of the smallest, and at most 100)"),
    "--room-c": ("C", "the room's temperature, which settles how an Outlander's probes are read"),
    "--inverter": ("PROTOCOL", "default: pylontech, or pylontech_hv above 70 V"),
    "--inverter-channel": ("PORT", "can0, INTERFACE:CHANNEL, virtual (the default), or an RS485 adapter"),
    "--name": ("NAME", "the pack's, as the dashboard shows it"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("preset", nargs="?", metavar="PRESET", help="a preset's name")
    ports = "describe what is on these serial ports and CAN channels, named as for `bms probe`"
    source.add_argument("--from", dest="ports", nargs="+", action="extend", metavar="PORT", help=ports)
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="write this new file instead of printing")
    group = parser.add_argument_group("answers", "With --from. What the devices cannot tell is otherwise asked for.")
    for flag, (metavar, summary) in _ANSWERS.items():
        group.add_argument(flag, nargs="+" if flag == "--capacity-ah" else None, metavar=metavar, help=summary)


def run(args: argparse.Namespace) -> int:
    if args.output and os.path.lexists(args.output):
        raise InputError(f"{args.output}: exists already. Choose another name, or remove it first.")
    if args.output and not args.output.parent.is_dir():
        raise InputError(f"{args.output}: cannot be written, as its folder does not exist")
    for flag in _ANSWERS:
        if not args.ports and getattr(args, flag[2:].replace("-", "_")) is not None:
            raise InputError(f"{flag}: applies only with --from. Edit the preset's file instead.")
    text = _from_ports(args) if args.ports else preset_text(args.preset)
    if args.output:
        with writing(args.output) as file:
            file.write(text)
    else:
        print(text, end="")
    return 0


def _from_ports(args: argparse.Namespace) -> str:
    # Imported late, since printing a preset needs none of the drivers.
    from bms.starting.choices import choose
    from bms.starting.pack_text import pack_text
    from bms.starting.questions import tell
    from bms.starting.survey import as_one_pack, look_at, warnings

    survey = as_one_pack(look_at(args.ports))
    for warning in warnings(survey):
        tell(warning)
    choices = choose(survey, args)
    text = pack_text(survey, choices)
    if choices.assumed:
        tell("\nAssumed, and marked so in the file:")
    for flag, answer in choices.assumed.items():
        tell(f"  {flag} {answer}")
    if survey.is_stock:
        tell("Until the file has a [master_board], the pack is only watched: nothing can disconnect it.")
    else:
        tell("The boards remain the protection. Check their own limits in their maker's app.")
    tell(f"Read the file, then start the pack with: bms run {shlex.quote(str(args.output or 'FILE'))}")
    return text
