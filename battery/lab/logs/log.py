"""A log in our own units and sign."""

from dataclasses import dataclass
from datetime import datetime

from battery.arrays import Floats


@dataclass(frozen=True, eq=False)
class Log:
    """One row per record. A current is positive when charging, and holds for the interval that ends at its row.

    Time and current are always known; any other value is NaN where the file has none. `cells_v` has a column for each
    series cell if the file logs several, and otherwise none. `notes` say which columns and units were taken.
    `starts_at` is the wall-clock time of the whole log's first row, without a zone, if the file tells it.
    """

    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats
    cells_v: Floats
    notes: tuple[str, ...] = ()
    starts_at: datetime | None = None
