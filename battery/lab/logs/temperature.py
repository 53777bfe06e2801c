"""Which column holds the cells' temperature, and in which unit."""

from dataclasses import dataclass

import numpy as np

from battery.arrays import Floats
from battery.errors import InputError
from battery.lab.logs.columns import Columns
from battery.lab.logs.measurements import described, typical, unit_error
from battery.lab.logs.numbers import Numbers
from battery.lab.logs.options import LogOptions

# Above these, a median without a unit is in doubt. A cell may be tested in an oven, but no pack lives in one.
_HOTTEST_CELL_C = 62
_HOTTEST_PACK_C = 50
# GB/T 32960 sends °C + 40 in a byte, whose ends mark a missing reading. A logger may have taken the 40 off.
_NO_READING_C = (-40, 214, 215, 254, 255)


@dataclass(frozen=True)
class Temperature:
    """The mean of these columns: one probe, the hottest and the coldest, or none."""

    columns: list[int]
    unit: str | None = None
    is_pack: bool = False

    def read(self, numbers: Numbers) -> Floats:
        if not self.columns:
            return np.full(len(numbers.table), np.nan)
        values = np.array([numbers.values(column) for column in self.columns])
        if self.unit in ("K", "F", "C+40"):
            values = {"K": values - 273.15, "F": (values - 32) / 1.8, "C+40": values - 40}[self.unit].round(10)
        values[np.isinf(values) | (self.is_pack & np.isin(values, _NO_READING_C))] = np.nan
        return np.asarray(values.mean(axis=0))


def choose_temperature(
    numbers: Numbers, columns: Columns, options: LogOptions, is_pack: bool, notes: list[str]
) -> Temperature:
    """A unit in doubt refuses a cell's test, where the temperature matters, but not a pack's log."""
    header = numbers.table.header
    extremes = _extremes(numbers, columns, options) if is_pack else None
    doubt: InputError | None = None
    for column in columns.temperature:
        values, unit = numbers.values(column), options.temperature_unit or numbers.unit(column)
        level = typical(values)
        trusted = options.temperature_unit is not None or header.names[column].lower() == "temperature_c"
        # An input without a probe reads nothing, zero throughout, or far out of range.
        unplugged = not -200 < level < 1000 or (len(columns.temperature) > 1 and not values.any())
        if np.isnan(level) or (
            (unplugged or (is_pack and level in _NO_READING_C)) and not trusted and options.temperature_column is None
        ):
            notes.append(f"no readings: {header.label(column)}")
            continue
        is_ambient = header.meanings[column].rank == 2
        probe = Temperature([column], unit, is_pack)
        cause = None if trusted and unit in (None, "C", "K", "F", "C+40") else _doubt(unit, level, is_pack)
        if extremes and not trusted and (is_ambient or (unit is None and _lies_apart(numbers, probe, extremes))):
            continue
        if cause is None and not (doubt and unit is None):
            others = len(columns.temperature) - 1
            choice = f" (--temperature-column chooses among {others + 1})" if others else ""
            notes.append(f"temperature: {header.label(column)}, {described(unit, 'C')}{choice}")
            return probe
        # The probes beside one in doubt have the same unit, however plausible their values.
        doubt = doubt or unit_error(numbers, column, str(cause), "temperature")
        if not is_pack or options.temperature_column is not None:
            raise doubt
    if extremes:
        labels = " and ".join(map(header.label, extremes.columns))
        notes.append(f"temperature: midway between {labels}, {described(extremes.unit, 'C')}")
        return extremes
    if doubt is None and is_pack and columns.extremes and not np.isnan(typical(numbers.values(columns.extremes[0]))):
        doubt = unit_error(numbers, columns.extremes[0], "has a unit that is in doubt", "temperature")
    notes.append(
        f"temperature: unknown, since {str(doubt).removeprefix(str(header.error('')))}"
        if doubt
        else "temperature: none"
    )
    return Temperature([])


def _extremes(numbers: Numbers, columns: Columns, options: LogOptions) -> Temperature | None:
    if not columns.extremes:
        return None
    unit = options.temperature_unit or numbers.unit(columns.extremes[0])
    levels = [typical(numbers.values(column)) for column in columns.extremes]
    if np.isnan(levels).any() or (not options.temperature_unit and _doubt(unit, levels[1], is_pack=True)):
        return None
    return Temperature(columns.extremes, unit, is_pack=True)


def _lies_apart(numbers: Numbers, probe: Temperature, extremes: Temperature) -> bool:
    """In winter, °C + 40 looks plausible by itself."""
    return abs(typical(probe.read(numbers) - extremes.read(numbers))) > 15


def _doubt(unit: str | None, level: float, is_pack: bool) -> str | None:
    if unit not in (None, "C", "K", "F"):
        return f"has the unknown unit {unit!r}"
    hottest_c = _HOTTEST_PACK_C if is_pack else _HOTTEST_CELL_C
    if not {None: level > hottest_c, "C": level > 200, "K": level < 150, "F": False}[unit]:
        return None
    return f"{f'is in {unit} by its name' if unit else 'has no unit'}, and is around {level:g}"
