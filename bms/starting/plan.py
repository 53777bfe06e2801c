"""Which processes a pack needs on this computer. That follows from the hardware that its file names."""

import argparse
from dataclasses import dataclass
from pathlib import Path

from battery.config.boards.lines import lines_of
from battery.config.channel import Channel
from battery.config.pack import Pack
from battery.errors import InputError
from bms.commands.common.gateway_flags import gateway_words
from bms.runtime.children import stop_timeout_s, virtual_bus_flags
from bms.runtime.run_dir import state_dir
from bms.starting.child import Role
from bms.starting.virtual_bus import answers, free_port, local_port
from master.drivers import board as master_board
from module_node.drivers import board as node_board

_CONTROL_HANG_S, _BUS_HANG_S, _GATEWAY_HANG_S = 3.0, 10.0, 30.0


@dataclass(frozen=True)
class Plan:
    buses: dict[int, Role]  # by port
    others: list[Role]
    master: Role
    own_ports: set[int]  # of the virtual buses that no other pack may use
    state: Path
    stop_timeout_s: float
    notes: list[str]  # what the user must know about this run


def plan_run(pack: Pack, args: argparse.Namespace, folder: Path) -> Plan:
    """`args` are those of `bms run`, and `folder` is the run folder."""
    notes: list[str] = []
    has_hardware = bool(pack.master_board or pack.node_board or pack.has_ready_made_monitors)
    simulated = args.simulated or not has_hardware
    watch_only = args.watch_only or (not simulated and _has_nothing_to_switch(pack, notes))
    state = state_dir(args.state_dir) / ("simulated" if simulated and not args.state_dir else "")
    shared = [f"--pack={args.pack}", f"--run-dir={folder}", *(f"--set={setting}" for setting in args.set)]
    modes = [flag for flag, is_on in (("--simulated", simulated), ("--watch-only", watch_only)) if is_on]
    hang_s, drives = pack.clock.real_s(_CONTROL_HANG_S), not modes

    gateway = ["gateway", f"--run-dir={folder}", f"--state-dir={state}", *gateway_words(args)]
    others = [Role("gateway", [*gateway, "--demo"] if simulated else gateway, _GATEWAY_HANG_S, gives_way=True)]
    if simulated:
        ports = [_simulated_port(pack, has_hardware)]
        own_ports = set(ports)
        shared += virtual_bus_flags(pack, ports[0])
        others.append(Role("plant", ["plant", *shared], hang_s))
        cause = "" if args.simulated else f"{args.pack} names no hardware. "
        notes.append(f"{cause}This pack is SIMULATED, on a bus of its own at port {ports[0]}: no reading is real.")
    else:
        ports, own_ports = _ports_to_serve(pack, notes), _local_ports(pack.bus, _inverter_channel(pack))
    if simulated or _nodes_run_here(pack, notes):
        outputs = node_board.output_lines(pack.node_board) if drives and pack.node_board else {}
        others.append(Role("nodes", ["module", f"--id=1-{pack.layout.modules}", *shared, *modes], hang_s, outputs))

    connect = ["--connect"] if args.connect and not watch_only else []
    outputs = master_board.output_lines(pack.master_board) if drives and pack.master_board else {}
    master = Role("master", ["master", f"--state-dir={state}", *connect, *shared, *modes], hang_s, outputs)
    buses = {port: Role(f"bus-{port}", ["bus", f"--port={port}"], _BUS_HANG_S) for port in ports}
    return Plan(buses, others, master, own_ports, state, stop_timeout_s(pack), notes)


def _has_nothing_to_switch(pack: Pack, notes: list[str]) -> bool:
    if pack.master_board or pack.smart_bms:
        return False
    notes.append("The file has no [master_board], so no contactor can open: this pack is only WATCHED, not protected.")
    return True


def _simulated_port(pack: Pack, has_hardware: bool) -> int:
    """Never that of a bus that may carry a real pack, nor one that this file's real pack would need."""
    port = local_port(pack.bus)
    return free_port() if has_hardware or port is None or answers(port) else port


def _inverter_channel(pack: Pack) -> Channel | None:
    return None if pack.inverter.is_serial else pack.inverter


def _local_ports(*channels: Channel | None) -> set[int]:
    return {port for channel in channels if channel and (port := local_port(channel)) is not None}


def _ports_to_serve(pack: Pack, notes: list[str]) -> list[int]:
    ports = sorted(_local_ports(pack.bus, _inverter_channel(pack), pack.stock_monitors))
    served = [port for port in ports if answers(port)]
    notes += [f"A virtual bus already runs at port {port}, and this pack joins it." for port in served]
    if _local_ports(_inverter_channel(pack)):
        notes.append("The inverter's channel is on the virtual bus, so no real inverter hears this pack.")
    return [port for port in ports if port not in served]


def _nodes_run_here(pack: Pack, notes: list[str]) -> bool:
    modules = pack.layout.modules
    if not (pack.node_board or pack.has_ready_made_monitors):
        cause = "the file has no [node_board]"
    elif pack.node_board and modules > 1 and (lines := lines_of(pack.node_board, "node_board")):
        cause = f"{next(iter(lines))} can serve only one module"
    elif not pack.has_ready_made_monitors and pack.monitor.is_ltc68xx and pack.monitor.modules_per_chain < modules:
        cause = f"node_board.monitor.modules_per_chain is {pack.monitor.modules_per_chain}, of {modules} modules"
    else:
        return True
    advice = f"No node runs here, since {cause}. Run `bms module --id N` on each module's board"
    if local_port(pack.bus) is not None:
        raise InputError(f'{advice}, and set bus.interface = "socketcan": other boards cannot reach the virtual bus.')
    notes.append(f"{advice}.")
    return False
