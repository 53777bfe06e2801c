import argparse
import json
from contextlib import closing

from rich.text import Text

from battery.config.channel import Channel
from battery.config.pack import Pack
from battery.errors import InputError, RunError
from bms.commands.common import flags
from bms.commands.common.overrides import parse_overrides
from bms.runtime.listening import listening
from bms.views.console import console
from bus.budget import load_runnable_pack
from devices.checks import Check
from devices.serial_port import SerialPort
from master.commissioning.host import check_memory_limits
from master.commissioning.interface import check_interface
from master.commissioning.listening import listen
from master.commissioning.survey import Survey

# Long enough for each node's identity to come three times, which shows two nodes with one id.
_LISTEN_S = 2.5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--module", type=int, metavar="N", help="check this node's board (default: the master's)")
    flags.add_named_pack(parser)
    flags.add_json(parser)


def run(args: argparse.Namespace) -> int:
    pack = load_runnable_pack(args.named or args.pack, parse_overrides(args.set))
    if args.module is not None and not 1 <= args.module <= pack.layout.modules:
        raise InputError(f"--module is {args.module}, but {pack.name} has modules 1 to {pack.layout.modules}")
    if args.module is None:
        checks = [*_master_board(pack), *_channel(pack.bus, pack), *_inverter(pack)]
    else:
        checks = [*_node_board(pack, args.module), *_channel(pack.bus)]
    checks += check_memory_limits()
    to_fix = sum(check.fix is not None for check in checks)
    if args.json:
        print(json.dumps({"to_fix": to_fix, "checks": [check._asdict() for check in checks]}))
        return int(bool(to_fix))
    for subject, found, fix in checks:
        mark = ("FIX ", "bold red") if fix else ("ok  ", "green")
        console().print(Text.assemble(mark, f"{subject}: {found}", f"\n    {fix}" if fix else ""), soft_wrap=True)
    print(f"{to_fix} to fix." if to_fix else "All is well.")
    return int(bool(to_fix))


def _master_board(pack: Pack) -> list[Check]:
    if pack.master_board is None:
        return [Check("board", "simulated, as the pack file has no master_board")]
    from master.drivers.checks import check_board

    return check_board(pack)


def _node_board(pack: Pack, module: int) -> list[Check]:
    if pack.node_board is None:
        return [Check("board", "simulated, as the pack file has no node_board")]
    from module_node.drivers.checks import check_board
    from module_node.drivers.monitor import check_monitor

    return [*check_board(pack), *check_monitor(pack, module)]


def _inverter(pack: Pack) -> list[Check]:
    settings = pack.inverter
    if not settings.is_serial:
        return _channel(settings)
    if settings.port is None:
        return [Check("inverter.port", "is missing", f"Name the RS485 adapter that {settings.protocol} needs.")]
    with closing(SerialPort(settings.port, settings.baud, logs=False)) as port:
        if port.opens(_LISTEN_S):
            return [Check(settings.port, "opens")]
        return [Check(settings.port, "does not open", f"As inverter.port, {port.problem}.")]


def _channel(channel: Channel, surveyed: Pack | None = None) -> list[Check]:
    checks = check_interface(channel)
    try:
        with listening(channel) as link:
            checks.append(Check(f"{channel.interface} {channel.channel}", "opens"))
            if surveyed:
                survey = Survey(surveyed)
                for heard in listen(link, surveyed.clock.real_s(_LISTEN_S)):
                    survey.take(*heard)
                checks += survey.checks()
            if errors := link.counters.error_frames:
                checks.append(Check(channel.channel, f"{errors} error frames", "Check the terminators and bit rates."))
    except RunError as error:
        if not any(check.fix for check in checks):
            checks.append(Check(channel.channel, "does not open", str(error)))
    return checks
