"""From a file to a log, in the order of the decisions it takes."""

from pathlib import Path

import numpy as np

from battery.lab.logs.columns import choose_columns
from battery.lab.logs.log import Log
from battery.lab.logs.measurements import read_current, read_temperature, read_voltages
from battery.lab.logs.numbers import Numbers, decimal_mark
from battery.lab.logs.options import LogOptions
from battery.lab.logs.sign import charge_positive
from battery.lab.logs.table import find_headers, read_table
from battery.lab.logs.timeline import read_time

_NOTHING_STATED = LogOptions()


def read_log(path: Path, options: LogOptions = _NOTHING_STATED, *, need_voltage: bool = True) -> Log:
    """Raises InputError for a damaged record, and for whatever the file leaves open and `options` does not settle."""
    notes: list[str] = []
    headers = find_headers(path, options, notes)
    columns = choose_columns(headers[0], options, need_voltage)
    table = read_table(headers, columns.all(), notes)
    numeric = (*columns.time, *columns.current, *columns.voltage, *columns.cells, *columns.temperature)
    numbers = Numbers(table, decimal_mark(table, numeric, options.decimal))

    time_s = read_time(numbers, columns, options, notes)
    voltage_v, cells_v = read_voltages(numbers, columns, options, notes)
    if need_voltage and np.isnan(voltage_v).all():
        raise table.header.error("has no voltage readings. Name their column with --voltage-column.")
    current_a = read_current(numbers, columns, options, voltage_v, notes)
    current_a = charge_positive(table, columns, options, current_a, voltage_v, notes)
    temperature_c = read_temperature(numbers, columns, options, notes)
    return Log(time_s, current_a, voltage_v, temperature_c, cells_v, tuple(notes))
