"""What a user can say about a log that does not explain itself."""

from typing import Literal

from pydantic import Field

from battery.config.settings import Settings


class LogOptions(Settings):
    """A column is given by its name, or by its number counting from 1. "none" leaves an optional one out."""

    time_column: str | int | None = None
    current_column: str | int | None = None
    voltage_column: str | int | None = None
    temperature_column: str | int | None = None
    mode_column: str | int | None = None
    cell_columns: list[str | int] | None = None
    time_unit: Literal["ms", "s", "min", "h", "d"] | None = None
    current_unit: Literal["uA", "mA", "cA", "A"] | None = None
    voltage_unit: Literal["mV", "V"] | None = None
    temperature_unit: Literal["C", "K", "F", "C+40"] | None = None
    time_restarts: bool = False
    sign: Literal["charge-positive", "discharge-positive", "from-mode"] | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    sheet: str | None = None
    header_line: int | None = Field(default=None, ge=1)
