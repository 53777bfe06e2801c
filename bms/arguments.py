"""Every command's arguments. This imports nothing heavy, so that `--help` is instant and a node starts small."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from bms.commissioning_arguments import add_commissioning
from bms.flag_types import within
from bms.gateway_arguments import add_gateway, address
from bms.log_flags import add_log_flags
from bms.study_arguments import add_studies

PACK_HELP = "a preset's name or a pack file"
AddCommand = Callable[[str, str], argparse.ArgumentParser]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"modular-bms {version('modular-bms')}")
        parser.exit()


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="bms", description="A modular battery management system. Start with `bms demo`.")
    top.add_argument("--version", action=_Version, nargs=0, help="print the version")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, summary: str) -> argparse.ArgumentParser:
        # An abbreviated flag that works today would break when a later release adds a similar one.
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    for group in (
        _simulating,
        _configuring,
        add_commissioning,
        _running,
        add_gateway,
        _operating,
        _replaying,
        _modelling,
        add_studies,
    ):
        group(add)
    return top


def _simulating(add: AddCommand) -> None:
    demo = add("demo", "run a simulated pack, its nodes and its master as processes, with a live view")
    source = demo.add_mutually_exclusive_group()
    source.add_argument("--pack", help=f"{PACK_HELP} (default: traction-96)")
    source.add_argument("--scenario", type=Path, help="play this scenario file in place of the built-in story")
    demo.add_argument("--duration", type=within(0.1, 1e8), metavar="S", help="seconds (default: 60, or the scenario's)")
    demo.add_argument("--endless", action="store_true", help="go on until Ctrl-C, unless --duration or --json is given")
    served = "where the dashboard is served (default: a free port of 127.0.0.1)"
    demo.add_argument("--listen", type=address, default="127.0.0.1:0", metavar="HOST:PORT", help=served)
    _overrides(demo)
    _json(demo)
    demo.add_argument("--run-dir", type=Path, metavar="DIR", help="where the processes meet (default: a new folder)")

    sim = add("sim", "run a scenario on the virtual clock")
    sim.add_argument("scenario", type=Path, metavar="SCENARIO")
    _overrides(sim)
    _json(sim)
    sim.add_argument("--csv", type=Path, metavar="F", help="write the pack's course over time")
    sim.add_argument("--csv-period", type=within(0.02, 1e6), metavar="S", help="seconds between rows (default: 1)")
    sim.add_argument("--report", type=Path, metavar="F.html", help="write one self-contained page with plots")
    sim.add_argument("--can-log", type=Path, metavar="F", help="write every frame, as `candump -L` does")

    campaign = add("campaign", "run random scenarios, and check each for safety and availability")
    campaign.add_argument("--seeds", type=within(1, 1e7, int), required=True, metavar="N", help="how many")
    campaign.add_argument("--first-seed", type=within(0, 1e15, int), default=0, metavar="K", help="default: 0")
    campaign.add_argument("--jobs", type=within(1, 1024, int), metavar="N", help="processes (default: one per core)")
    campaign.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, as in tcp://HOST:8786")
    saved = "where a failing run is saved as a scenario file (default: %(default)s)"
    campaign.add_argument("--failures", type=Path, default=Path("campaign-failures"), metavar="DIR", help=saved)
    _json(campaign)


def _configuring(add: AddCommand) -> None:
    init = add("init", "print a preset as a commented pack file")
    init.add_argument("preset", metavar="PRESET")

    check = add("check", "validate a pack and show its bus load")
    check.add_argument("pack", metavar="PACK", help=PACK_HELP)
    _overrides(check)
    _json(check)

    dbc = add("dbc", "print one DBC for every frame on a pack's bus")
    dbc.add_argument("pack", metavar="PACK", help=PACK_HELP)
    dbc.add_argument("--channel", choices=("pack", "inverter"), default="pack", help="which bus (default: pack)")
    _overrides(dbc)


def _running(add: AddCommand) -> None:
    master = add("master", "run the master")
    _pack(master)
    master.add_argument("--connect", action="store_true", help="connect when ready, without `bms ctl connect`")

    kept = "where SOC, health and latched faults are kept (default: $STATE_DIRECTORY, or ~/.local/state/modular-bms)"
    master.add_argument("--state-dir", type=Path, metavar="DIR", help=kept)

    module = add("module", "run one module's node")
    module.add_argument("--id", type=int, required=True, metavar="N", help="the module, counting from 1")
    _pack(module)

    for core in (master, module):
        core.add_argument(
            "--simulated", action="store_true", help="use the simulated pack, even if the file has a board"
        )
        core.add_argument("--watch-only", action="store_true", help="measure and judge, but drive no output")

    release = add("release", "turn off the outputs that a master or node has left on; a bypass switch is not touched")
    release.add_argument("role", choices=("master", "module"), metavar="ROLE", help="master or module")
    _pack(release)

    plant = add("plant", "run the simulated pack until stopped, then print its summary")
    source = plant.add_mutually_exclusive_group()
    source.add_argument(
        "--pack", default="traction-96", help=f"{PACK_HELP}, left without a load (default: %(default)s)"
    )
    source.add_argument("--scenario", type=Path, help="play this scenario's loads and faults")
    plant.add_argument("--duration", type=within(0.1, 1e8), metavar="S", help="the seconds that the summary covers")
    _overrides(plant)
    _run_dir(plant)
    _json(plant)

    bus = add("bus", "serve the virtual CAN bus on 127.0.0.1, in socketcand's raw protocol")
    bus.add_argument("--port", type=int, default=29536, help="0 picks a free one (default: %(default)s)")

    for process in (master, module, plant, bus):
        process.add_argument("--log", choices=("console", "json"), default="console", help="the log's form, on stderr")
        process.add_argument("--stop-on-eof", action="store_true", help="stop when standard input closes")


def _operating(add: AddCommand) -> None:
    status = add("status", "show a running master's view of the pack")
    status.add_argument("--cells", action="store_true", help="also show every cell")
    status.add_argument("--frames", action="store_true", help="show each message's health instead")
    status.add_argument("--health", action="store_true", help="only check that it hears every node and current sensor")

    ctl = add("ctl", "command a running master")
    actions = ("connect", "disconnect", "bypass", "insert", "swap", "reset")
    ctl.add_argument("action", choices=actions, metavar="ACTION", help=", ".join(actions))
    ctl.add_argument("number", type=int, nargs="?", metavar="MODULE", help="for bypass, insert and swap")
    ctl.add_argument("--no-wait", action="store_true", help="start a swap without being guided through it")
    ctl.add_argument("--module", type=int, metavar="N", help="the same as MODULE")

    events = add("events", "list the master's events")
    events.add_argument("--state-dir", type=Path, metavar="DIR", help="read the whole stored log; no master is needed")
    events.add_argument("--severity", choices=("info", "alert", "error"), default="info", help="this and worse")
    events.add_argument("--module", type=int, metavar="N", help="only this module's")
    events.add_argument("--name", default="", metavar="TEXT", help="only those whose name holds this")
    events.add_argument("--csv", type=Path, metavar="F", help="write them to a file")
    events.add_argument("--follow", action="store_true", help="go on printing new events")

    for client in (status, ctl, events):
        _run_dir(client)
        _json(client)


def _replaying(add: AddCommand) -> None:
    replay = add("replay", "feed a recorded bus to the master's core, and show what it decides")
    replay.add_argument("log", type=Path, metavar="LOG", help="from candump, or a Vector ASC or BLF file")
    replay.add_argument("--pack", default="traction-96", help=f"{PACK_HELP} (default: %(default)s)")
    _overrides(replay)
    replay.add_argument("--channel", metavar="NAME", help="the pack's bus (default: the one with nodes on it)")
    replay.add_argument("--inverter-channel", metavar="NAME", help="default: the one with the master's state on it")
    alone = "ask the core to connect at this time, and judge its precharge (default: connect as the recording does)"
    replay.add_argument("--connect-at", type=within(0, 1e9), metavar="S", help=alone)
    replay.add_argument("--until", type=within(0, 1e9), default=float("inf"), metavar="S", help="stop at this time")
    replay.add_argument("--ignore-mismatch", action="store_true", help="go on though the nodes ran other settings")
    _json(replay)


def _modelling(add: AddCommand) -> None:
    import_ = add("import", "turn a tester's export into time_s,current_a,voltage_v,temperature_c")
    import_.add_argument("log", type=Path, metavar="LOG")
    import_.add_argument("--cells", action="store_true", help="add each cell's voltage, where the log has several")

    fit = add("fit", "fit a cell model to test logs")
    fit.add_argument("logs", type=Path, nargs="+", metavar="LOG")
    fit.add_argument(
        "--capacity-ah", type=within(1e-6, 2000), required=True, metavar="Q", help="what SOC is a share of"
    )
    starts = "where the logs start if not full: once for all, or once for each"
    fit.add_argument("--initial-soc", type=within(0, 1), action="append", metavar="X", help=starts)
    fit.add_argument("--pairs", type=int, choices=(1, 2, 3), help="RC pairs (default: as many as the data support)")
    fit.add_argument("--plot", type=Path, metavar="F", help="draw measured against modelled, as .png, .svg or .pdf")

    estimate = add("estimate", "run the master's SOC and SOH estimator over a log")
    estimate.add_argument("log", type=Path, metavar="LOG")
    estimate.add_argument("--cell", required=True, metavar="CELL.toml", help="a cell file, or a built-in cell")
    estimate.add_argument("--initial-soc", type=within(0, 1), metavar="X", help="default: from the first voltage")
    estimate.add_argument("--initial-soc-std", type=within(0, 1), metavar="S", help="how sure that is (default: 0.1)")
    estimate.add_argument("--capacity-ah", type=within(1e-6, 2000), metavar="Q", help="scale the model to this size")
    estimate.add_argument("--method", choices=("kalman", "counting", "gain"), default="kalman", help="default: kalman")
    estimate.add_argument("--plot", type=Path, metavar="F", help="draw the estimates, as .png, .svg or .pdf")

    for command in (import_, fit, estimate):
        command.add_argument("-o", "--output", type=Path, required=True, metavar="F")
        _json(command)
        add_log_flags(command)


def _pack(command: argparse.ArgumentParser) -> None:
    command.add_argument("--pack", default="traction-96", help=f"{PACK_HELP} (default: %(default)s)")
    _overrides(command)
    _run_dir(command)


def _overrides(command: argparse.ArgumentParser) -> None:
    summary = "override a key of the pack file, as in bus.channel=can0"
    command.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help=summary)


def _run_dir(command: argparse.ArgumentParser) -> None:
    summary = "where a pack's processes meet (default: $BMS_RUN_DIR, or a folder of this user's)"
    command.add_argument("--run-dir", type=Path, metavar="DIR", help=summary)


def _json(command: argparse.ArgumentParser) -> None:
    command.add_argument("--json", action="store_true", help="print one JSON object")
