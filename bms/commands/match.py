import argparse
import csv
import json
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from battery.arrays import Indexes, known
from battery.errors import InputError
from battery.lab.matching.grouping import arrange, evenness, module_figures
from battery.lab.matching.quantities import QUANTITIES
from battery.lab.matching.reading import Lot, read_lot
from battery.lab.matching.screening import Window, default_windows, objections
from battery.lab.matching.table import Hints
from bms.commands.common import flags
from bms.commands.common.files import refuse_overwriting, writing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("cells", type=Path, metavar="CELLS.csv", help="a row per cell, as text or .xlsx; at most 10,000 cells")
    add("--series", type=flags.within(1, 1000, int), default=12, metavar="S", help="in a module (default: %(default)s)")
    add("--parallel", type=flags.within(1, 200, int), default=1, metavar="P", help="in a module (default: %(default)s)")
    add(
        "--modules", type=flags.within(1, 10_000, int), metavar="N", help="how many to build (default: all that can be)"
    )
    for name, highest, default in (
        ("--voltage-v", 20, "15 mV"),
        ("--resistance-mohm", 1e5, "10 %%"),
        ("--capacity-ah", 2000, "5 %%"),
    ):
        summary = f"the window to accept (default: within {default} of the median)"
        add(name, type=flags.within(0, highest), nargs=2, metavar=("LOW", "HIGH"), help=summary)
    add("-o", "--output", type=Path, metavar="F", help="write every cell with its place, as CSV")

    add = parser.add_argument_group("for a file that does not explain itself").add_argument
    for column in ("id", "voltage", "resistance", "capacity"):
        optional = ', or "none"' if column in ("id", "capacity") else ""
        add(f"--{column}-column", metavar="C", help=f"its name, or its number from 1{optional}")
    add("--voltage-unit", choices=("V", "mV"))
    add("--resistance-unit", choices=("ohm", "mohm", "uohm"))
    add("--capacity-unit", choices=("Ah", "mAh"))
    add("--decimal", choices=("point", "comma"))
    add("--sheet", metavar="NAME", help="of a workbook")
    flags.add_json(parser)


def run(args: argparse.Namespace) -> int:
    refuse_overwriting([args.output], [args.cells])
    lot = read_lot(args.cells, _hints(args))
    windows = default_windows(lot) | _given_windows(args, lot)
    reasons = objections(lot, windows)
    accepted = np.flatnonzero([not found for found in reasons])
    size = args.series * args.parallel
    modules = min(len(accepted) // size, args.modules or len(accepted))
    layout = arrange(lot, accepted, modules, args.series, args.parallel)
    notes, wanted = list(lot.notes), args.modules or 1
    if modules < wanted:
        notes.append(
            f"too few cells: {wanted} module(s) of {args.series}S{args.parallel}P take {wanted * size}, "
            f"but {len(accepted)} are accepted. Widen the windows, or change --series and --parallel."
        )
    figures = module_figures(lot, layout)
    result = {
        "cells": len(lot.names),
        "accepted": len(accepted),
        "series": args.series,
        "parallel": args.parallel,
        "windows": windows,
        "rejected": [{"id": name, "reasons": found} for name, found in zip(lot.names, reasons, strict=True) if found],
        "spare": [lot.names[cell] for cell in np.setdiff1d(accepted, layout)],
        "modules": [
            {"module": module + 1, "capacity_ah": None}
            | {key: known(values[module]) for key, values in figures.items()}
            | {"groups": [[lot.names[cell] for cell in group] for group in groups]}
            for module, groups in enumerate(layout.tolist())
        ],
        "evenness": evenness(lot, layout),
        "notes": notes,
    }
    if args.output:
        with writing(args.output) as file:
            _write(file, lot, layout, reasons)
    print(json.dumps(result) if args.json else "\n".join(_lines(result)))
    return 0 if modules >= wanted else 1


def _hints(args: argparse.Namespace) -> Hints:
    columns, units = (
        {name.removesuffix(ending): value for name, value in vars(args).items() if name.endswith(ending) and value}
        for ending in ("_column", "_unit")
    )
    return Hints(columns, units, args.decimal, args.sheet)


def _given_windows(args: argparse.Namespace, lot: Lot) -> dict[str, Window]:
    windows = {}
    for quantity in (each for each in QUANTITIES if getattr(args, each.key)):
        flag, (low, high) = "--" + quantity.key.replace("_", "-"), getattr(args, quantity.key)
        if low > high:
            raise InputError(f"{flag} is {low:g} {high:g}, but the lower end comes first")
        if quantity.key not in lot.values:
            raise InputError(f"{args.cells}: has no {quantity.name} for {flag}. Give --{quantity.name}-column.")
        windows[quantity.key] = (low, high)
    return windows


def _write(file: TextIO, lot: Lot, layout: Indexes, reasons: list[list[str]]) -> None:
    """In the order of assembly, then the cells that are not used."""
    places = {int(cell): (module + 1, group + 1) for (module, group, _), cell in np.ndenumerate(layout)}
    table = csv.writer(file, lineterminator="\n")
    table.writerow(["id", "status", "module", "group", *lot.values, "reason"])
    unused = sorted(set(range(len(lot.names))) - set(places), key=lambda cell: (bool(reasons[cell]), cell))
    for cell in (*places, *unused):
        status = "used" if cell in places else "rejected" if reasons[cell] else "spare"
        values = [known(values[cell], 9) for values in lot.values.values()]
        reason = "; ".join(reasons[cell]).replace("Ω", "ohm")
        table.writerow([_as_text(lot.names[cell]), status, *places.get(cell, ("", "")), *values, reason])


def _as_text(name: str) -> str:
    """A spreadsheet would run a field that starts like a formula, and some split fields at a semicolon too."""
    return ";".join(f"'{part}" if part.lstrip(' "').startswith(tuple("=+-@")) else part for part in name.split(";"))


def _lines(result: dict[str, Any]) -> list[str]:
    lines = [f"rejected {cell['id']}: {'; '.join(cell['reasons'])}" for cell in result["rejected"]]
    for module in result["modules"]:
        capacity = "" if module["capacity_ah"] is None else f", {module['capacity_ah']:g} Ah"
        lines.append(f"module {module['module']}: {module['resistance_mohm']:g} mΩ{capacity}")
        lines += [f"  {number:>3}  {', '.join(group)}" for number, group in enumerate(module["groups"], 1)]
    if result["spare"]:
        lines.append(f"spare: {', '.join(result['spare'])}")
    lines.append(
        f"\n{result['accepted']} of {result['cells']} cells accepted: {len(result['modules'])} module(s) of "
        f"{result['series']}S{result['parallel']}P, {len(result['spare'])} spare, {len(result['rejected'])} rejected"
    )
    for quantity in (each for each in QUANTITIES if each.key in result["windows"]):
        low, high = result["windows"][quantity.key]
        line = f"  {quantity.name:<12}{low:g} to {high:g} {quantity.unit}"
        groups, modules = (result["evenness"].get(f"{level}_{quantity.name}_spread") for level in ("group", "module"))
        lines.append(line if groups is None else f"{line}; groups differ by {groups:.2%}, modules by {modules:.2%}")
    return lines + [f"  {note}" for note in result["notes"]]
