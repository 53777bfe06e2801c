"""Which columns may hold what: as the user says, or else by their names."""

from dataclasses import dataclass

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

    def all(self) -> set[int]:
        return {column for columns in vars(self).values() for column in columns}


def choose_columns(header: Header, options: LogOptions, need_voltage: bool) -> Columns:
    def choose(given: str | int | None, flag: str, found: list[int]) -> list[int]:
        return found if given is None else _given(header, given, flag)

    dates = header.columns(Quantity.DATE)
    times = _best(header, Quantity.TIME) or _best(header, Quantity.STEP_TIME) or dates[:1]
    if times and header.meanings[times[0]].rank > 1:
        times = _best(header, Quantity.STEP_TIME) or dates[:1] or times
    cells = sorted(_best(header, Quantity.CELL))
    if options.cell_columns is not None:
        cells = [column for given in options.cell_columns for column in _given(header, given, "--cell-columns")]
    voltages = _best(header, Quantity.VOLTAGE) or (cells if len(cells) == 1 else [])
    columns = Columns(
        time=choose(options.time_column, "--time-column", times),
        date=dates,
        step=header.columns(Quantity.STEP),
        current=choose(options.current_column, "--current-column", _best(header, Quantity.CURRENT)),
        voltage=choose(options.voltage_column, "--voltage-column", voltages),
        cells=cells if len(cells) > 1 else [],
        temperature=choose(options.temperature_column, "--temperature-column", header.columns(Quantity.TEMPERATURE)),
        mode=choose(options.mode_column, "--mode-column", header.columns(Quantity.MODE)),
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
