"""A file of measured cells, as names and numbers in known units."""

import math
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from battery.arrays import Floats
from battery.errors import InputError
from battery.lab.matching.quantities import QUANTITIES, Quantity, unit_in, unit_of
from battery.lab.matching.table import Hints, Table, read_table
from battery.lab.tables.fields import EITHER_MARK, mark_of, number_in, split_unit


@dataclass(frozen=True)
class Lot:
    """`values` go by a quantity's key, and are NaN where a cell was not measured."""

    names: list[str]
    values: dict[str, Floats]
    notes: list[str]


def read_lot(path: Path, hints: Hints) -> Lot:
    notes: list[str] = []
    table = read_table(path, hints, notes)
    decimal = _decimal_mark(table, hints.decimal)
    values = {
        quantity.key: _values(table, quantity, decimal, hints.units.get(quantity.name), notes)
        for quantity in QUANTITIES
        if quantity.name in table.columns
    }
    # A form may have a capacity column that nobody filled in.
    if "capacity_ah" in values and np.isnan(values["capacity_ah"]).all():
        del values["capacity_ah"]
    return Lot(_names(table), values, notes)


def _names(table: Table) -> list[str]:
    column = table.columns.get("id")
    lines: dict[str, int] = {}
    for line, row in table.rows.items():
        text = "" if column is None else "".join(filter(str.isprintable, row[column]))
        name = text or f"line {line + 1}"
        if name in lines:
            cause = f"as on line {lines[name] + 1}. Give each cell its own name, or use --id-column."
            raise table.error(line, column or 0, cause)
        lines[name] = line
    return list(lines)


def _decimal_mark(table: Table, stated: str | None) -> str:
    columns = [column for role, column in table.columns.items() if role != "id"]
    texts = ("\n".join(row[column] for row in table.rows.values()) for column in columns)
    if mark := mark_of(texts, table.delimiter, stated):
        return mark
    places = ((line, column) for line, row in table.rows.items() for column in columns if "," in row[column])
    raise table.error(*next(places), EITHER_MARK)


def _values(table: Table, quantity: Quantity, decimal: str, stated: str | None, notes: list[str]) -> Floats:
    column = table.columns[quantity.name]
    label, place = repr(table.names[column][:40]), table.sheet.place(table.line)
    parsed = [_number(table, line, quantity, decimal) for line in table.rows]
    numbers = np.array([number for number, _ in parsed])
    if np.isnan(numbers).all():
        if quantity.name != "capacity":
            raise InputError(f"{place}: {label} has no values. Choose another column with --{quantity.name}-column.")
        return numbers
    bare = [number for number, beside in parsed if beside is None and not math.isnan(number)]
    way_out = f"Give --{quantity.name}-unit {' or '.join(quantity.factors)}."
    unit = stated or unit_in(table.names[column])
    if unit is None and bare:
        median = float(np.median(bare))
        unit = next((unit for unit, (low, high) in quantity.sizes.items() if low <= median < high), None)
        if unit is None:
            raise InputError(f"{place}: {label} has no unit, and values near {median:g} do not tell it. {way_out}")
        notes.append(f"{label} has no unit; taken as {unit} from the size of its values")
    if unit is not None and unit not in quantity.factors:
        raise InputError(f"{place}: {label} is in {unit}, which is no unit of {quantity.name} known here. {way_out}")
    factors = np.array([quantity.factors.get(beside or unit or "", math.nan) for _, beside in parsed])
    # Rounded, so that 3585 mV does not land a hair outside a window that ends at 3.585 V.
    values: Floats = np.round(numbers * factors, 9)
    if not quantity.plausible[0] <= (median := float(np.nanmedian(values))) <= quantity.plausible[1]:
        raise InputError(
            f"{place}: {label} has a median of {median:g} {quantity.unit}, which is no cell's {quantity.name}. "
            f"{way_out} Or state the decimal mark with --decimal."
        )
    return values


def _number(table: Table, line: int, quantity: Quantity, decimal: str) -> tuple[float, str | None]:
    """The value, and the unit if one is typed beside it."""
    column = table.columns[quantity.name]
    text, beside = split_unit(table.rows[line][column])
    if not beside or unit_of(beside) in quantity.factors:
        with suppress(ValueError):
            return number_in(text, decimal), unit_of(beside)
    mark = "point" if decimal == "." else "comma"
    raise table.error(line, column, f"which is no {quantity.name} with a decimal {mark}. Mend it, or leave it empty.")
