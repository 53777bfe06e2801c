import argparse
import json
import math

from bms.commands.common import flags
from bms.commands.common.overrides import parse_overrides
from bus.budget import load_runnable_pack, worst_case_load
from bus.delays import worst_delays_by_message_s


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("pack", metavar="PACK", help=flags.PACK_HELP)
    flags.add_overrides(parser)
    flags.add_json(parser)


def run(args: argparse.Namespace) -> int:
    pack = load_runnable_pack(args.pack, parse_overrides(args.set))
    layout, limits, timing, load = pack.layout, pack.limits, pack.timing, worst_case_load(pack)
    cells, capacity_ah = layout.sections * layout.cells_per_section, pack.cell_model.capacity_ah * layout.strings
    delays_ms = {name: math.ceil(delay_s * 1e4) / 10 for name, delay_s in worst_delays_by_message_s(pack).items()}
    if args.json:
        facts = {
            "name": pack.name,
            "strings": layout.strings,
            "modules": layout.modules,
            "cells": cells * layout.strings,
        }
        print(json.dumps(facts | {"capacity_ah": capacity_ah, "bus_load": round(load, 4), "worst_delay_ms": delays_ms}))
        return 0
    standby_a = pack.precharge.max_gap_v / pack.precharge.resistor_ohm
    bypass = f"down to {pack.min_sections} of {layout.sections} sections" if pack.can_bypass else "never"
    print(
        f"{args.pack} is valid.\n"
        f"  layout    {layout.modules} modules of {layout.cells_per_module} cells in {layout.strings} string(s)\n"
        f"  pack      {cells * limits.cell_empty_v:.1f} to {cells * limits.cell_full_v:.1f} V, {capacity_ah:g} Ah, "
        f"{limits.charge_a * layout.strings:g} A charge, {limits.discharge_a * layout.strings:g} A discharge\n"
        f"  bypass    {bypass}\n"
        f"  precharge fails if the load draws over {standby_a:.3g} A meanwhile\n"
        f"  reaction  voltage {timing.voltage_reaction_s:.3g} s, temperature {timing.temperature_reaction_s:.3g} s, "
        f"current {timing.current_reaction_s:.3g} s, silence {timing.silence_reaction_s:.3g} s\n"
        f"  bus load  at most {load:.1%} of {pack.bus.bitrate / 1000:g} kbit/s, stuff bits counted\n"
        f"  inverter  {pack.inverter.protocol}"
    )
    for n, (name, delay_ms) in enumerate(delays_ms.items()):
        print(f"  {'' if n else 'delay':10}{name:20}at most {delay_ms:5.1f} ms")
    return 0
