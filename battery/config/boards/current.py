"""Analogue current sensors, for a string without a shunt on the bus."""

from typing import Self

from pydantic import Field, model_validator

from battery.config.boards.lines import Analogue
from battery.config.limits import Amperes, Celsius
from battery.config.settings import Settings, contradiction


class Hall(Settings):
    """One sensor with a fine and a coarse output."""

    low: Analogue
    high: Analogue
    low_range_a: Amperes = 30.0
    high_range_a: Amperes = 350.0
    low_v_per_a: float = Field(0.0667, gt=0, le=1)
    high_v_per_a: float = Field(0.0057, gt=0, le=1)
    zero_v: float = Field(2.5, ge=0, le=10)
    agree_a: Amperes = 5.0

    @model_validator(mode="after")
    def _ranges_nest(self) -> Self:
        if self.low_range_a >= self.high_range_a:
            raise contradiction("low_range_a", "must be below high_range_a")
        if self.agree_a >= self.low_range_a / 2:
            raise contradiction("agree_a", "must be below half of low_range_a, or a dead output would pass")
        return self


class Busbar(Settings):
    """A length of copper as the shunt, with a linear thermometer on it."""

    drop: Analogue
    thermometer: Analogue
    resistance_ohm: float = Field(gt=0, le=0.1)
    range_a: Amperes
    reference_c: Celsius = 25.0
    rise_per_k: float = Field(0.004, ge=0, le=0.005)
    thermometer_zero_v: float = Field(0.5, ge=0, le=10)
    thermometer_v_per_k: float = Field(0.01, gt=0, le=1)
