import argparse
import json
import sys
from pathlib import Path
from typing import TextIO

import numpy as np

from battery.arrays import Floats
from battery.lab.logs import read_blocks
from bms.commands.common import flags
from bms.commands.common.files import refuse_overwriting, writing
from bms.commands.common.log_flags import add_log_flags, log_options

_UNITS = {"current_a": "A", "voltage_v": "V", "temperature_c": "degC"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", type=Path, nargs="+", metavar="LOG", help="several files are joined, as one pack's log")
    add("--cells", action="store_true", help="add each cell's voltage, where the log has several")
    add("-o", "--output", type=Path, required=True, metavar="F")
    flags.add_json(parser)
    add_log_flags(parser)


def run(args: argparse.Namespace) -> int:
    refuse_overwriting([args.output], args.log)
    notes: list[str] = []
    ranges: dict[str, list[float] | None] = dict.fromkeys(("time_s", *_UNITS))
    records, cells, first_s, last_s = 0, 0, 0.0, 0.0
    with writing(args.output) as file:
        for block in read_blocks(args.log, log_options(args), notes):
            columns = {name: getattr(block, name) for name in ranges}
            ranges = {name: _widened(ranges[name], values) for name, values in columns.items()}
            if args.cells:
                columns |= {f"cell_{number}_v": values for number, values in enumerate(block.cells_v.T, 1)}
            if not records:
                file.write(",".join(columns) + "\n")
                cells, first_s = block.cells_v.shape[1], float(block.time_s[0])
            _write(file, columns)
            records, last_s = records + len(block.time_s), float(block.time_s[-1])
    if args.json:
        facts = {"output": str(args.output), "records": records, "span_s": last_s - first_s, "cells": cells}
        print(json.dumps(facts | ranges | {"notes": notes}))
    else:
        extents = [f"{ends[0]:.5g} to {ends[1]:.5g} {unit}" for name, unit in _UNITS.items() if (ends := ranges[name])]
        title = f"{args.output}: {records} records over {last_s - first_s:.1f} s, {', '.join(extents)}"
        # A column's name may hold signs that the terminal's encoding lacks.
        encoding = sys.stdout.encoding or "utf-8"
        print("\n  ".join((title, *notes)).encode(encoding, "replace").decode(encoding))
    return 0


def _write(file: TextIO, columns: dict[str, Floats]) -> None:
    """`repr` is the shortest text that reads back as the same number."""
    texts = [map(repr, values.tolist()) for values in columns.values()]
    file.write("\n".join(map(",".join, zip(*texts, strict=True))).replace("nan", "") + "\n")


def _widened(ends: list[float] | None, values: Floats) -> list[float] | None:
    known = np.append(values[~np.isnan(values)], ends or [])
    return [float(known.min()), float(known.max())] if len(known) else None
