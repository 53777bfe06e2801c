"""ZKETech's testers log a current without a sign, and list the steps, each with its charge, above the header."""

import re

import numpy as np

from battery.arrays import Floats, Indexes
from battery.lab.logs.header import Header
from battery.lab.logs.modes import Modes

# As in `*1-3,D-CC,0.250,0.825`: the cycle and step, the mode, Ah and Wh.
_STEP = re.compile(r"\*\s*\d+-\d+\W+([CD])(?:HG|SC)?-\w+\W+(\d+(?:[.,]\d+)?)[^\d.]+\d", re.IGNORECASE)
# How far the tester's own count and the sum over the records may differ.
_TOLERANCE = 0.03
_ROUNDING_AH = 0.002
_NOISE_V = 0.0015


def listed_steps(header: Header) -> list[tuple[float, float]]:
    """The direction and the Ah of each run of steps that go one way."""
    runs: list[tuple[float, float]] = []
    for line in header.sheet.lines[: header.line]:
        fields = line.replace('"', "")
        if match := _STEP.match(fields.replace(",", "\t") if header.delimiter == "," else fields):
            direction, charge_ah = 1.0 if match[1] in "Cc" else -1.0, float(match[2].replace(",", "."))
            if runs and runs[-1][0] == direction:
                charge_ah += runs.pop()[1]
            if charge_ah or not runs:
                runs.append((direction, charge_ah))
    return [run for run in runs if run[1]] or runs[:1]


def modes_from_steps(header: Header, lines: Indexes, time_s: Floats, current_a: Floats, voltage_v: Floats) -> Modes:
    """The current turns where a run's charge is used up: after a rest, or else where the voltage jumps the new way."""
    runs = listed_steps(header)
    rows_ah = np.abs(current_a) * np.diff(time_s, prepend=time_s[0]) / 3600
    before_ah = np.cumsum(rows_ah) - rows_ah
    flowing = current_a != 0
    after_rest = flowing & ~np.append(True, flowing[:-1])
    jumps_v, known = np.zeros(len(lines)), np.flatnonzero(np.isfinite(voltage_v))
    jumps_v[known[1:]] = np.diff(voltage_v[known])
    turns = [0]
    for number, (direction, charge_ah) in enumerate(runs, 1):
        start = turns[-1]
        excess_ah = before_ah - before_ah[start] - charge_ah
        margin_ah = _TOLERANCE * charge_ah + _ROUNDING_AH + rows_ah[start] + np.append(0, rows_ah[:-1])
        near = np.flatnonzero((np.abs(excess_ah) <= margin_ah) & flowing & (before_ah > before_ah[start]))
        turning = near[direction * jumps_v[near] < -_NOISE_V] if number < len(runs) else near[:0]
        rested = turning[after_rest[turning]]
        if len(rested):
            turns.append(int(rested[np.abs(excess_ah[rested]).argmin()]))
        elif len(turning):
            turns.append(int(turning[np.abs(jumps_v[turning]).argmax()]))
        elif (excess_ah > margin_ah)[flowing].any():
            raise header.error(
                f"has a current without a sign, and its records do not fit the {charge_ah:g} Ah of the steps listed "
                "above it. Add a column that says charge or discharge, or give --sign if it only ever does one."
            )
        else:
            break
    directions = tuple(direction for direction, _ in runs)
    return Modes("the steps listed above the header", turns=lines[turns], turned_to=directions)
