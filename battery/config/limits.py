"""The three levels of limit: operating, alert and error."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from battery.config.settings import Settings, contradiction

CellVolts = Annotated[float, Field(ge=1.0, le=5.0)]
Celsius = Annotated[float, Field(ge=-50, le=120)]
Amperes = Annotated[float, Field(gt=0, le=2000)]


class Level(Settings):
    """Currents are magnitudes, for one string."""

    cell_min_v: CellVolts
    cell_max_v: CellVolts
    temperature_min_c: Celsius
    temperature_max_c: Celsius
    charge_temperature_min_c: Celsius
    charge_temperature_max_c: Celsius
    charge_a: Amperes
    discharge_a: Amperes


class Accuracy(Settings):
    """The largest error of each sensor."""

    voltage_v: float = Field(0.003, ge=0, le=0.05)
    temperature_c: float = Field(1.0, ge=0, le=5)
    current_a: float = Field(0.2, ge=0, le=10)


# Each chain rises from left to right.
_CHAINS = (
    ("error.cell_min_v", "alert.cell_min_v", "cell_empty_v", "cell_full_v", "alert.cell_max_v", "error.cell_max_v"),
    ("error.temperature_min_c", "alert.temperature_min_c", "alert.temperature_max_c", "error.temperature_max_c"),
    (
        "error.charge_temperature_min_c",
        "alert.charge_temperature_min_c",
        "alert.charge_temperature_max_c",
        "error.charge_temperature_max_c",
    ),
    ("charge_a", "alert.charge_a", "error.charge_a"),
    ("discharge_a", "alert.discharge_a", "error.discharge_a"),
)


class Limits(Settings):
    cell_empty_v: CellVolts
    cell_full_v: CellVolts
    charge_a: Amperes
    discharge_a: Amperes
    pulse_s: float = Field(10.0, gt=0, le=120)
    derate_over_c: float = Field(5.0, gt=0, le=30)
    recover_under_v: float = Field(0.5, ge=0, le=1)
    recover_over_v: float = Field(0.1, ge=0, le=0.2)
    runaway_c: float | None = Field(None, ge=40, le=200)
    alert: Level
    error: Level
    accuracy: Accuracy = Accuracy()

    @property
    def trip(self) -> Level:
        """The error level, tightened by the sensors' accuracy so that a true crossing is never missed."""
        margins = {"v": self.accuracy.voltage_v, "c": self.accuracy.temperature_c, "a": self.accuracy.current_a}
        return self.error.model_copy(
            update={key: value + margins[key[-1]] * (1 if "_min_" in key else -1) for key, value in self.error}
        )

    @property
    def runaway_level_c(self) -> float:
        """A cell above this is in thermal runaway. By default 90 °C, and well above the error level."""
        return self.runaway_c or max(90.0, self.error.temperature_max_c + 15)

    def is_recoverable(self, lowest_v: float, highest_v: float) -> bool:
        """A cell further out than this is damaged, and no current may pass it in either direction."""
        error = self.error
        return error.cell_min_v - self.recover_under_v < lowest_v and highest_v < error.cell_max_v + self.recover_over_v

    @model_validator(mode="after")
    def _levels_nest(self) -> Self:
        for chain in _CHAINS:
            for lower, upper in pairwise(chain):
                if self._value(lower) >= self._value(upper):
                    key, other, side = (upper, lower, "above") if "min" in upper else (lower, upper, "below")
                    cause = f"is {self._value(key):g}, but it must be {side} limits.{other} ({self._value(other):g})"
                    raise contradiction(key, cause)
        for key, trip in self.trip:
            if (trip - getattr(self.alert, key)) * (-1 if "_min_" in key else 1) <= 0:
                cause = f"is {getattr(self.alert, key):g}, which is within limits.accuracy of the error level"
                raise contradiction(f"alert.{key}", cause)
        if self.runaway_level_c <= self.error.temperature_max_c:
            raise contradiction("runaway_c", "must be above limits.error.temperature_max_c")
        if self.error.charge_temperature_min_c < self.error.temperature_min_c:
            raise contradiction("error.charge_temperature_min_c", "is below limits.error.temperature_min_c")
        if self.error.charge_temperature_max_c > self.error.temperature_max_c:
            raise contradiction("error.charge_temperature_max_c", "is above limits.error.temperature_max_c")
        return self

    def _value(self, dotted: str) -> float:
        level, _, key = dotted.rpartition(".")
        return float(getattr(getattr(self, level) if level else self, key))
