"""The flags that settle what a log leaves open. Each has the name of a `LogOptions` field."""

import argparse

from battery.lab.logs import LogOptions


def add_log_flags(parser: argparse.ArgumentParser) -> None:
    flags = parser.add_argument_group(
        "reading a log", "Needed only where a message asks. COLUMN is a name or a number."
    )
    for name in ("time", "current", "voltage"):
        flags.add_argument(f"--{name}-column", metavar="COLUMN", help=f"where the {name} is")
    flags.add_argument("--temperature-column", metavar="COLUMN", help="where the cell's temperature is, or none")
    flags.add_argument("--mode-column", metavar="COLUMN", help="where a row says charge or discharge, or none")
    flags.add_argument("--cell-columns", type=_listed, metavar="COLUMN,...", help="the series cells' voltages, or none")
    flags.add_argument("--time-unit", choices=("ms", "s", "min", "h", "d"))
    flags.add_argument("--current-unit", choices=("uA", "mA", "cA", "A"), help="cA is 10 mA")
    flags.add_argument("--voltage-unit", choices=("mV", "V"))
    flags.add_argument("--temperature-unit", choices=("C", "K", "F", "C+40"), help="in C+40, 65 is 25 degC")
    flags.add_argument("--time-restarts", action="store_true", help="the time starts again with each step")
    signs = ("charge-positive", "discharge-positive", "from-mode")
    flags.add_argument("--sign", choices=signs, help="how the file tells charge from discharge")
    flags.add_argument("--decimal", choices=("point", "comma"), help="the decimal mark")
    flags.add_argument("--date-order", choices=("dmy", "mdy"), help="how to read 01/02/2024")
    flags.add_argument("--sheet", metavar="NAME", help="read only this sheet of a workbook")
    flags.add_argument("--header-line", type=_line, metavar="N", help="the line that names the columns")


def log_options(args: argparse.Namespace) -> LogOptions:
    return LogOptions(**{name: getattr(args, name) for name in LogOptions.model_fields})


def _listed(text: str) -> list[str]:
    return text.split(",")


def _line(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a line number, counting from 1")
    return int(text)
