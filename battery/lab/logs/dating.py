"""Where on the calendar a file's times lie."""

from dataclasses import dataclass

import numpy as np

from battery.arrays import Floats
from battery.lab.logs.clocks import DAY_S, OpenDateOrderError, open_date_order, unix_times, zone_s
from battery.lab.logs.columns import Columns
from battery.lab.logs.numbers import Numbers
from battery.lab.logs.options import LogOptions
from battery.lab.logs.time_column import TimeColumn, clock_column, time_column

_ROWS = 2000


@dataclass(frozen=True)
class Dating:
    """What to add to a file's time to get Unix time, and to get the wall clock's. None if the file does not tell.

    `order` is the date order, if the file shows it. `doubt` is set where only that order is lacking.
    """

    to_unix_s: float | None = None
    to_wall_s: float | None = None
    order: str | None = None
    doubt: OpenDateOrderError | None = None
    has_zone: bool = False


def find_dating(sample: Numbers, time: TimeColumn, time_s: Floats, columns: Columns, options: LogOptions) -> Dating:
    """`time_s` is the sample's, by the column `time`."""
    own = Dating(0.0, 0.0) if time.is_unix_time else Dating()
    # Dates are slow to read, and a few show as much as all do.
    few = np.arange(len(time_s)) % (len(time_s) // _ROWS + 1) == 0
    table, time_s = sample.table.only(few), time_s[few]
    column = time.column if time.form == "date" else clock_column(table, columns)
    if column is None:
        return own
    try:
        clock = time if time.form == "date" else time_column(sample.of(table), column, columns, options)
    except OpenDateOrderError as doubt:
        return own if time.is_unix_time else Dating(doubt=doubt.with_traceback(None))
    ahead_s = {}
    for order in clock.orders:
        differences_s = unix_times(table, column, order, clock.date_column) - time_s
        if np.isfinite(differences_s).any():
            ahead_s[order] = float(differences_s[np.isfinite(differences_s)][0])
    stated_zone_s = zone_s(table.first(column))
    zone = stated_zone_s or 0
    if time.is_unix_time and time.form != "date":
        # Beside Unix time, a date only adds the zone. Zones differ by quarters of an hour.
        near_s = [each for each in ahead_s.values() if abs(each) < DAY_S]
        return Dating(0.0, round(near_s[0] / 900) * 900 + zone) if near_s else own
    if len(set(ahead_s.values())) > 1:
        return Dating(doubt=open_date_order(table, 0, column if clock.date_column is None else clock.date_column))
    for order, to_unix_s in ahead_s.items():
        return Dating(
            to_unix_s, to_unix_s + zone, order if len(ahead_s) == 1 else None, has_zone=stated_zone_s is not None
        )
    return own
