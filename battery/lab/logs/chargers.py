"""Chargers whose logs have no header."""

import re

# Junsi's iCharger X and DUO series: channel, state, time, two flags, current, input and output voltage, charge, two
# more values, the cells, and a checksum. The older B series leaves the time empty, and has other columns.
_ICHARGER = re.compile(r"\$[12];\d{1,2};\d+(;-?\d+){15,}\s*")
_BEFORE_CELLS = ("", "", "Time (ms)", "", "", "Current (10mA)", "", "Voltage (mV)", "", "", "")


def charger_names(line: str) -> tuple[str, ...]:
    """The names that the columns of this record would have, or none if no known charger wrote it."""
    if not _ICHARGER.fullmatch(line):
        return ()
    cells = line.count(";") - len(_BEFORE_CELLS)
    return (*_BEFORE_CELLS, *(f"Cell {number} (mV)" for number in range(1, cells + 1)), "")


def is_chargers_aside(line: str) -> bool:
    """An iCharger puts its measurements of resistance between the records, with a state of 128."""
    return line.startswith(("$1;128;", "$2;128;"))
