import argparse
import json
import math
import textwrap
from collections import Counter
from typing import Any

from battery.config.blind_spots import blind_spots
from battery.config.chemistry import objections
from battery.config.devices import DEVICES
from battery.config.pack import Pack
from battery.config.window import share_below
from battery.errors import InputError
from bms.commands.common import flags
from bms.commands.common.overrides import parse_overrides
from bus.budget import load_runnable_pack, worst_case_load
from bus.delays import worst_delays_by_message_s

_INDENT, _WIDTH = 12, 118
_LEAST_HIGH_V = 80.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("pack", metavar="PACK", help=flags.PACK_HELP)
    flags.add_overrides(parser)
    flags.add_json(parser)


def run(args: argparse.Namespace) -> int:
    pack = load_runnable_pack(args.pack, parse_overrides(args.set))
    if found := objections(pack):
        raise InputError("\n".join(f"{args.pack}: {objection}" for objection in found))
    delays_ms = {name: math.ceil(delay_s * 1e4) / 10 for name, delay_s in worst_delays_by_message_s(pack).items()}
    if args.json:
        print(json.dumps(_facts(pack) | {"worst_delay_ms": delays_ms}))
        return 0
    print(f"{args.pack} is valid.")
    delays = [f"{name:20}at most {delay_ms:5.1f} ms" for name, delay_ms in delays_ms.items()]
    for heading, lines in (_topics(pack) | {"delay": delays}).items():
        for index, line in enumerate(lines):
            first = f"  {'' if index else heading}".ljust(_INDENT)
            print(textwrap.fill(line, _WIDTH, initial_indent=first, subsequent_indent=" " * (_INDENT + 2)))
    return 0


def _facts(pack: Pack) -> dict[str, Any]:
    return {
        "name": pack.name,
        "strings": pack.layout.strings,
        "modules": pack.layout.modules,
        "cells": sum(pack.layout.cells),
        "probes": sum(pack.layout.probes),
        "capacity_ah": math.fsum(pack.string_capacities_ah),
        "bus_load": round(worst_case_load(pack), 4),
        "reactions": {name: round(time_s, 3) for name, time_s in pack.reactions._asdict().items()},
        "window": pack.window._asdict(),
        "cannot_detect": blind_spots(pack),
    }


def _topics(pack: Pack) -> dict[str, list[str]]:
    layout, limits, strings = pack.layout, pack.limits, pack.layout.strings
    probes = "" if layout.has_a_probe_per_cell else f", with {_counts(layout.probes)} probe(s) each"
    standby_a = pack.precharge.max_gap_v / pack.precharge.resistor_ohm
    return {
        "layout": [f"{layout.modules} modules of {_counts(layout.cells)} cells in {strings} string(s){probes}"],
        "pack": [
            f"{layout.cells_per_string * limits.cell_empty_v:.1f} to {pack.full_v:.1f} V, "
            f"{sum(pack.string_capacities_ah):g} Ah, "
            f"{limits.charge_a * strings:g} A charge, {limits.discharge_a * strings:g} A discharge"
        ],
        "devices": _devices(pack),
        "bypass": [f"down to {pack.min_sections} of {layout.sections} sections" if pack.can_bypass else "never"],
        "balancing": [] if pack.balancing.method == "off" else [f"of cells above {pack.balancing.floor_v:g} V"],
        "precharge": [] if pack.smart_bms else [f"fails if the load draws over {standby_a:.3g} A meanwhile"],
        "reaction": _reactions(pack),
        "unseen": [f"cannot detect {blind_spot}" for blind_spot in blind_spots(pack)],
        "bus load": [f"at most {worst_case_load(pack):.1%} of {pack.bus.bitrate / 1000:g} kbit/s, stuff bits counted"],
        "inverter": _inverter(pack),
    }


def _inverter(pack: Pack) -> list[str]:
    settings, protocol, window, given = pack.inverter, pack.new_protocol(), pack.window, pack.reconfiguration
    speaks = settings.protocol + (f", as {settings.dialect}" if settings.dialect else "")
    if settings.is_serial:
        lines = [
            f"{speaks}, at {settings.baud} bit/s on {settings.port or 'a simulated line: inverter.port is not set'}"
        ]
    else:
        lines = [f"{speaks}, at {settings.bitrate / 1000:g} kbit/s"]
    if (allowed := pack.protocol_range).reason:
        lines.append(f"takes {allowed.span} ({allowed.reason})")
    if window.min_v and window.min_v != given.min_v:
        lost = share_below(pack, window.min_v)
        lines.append(
            f"so min_v is {window.min_v:g} V" + (f", which leaves {lost:.0%} of the charge unused" if lost else "")
        )
    if window.max_v != given.max_v:
        turns = "in turn" if given.rotate else "and stay behind, as reconfiguration.rotate is off"
        moves = "" if pack.switches_under_load else "; each move opens the contactors"
        lines.append(f"so max_v is {window.max_v:g} V. To stay under it, sections rest {turns}{moves}")
    if protocol.is_high_voltage and pack.full_v < _LEAST_HIGH_V:
        lines.append(f"is for high-voltage inverters, which will hardly take {pack.full_v:.0f} V")
    if pack.can_bypass and window.min_sections != given.min_sections:
        lines.append(f"so min_sections is {window.min_sections}, not {given.min_sections}")
    if protocol.most_a < pack.layout.strings * max(pack.limits.charge_a, pack.limits.discharge_a):
        lines.append(f"is told limits of at most {protocol.most_a:g} A")
    if protocol.gives_permission:
        lines.append("the contactors wait for its " + ("enable line" if protocol.has_enable_line else "command"))
    if protocol.soc_shows_limits:
        lines.append("is told 100 % while it may not charge, and 0 % while it may not discharge")
    if protocol.quiet_s is not None:
        lines.append(f"is cut off if it draws current {protocol.cut_off_after_s:g} s after it was last heard")
    return lines


def _counts(counts: tuple[int, ...]) -> str:
    return str(counts[0]) if min(counts) == max(counts) else f"{min(counts)} to {max(counts)}"


def _devices(pack: Pack) -> list[str]:
    stock = pack.stock_monitors
    kinds = [stock.kind] * pack.layout.modules if stock else [board.kind for board in pack.smart_bms]
    found = Counter((DEVICES[kind].name, pack.monitor_sampling[module].period_s) for module, kind in enumerate(kinds))
    if pack.shunt.kind == "vedirect":
        found["Victron shunt", pack.link_sampling.period_s] = pack.layout.strings
    return [f"{count} x {name}, read every {period_s:g} s" for (name, period_s), count in found.items()]


def _reactions(pack: Pack) -> list[str]:
    times = pack.reactions
    lines = [
        f"voltage {times.voltage_s:.3g} s, temperature {times.temperature_s:.3g} s, "
        f"current {times.current_s:.3g} s, silence {times.silence_s:.3g} s"
    ]
    if pack.smart_bms:
        switched = sum(board.switch_mosfets for board in pack.smart_bms)
        return [
            f"{lines[0]}, a lost board {times.monitor_silence_s:.3g} s",
            "each until the inverter is sent a limit of 0 A. The boards remain the protection.",
            f"the MOSFETs of {switched} board(s) are switched too" if switched else "their MOSFETs are never switched",
        ]
    if pack.stock_monitors:
        lines[0] += f", a lost monitor {times.monitor_silence_s:.3g} s"
    if pack.shunt.kind == "vedirect":
        lines[0] += f", a lost shunt {times.sensor_silence_s:.3g} s"
    return lines
