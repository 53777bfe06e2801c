"""Current, voltages and temperature in our units. A unit that the values belie is questioned, never corrected."""

import re

import numpy as np

from battery.arrays import Floats
from battery.errors import InputError
from battery.lab.logs.columns import Columns, has_our_names
from battery.lab.logs.numbers import Numbers
from battery.lab.logs.options import LogOptions

_PER_AMPERE = {"uA": 1e6, "mA": 1e3, "A": 1.0}
_PER_VOLT = {"mV": 1e3, "V": 1.0}
_MILLI = re.compile(r"(?<![a-z])m(V|A\.?h|W\.?h?)(?![a-z/])", re.IGNORECASE)


def read_current(
    numbers: Numbers, columns: Columns, options: LogOptions, voltage_v: Floats, notes: list[str]
) -> Floats:
    def amperes(column: int) -> tuple[Floats, str]:
        values, unit = numbers.required(column), options.current_unit or numbers.unit(column)
        if unit is None:
            largest, header = float(np.abs(values).max()), numbers.table.header
            if largest > (300 if _typical(voltage_v) < 6 else 2000):
                raise _unit_error(numbers, column, f"has no unit, and {largest:g} is a lot for amperes", "current")
            if any(map(_MILLI.search, header.names)):
                raise _unit_error(numbers, column, "has no unit, and other columns are in thousandths", "current")
        elif unit not in _PER_AMPERE:
            raise _unit_error(numbers, column, f"has the unknown unit {unit!r}", "current")
        return values / _PER_AMPERE[unit or "A"], _described(unit, "A")

    return _only(numbers, "current", {column: amperes(column) for column in columns.current}, notes)


def read_voltages(numbers: Numbers, columns: Columns, options: LogOptions, notes: list[str]) -> tuple[Floats, Floats]:
    """At the terminals, and of each series cell."""
    trusted = options.voltage_unit is not None or has_our_names(numbers.table.header, columns)

    def volts(column: int, highest_v: float) -> tuple[Floats, str]:
        values, unit = numbers.optional(column), numbers.unit(column)
        # The flag is about the terminals; cells that state their own unit keep it.
        if options.voltage_unit and (column in columns.voltage or not columns.voltage or unit not in _PER_VOLT):
            unit = options.voltage_unit
        if unit is not None and unit not in _PER_VOLT:
            raise _unit_error(numbers, column, f"has the unknown unit {unit!r}", "voltage")
        typical = _typical(np.abs(values))
        if not trusted and (0.5 < typical < 5 if unit == "mV" else typical > highest_v):
            says = f"is in {unit} by its name" if unit else "has no unit"
            raise _unit_error(numbers, column, f"{says}, and is around {typical:g}", "voltage")
        return values / _PER_VOLT[unit or "V"], _described(unit, "V")

    voltage_v = np.full(len(numbers.table), np.nan)
    if columns.voltage:
        voltage_v = _only(numbers, "voltage", {column: volts(column, 1500) for column in columns.voltage}, notes)
    cells = {column: volts(column, 100)[0] for column in columns.cells}
    if cells and options.cell_columns is None:
        cells = _in_series(numbers, cells, voltage_v, notes)
    if not cells:
        return voltage_v, np.empty((len(voltage_v), 0))
    cells_v = np.column_stack(list(cells.values()))
    first, *_, last = map(numbers.table.header.label, cells)
    notes.append(f"cells: {len(cells)} in series, {first} to {last}")
    if not columns.voltage and options.voltage_column is None:
        notes.append("voltage: the sum of the cells")
        voltage_v = cells_v.sum(axis=1).round(9)
    return voltage_v, cells_v


def _in_series(numbers: Numbers, cells: dict[int, Floats], voltage_v: Floats, notes: list[str]) -> dict[int, Floats]:
    """Numbered voltages can also be unused inputs, electrodes against a reference, or cells side by side."""
    header = numbers.table.header
    live = {column: values for column, values in cells.items() if _typical(values) > 0.5}
    called_cells = header.meanings[next(iter(cells))].rank == 0
    share = sum(map(_typical, live.values())) / _typical(voltage_v) if _typical(voltage_v) > 0 else np.nan
    if np.isnan(share) and not called_cells and len(live) > 1:
        raise header.error(
            f"{' and '.join(map(header.label, list(live)[:2]))} could both be the voltage. "
            "Choose with --voltage-column, or give --cell-columns if they are in series."
        )
    if len(live) < 2 or share > 1.1 or (share < 0.9 and not called_cells):
        live = {}
    if left := [header.label(column) for column in cells if column not in live]:
        notes.append(f"not taken as series cells: {', '.join(left)}")
    return live


def read_temperature(numbers: Numbers, columns: Columns, options: LogOptions, notes: list[str]) -> Floats:
    header = numbers.table.header
    for column in columns.temperature:
        values, unit = numbers.optional(column), options.temperature_unit or numbers.unit(column)
        typical = _typical(values)
        trusted = options.temperature_unit is not None or header.names[column].lower() == "temperature_c"
        # An input without a probe reads nothing, zero throughout, or far out of range.
        unplugged = not -200 < typical < 1000 or (len(columns.temperature) > 1 and not values.any())
        if np.isnan(typical) or (unplugged and not trusted and options.temperature_column is None):
            notes.append(f"no readings: {header.label(column)}")
            continue
        if unit not in (None, "C", "K", "F"):
            raise _unit_error(numbers, column, f"has the unknown unit {unit!r}", "temperature")
        if not trusted and {None: typical > 62, "C": typical > 200, "K": typical < 150, "F": False}[unit]:
            says = f"is in {unit} by its name" if unit else "has no unit"
            raise _unit_error(numbers, column, f"{says}, and is around {typical:g}", "temperature")
        others = len(columns.temperature) - 1
        choice = f" (--temperature-column chooses among {others + 1})" if others else ""
        notes.append(f"temperature: {header.label(column)}, {_described(unit, 'C')}{choice}")
        if unit in ("K", "F"):
            return (values - 273.15 if unit == "K" else (values - 32) / 1.8).round(10)
        return values
    notes.append("temperature: none")
    return np.full(len(numbers.table), np.nan)


def _only(numbers: Numbers, name: str, readings: dict[int, tuple[Floats, str]], notes: list[str]) -> Floats:
    """Columns that fit equally well must say the same, as one in A and one in mA do."""
    header = numbers.table.header
    (column, (values, how)), *others = readings.items()
    for other, (other_values, _) in others:
        if not np.allclose(values, other_values, rtol=1e-4, atol=1e-9, equal_nan=True):
            labels = f"{header.label(column)} and {header.label(other)}"
            raise header.error(f"{labels} could both be the {name}. Choose with --{name}-column.")
    unknown = np.count_nonzero(np.isnan(values))
    notes.append(f"{name}: {header.label(column)}, {how}" + (f", unknown in {unknown} record(s)" if unknown else ""))
    return values


def _typical(values: Floats) -> float:
    """The median, so that a glitch decides nothing."""
    known = values[np.isfinite(values)]
    return float(np.partition(known, len(known) // 2)[len(known) // 2]) if len(known) else np.nan


def _described(unit: str | None, usual: str) -> str:
    return f"in {unit}" if unit else f"no unit given, taken as {usual}"


def _unit_error(numbers: Numbers, column: int, cause: str, name: str) -> InputError:
    choices = {"current": "A, mA or uA", "voltage": "V or mV", "temperature": "C, K or F"}[name]
    return numbers.table.header.error(f"{numbers.table.header.label(column)} {cause}. Give --{name}-unit {choices}.")
