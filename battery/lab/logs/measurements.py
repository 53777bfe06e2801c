"""Which columns hold the current and the voltages, and in which units. A unit that the values belie is questioned."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from battery.arrays import Floats
from battery.errors import InputError
from battery.lab.logs.columns import Columns, has_our_names
from battery.lab.logs.left_out import MAX_UNREADABLE
from battery.lab.logs.numbers import Numbers
from battery.lab.logs.options import LogOptions

_PER_AMPERE = {"uA": 1e6, "mA": 1e3, "cA": 1e2, "A": 1.0}
_PER_VOLT = {"mV": 1e3, "V": 1.0}
_MILLI = re.compile(r"(?<![a-z])m(V|A\.?h|W\.?h?)(?![a-z/])", re.IGNORECASE)
# More numbered voltages than this are neither electrodes nor a tester's spare inputs.
_MOST_SPARE_INPUTS = 8
# A logger marks a missing reading with the highest number that it has, such as 65.535 V for a cell.
_NO_READING_TIMES_TYPICAL = 3
# The usual marks may even outnumber the readings.
_NO_READING_MARKS = (65.534, 65.535, 66.535, 65534, 65535)


@dataclass(frozen=True)
class Channel:
    """A column, and how many of its units make one of ours. A value beyond `largest` is no reading."""

    column: int
    per_unit: float
    how: str
    largest: float = math.inf

    def read(self, numbers: Numbers) -> Floats:
        values = numbers.values(self.column) / self.per_unit
        return np.where(np.isfinite(values) & (np.abs(values) > self.largest), np.nan, values)


@dataclass(frozen=True)
class Voltages:
    terminal: Channel | None
    cells: list[Channel]
    adds_cells: bool = False
    minus_is_flag: bool = False

    def columns(self) -> list[int]:
        return [channel.column for channel in (self.terminal, *self.cells) if channel]

    def read(self, numbers: Numbers) -> tuple[Floats, Floats]:
        """At the terminals, infinite where that is no number; and of each series cell."""
        numbers.convert(self.columns())
        cells_v = np.empty((len(numbers.table), len(self.cells)))
        for index, cell in enumerate(self.cells):
            cells_v[:, index] = cell.read(numbers)
        if self.minus_is_flag:
            cells_v = np.abs(cells_v)
        # One cell at zero may have failed, but several at once are a frame that was lost.
        zeros = cells_v == 0
        cells_v[np.isinf(cells_v) | (zeros & (zeros.sum(axis=1, keepdims=True) > 1))] = np.nan
        if self.terminal:
            return self.terminal.read(numbers), cells_v
        return cells_v.sum(axis=1).round(9) if self.adds_cells else np.full(len(cells_v), np.nan), cells_v


def choose_current(
    numbers: Numbers, columns: Columns, options: LogOptions, voltage_v: Floats, notes: list[str]
) -> Channel:
    def amperes(column: int) -> Channel:
        unit, level_v = options.current_unit or numbers.unit(column), typical(voltage_v)
        if unit is not None:
            if unit not in _PER_AMPERE:
                raise unit_error(numbers, column, f"has the unknown unit {unit!r}", "current")
            return Channel(column, _PER_AMPERE[unit], described(unit, "A"))
        sizes = np.abs(numbers.values(column))
        sizes, most_a = sizes[np.isfinite(sizes)], 300 if level_v < 6 else 2000
        is_traction_pack = level_v > 60
        # A vehicle's logger marks a missing reading with thousands of amperes.
        if (sizes > most_a).sum() > (MAX_UNREADABLE * len(sizes) if is_traction_pack else 0):
            raise unit_error(numbers, column, f"has no unit, and {sizes.max():g} is a lot for amperes", "current")
        if not is_traction_pack and any(map(_MILLI.search, numbers.table.header.names)):
            raise unit_error(numbers, column, "has no unit, and other columns are in thousandths", "current")
        return Channel(column, 1.0, described(None, "A"), most_a)

    return _only(numbers, "current", [amperes(column) for column in columns.current], notes)


def choose_voltages(numbers: Numbers, columns: Columns, options: LogOptions, notes: list[str]) -> Voltages:
    header = numbers.table.header
    trusted = options.voltage_unit is not None or has_our_names(header, columns)
    numbers.convert([*columns.voltage, *columns.cells])

    def volts(column: int, highest_v: float, usual: str | None) -> Channel:
        unit = numbers.unit(column)
        # The flag is about the terminals; cells that show their own unit keep it.
        if options.voltage_unit and (column in columns.voltage or not columns.voltage or unit not in _PER_VOLT):
            unit = options.voltage_unit
        if usual and numbers.unit(column) is None:
            return Channel(column, _PER_VOLT[usual], described(None, usual))
        if unit is not None and unit not in _PER_VOLT:
            raise unit_error(numbers, column, f"has the unknown unit {unit!r}", "voltage")
        level = typical(np.abs(numbers.values(column)))
        if not trusted and (0.5 < level < 5 if unit == "mV" else level > highest_v):
            says = f"is in {unit} by its name" if unit else "has no unit"
            raise unit_error(numbers, column, f"{says}, and is around {level:g}", "voltage")
        return Channel(column, _PER_VOLT[unit or "V"], described(unit, "V"))

    terminal = None
    if columns.voltage:
        terminal = _only(numbers, "voltage", [volts(column, 1500, None) for column in columns.voltage], notes)
    sizes = (np.abs(numbers.values(column)) for column in columns.cells)
    levels = np.array([typical(each[~np.isin(each, _NO_READING_MARKS)]) for each in sizes])
    # No cell has a thousand volts.
    in_millivolts = 1000 < typical(levels[levels > 0.5]) < 5000
    cells = [volts(column, 100, "mV" if in_millivolts else None) for column in columns.cells]
    levels_v = levels / [cell.per_unit for cell in cells]
    terminal_v = typical(terminal.read(numbers)) if terminal else math.nan
    if cells and options.cell_columns is None:
        cells = _in_series(numbers, cells, levels_v, terminal_v, notes)
    if not cells:
        return Voltages(terminal, [])

    cell_v = typical(levels_v[levels_v > 0.5])
    cells = [replace(cell, largest=_NO_READING_TIMES_TYPICAL * cell_v) for cell in cells]
    if terminal and terminal_v > cell_v:
        terminal = replace(terminal, largest=_NO_READING_TIMES_TYPICAL * terminal_v)
    # LeafSpy marks the cells that are being balanced so. One cell alone may really be connected backwards.
    with_minus = sum(bool((cell.read(numbers) < -0.7 * cell_v).any()) for cell in cells)
    minus_is_flag = with_minus > 1 or header.names[cells[0].column].upper().startswith("CP")
    notes.append(
        f"cells: {len(cells)} in series, {header.label(cells[0].column)} to {header.label(cells[-1].column)}, "
        + cells[0].how
        + ("; a minus is taken as a flag" if minus_is_flag else "")
    )
    adds_cells = not terminal and options.voltage_column is None
    if adds_cells:
        notes.append("voltage: the sum of the cells")
    return Voltages(terminal, cells, adds_cells, minus_is_flag)


def _in_series(
    numbers: Numbers, cells: list[Channel], levels_v: Floats, terminal_v: float, notes: list[str]
) -> list[Channel]:
    """Numbered voltages can also be unused inputs, electrodes against a reference, or cells side by side."""
    header = numbers.table.header
    is_live = (levels_v > 0.5) & (levels_v < _NO_READING_TIMES_TYPICAL * typical(levels_v[levels_v > 0.5]))
    live = np.flatnonzero(is_live).tolist()
    are_cells = header.meanings[cells[0].column].rank == 0 or len(live) > _MOST_SPARE_INPUTS
    share = levels_v[is_live].sum() / terminal_v if terminal_v > 0 else math.nan
    if np.isnan(share) and not are_cells and len(live) > 1:
        raise header.error(
            f"{' and '.join(header.label(cells[index].column) for index in live[:2])} could both be the voltage. "
            "Choose with --voltage-column, or give --cell-columns if they are in series."
        )
    if len(live) < 2 or share > 1.1 or (share < 0.9 and not are_cells):
        taken = []
    else:
        # A dead cell among live ones keeps its place, or those after it would get the wrong numbers.
        taken = cells[: live[-1] + 1] if are_cells else [cells[index] for index in live]
        if share < 0.9:
            notes.append(f"the cells add up to only {share:.0%} of the voltage")
    if left := [header.label(cell.column) for cell in cells if cell not in taken]:
        listed = left if len(left) <= 6 else [*left[:3], "...", left[-1]]
        notes.append(f"not taken as series cells: {', '.join(listed)}")
    return taken


def _only(numbers: Numbers, name: str, channels: list[Channel], notes: list[str]) -> Channel:
    """Columns that fit equally well must say the same, as one in A and one in mA do."""
    header = numbers.table.header
    chosen, *others = channels
    for other in others:
        values, other_values = chosen.read(numbers), other.read(numbers)
        readable = ~np.isinf(values) & ~np.isinf(other_values)
        if not np.allclose(values[readable], other_values[readable], rtol=1e-4, atol=1e-9, equal_nan=True):
            labels = f"{header.label(chosen.column)} and {header.label(other.column)}"
            raise header.error(f"{labels} could both be the {name}. Choose with --{name}-column.")
    notes.append(f"{name}: {header.label(chosen.column)}, {chosen.how}")
    return chosen


def typical(values: Floats) -> float:
    """The median, so that a glitch decides nothing."""
    known = values[np.isfinite(values)]
    return float(np.partition(known, len(known) // 2)[len(known) // 2]) if len(known) else np.nan


def described(unit: str | None, usual: str) -> str:
    return f"in {unit}" if unit else f"no unit given, taken as {usual}"


def unit_error(numbers: Numbers, column: int, cause: str, name: str) -> InputError:
    choices = {"current": "A, cA, mA or uA", "voltage": "V or mV", "temperature": "C, K, F or C+40"}[name]
    return numbers.table.header.error(f"{numbers.table.header.label(column)} {cause}. Give --{name}-unit {choices}.")


def read_current(
    numbers: Numbers, columns: Columns, options: LogOptions, voltage_v: Floats, notes: list[str]
) -> Floats:
    """Kept for released callers, which hold a whole table."""
    return choose_current(numbers, columns, options, voltage_v, notes).read(numbers)


def read_voltages(numbers: Numbers, columns: Columns, options: LogOptions, notes: list[str]) -> tuple[Floats, Floats]:
    """Kept for released callers, which hold a whole table."""
    return choose_voltages(numbers, columns, options, notes).read(numbers)


def read_temperature(numbers: Numbers, columns: Columns, options: LogOptions, notes: list[str]) -> Floats:
    """Kept for released callers, which hold a whole table."""
    from battery.lab.logs.temperature import choose_temperature  # which imports this module

    return choose_temperature(numbers, columns, options, bool(columns.cells), notes).read(numbers)
