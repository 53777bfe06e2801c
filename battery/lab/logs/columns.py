"""Which columns may hold what: as the user says, or else by their names."""

import re
from dataclasses import dataclass, field

from battery.lab.logs.header import Header
from battery.lab.logs.names import Quantity
from battery.lab.logs.options import LogOptions

# The truth that estimates are scored against must not reach them.
_NEVER_READ = "soc_ref"


@dataclass(frozen=True)
class Columns:
    """Candidates, the likeliest first. Where the names leave several, their values decide."""

    time: list[int]
    date: list[int]
    step: list[int]
    current: list[int]
    voltage: list[int]
    cells: list[int]
    temperature: list[int]
    mode: list[int]
    # The highest and the lowest of a pack's temperatures, if it has both.
    extremes: list[int] = field(default_factory=list)

    def all(self) -> set[int]:
        return {column for columns in vars(self).values() for column in columns}


def choose_columns(header: Header, options: LogOptions, need_voltage: bool) -> Columns:
    def choose(given: str | int | None, flag: str, found: list[int]) -> list[int]:
        return found if given is None else _given(header, given, flag)

    dates = header.columns(Quantity.DATE)
    times = _best(header, Quantity.TIME) or _best(header, Quantity.STEP_TIME) or dates[:1]
    if times and header.meanings[times[0]].rank > 1:
        times = _best(header, Quantity.STEP_TIME) or dates[:1] or times
    cells = _in_order(header, _best(header, Quantity.CELL))
    if options.cell_columns is not None:
        cells = [column for given in options.cell_columns for column in _given(header, given, "--cell-columns")]
    voltages = _best(header, Quantity.VOLTAGE) or (cells if len(cells) == 1 else [])
    # Of one probe in two units, the column in °C is not rounded twice.
    probes = sorted(
        header.columns(Quantity.TEMPERATURE),
        key=lambda column: (header.meanings[column].rank, header.meanings[column].unit == "F"),
    )
    extremes = header.columns(Quantity.HOTTEST)[:1] + header.columns(Quantity.COLDEST)[:1]
    columns = Columns(
        time=choose(options.time_column, "--time-column", times),
        date=dates,
        step=header.columns(Quantity.STEP),
        current=choose(options.current_column, "--current-column", _best(header, Quantity.CURRENT)),
        voltage=choose(options.voltage_column, "--voltage-column", voltages),
        cells=cells if len(cells) > 1 else [],
        temperature=choose(options.temperature_column, "--temperature-column", probes),
        mode=choose(options.mode_column, "--mode-column", header.columns(Quantity.MODE)),
        extremes=extremes if len(extremes) == 2 and options.temperature_column is None else [],
    )
    has_voltage = columns.voltage or columns.cells or not need_voltage
    for name, present in (("time", columns.time), ("current", columns.current), ("voltage", has_voltage)):
        if not present:
            raise header.error(f"has no {name} column among {header.listing()}. Name it with --{name}-column.")
    taken = [columns.time[0], columns.current[0], *columns.voltage[:1]]
    for column in taken:
        if taken.count(column) > 1:
            raise header.error(f"{header.label(column)} cannot be two of time, current and voltage. Name each.")
    return columns


def has_our_names(header: Header, columns: Columns) -> bool:
    """Such a file states its units and sign by using them."""
    names = [header.names[column].lower() for column in (*columns.time, *columns.current, *columns.voltage)]
    return names in (["time_s", "current_a"], ["time_s", "current_a", "voltage_v"])


def _best(header: Header, quantity: Quantity) -> list[int]:
    found = header.columns(quantity)
    ours = [column for column in found if header.names[column] in ("time_s", "current_a", "voltage_v")]
    return ours or [column for column in found if header.meanings[column].rank == header.meanings[found[0]].rank]


def _in_order(header: Header, cells: list[int]) -> list[int]:
    """A database may put V_10 before V_2."""
    numbers = {column: [int(number) for number in re.findall(r"\d+", header.names[column])] for column in cells}
    if all(len(each) == 1 for each in numbers.values()) and len({each[0] for each in numbers.values()}) == len(cells):
        return sorted(cells, key=numbers.__getitem__)
    return sorted(cells)


def _given(header: Header, given: str | int, flag: str) -> list[int]:
    if given == "none":
        return []
    found = header.matching(given)
    if not found:
        raise header.error(f"has no column {given!r} for {flag}. Its columns are {header.listing()}.")
    if len(found) > 1:
        numbers = " and ".join(str(column + 1) for column in found)
        raise header.error(f"columns {numbers} are all called {given!r}. Give {flag} the number.")
    if header.names[found[0]].lower() == _NEVER_READ:
        raise header.error(f"{_NEVER_READ} is for scoring only and is never read. Give {flag} another column.")
    return found
