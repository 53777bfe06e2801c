import argparse
import json
import sys
from pathlib import Path
from typing import TextIO

import numpy as np

from battery.arrays import Floats
from battery.lab.logs import Log, read_log
from bms.commands.common import flags
from bms.commands.common.files import refuse_overwriting, writing
from bms.commands.common.log_flags import add_log_flags, log_options

_ROWS_AT_ONCE = 50_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", type=Path, metavar="LOG")
    add("--cells", action="store_true", help="add each cell's voltage, where the log has several")
    add("-o", "--output", type=Path, required=True, metavar="F")
    flags.add_json(parser)
    add_log_flags(parser)


def run(args: argparse.Namespace) -> int:
    refuse_overwriting([args.output], [args.log])
    log = read_log(args.log, log_options(args), need_voltage=args.voltage_column != "none")
    columns = {name: getattr(log, name) for name in ("time_s", "current_a", "voltage_v", "temperature_c")}
    ranges = {name: _range(values) for name, values in columns.items()}
    if args.cells:
        columns |= {f"cell_{number}_v": values for number, values in enumerate(log.cells_v.T, 1)}
    with writing(args.output) as file:
        _write(file, columns)
    span_s, cells = float(log.time_s[-1] - log.time_s[0]), log.cells_v.shape[1]
    if args.json:
        facts = {"output": str(args.output), "records": len(log.time_s), "span_s": span_s, "cells": cells}
        print(json.dumps(facts | ranges | {"notes": log.notes}))
    else:
        title = f"{args.output}: {len(log.time_s)} records over {span_s:.1f} s, {_extent(log)}"
        # A column's name may hold signs that the terminal's encoding lacks.
        encoding = sys.stdout.encoding or "utf-8"
        print("\n  ".join((title, *log.notes)).encode(encoding, "replace").decode(encoding))
    return 0


def _write(file: TextIO, columns: dict[str, Floats]) -> None:
    """`repr` is the shortest text that reads back as the same number."""
    file.write(",".join(columns) + "\n")
    for start in range(0, len(columns["time_s"]), _ROWS_AT_ONCE):
        texts = [map(repr, values[start : start + _ROWS_AT_ONCE].tolist()) for values in columns.values()]
        file.write("\n".join(map(",".join, zip(*texts, strict=True))).replace("nan", "") + "\n")


def _range(values: Floats) -> list[float] | None:
    return None if np.isnan(values).all() else [float(np.nanmin(values)), float(np.nanmax(values))]


def _extent(log: Log) -> str:
    ranges = {"A": _range(log.current_a), "V": _range(log.voltage_v), "degC": _range(log.temperature_c)}
    return ", ".join(f"{ends[0]:.5g} to {ends[1]:.5g} {unit}" for unit, ends in ranges.items() if ends)
