"""When a module's fan and heater run."""

from typing import Self

from pydantic import model_validator

from battery.config.limits import Celsius
from battery.config.settings import Settings, contradiction


class Climate(Settings):
    fan: bool = False
    fan_cells_on_c: Celsius = 35.0
    fan_cells_off_c: Celsius = 30.0
    fan_board_on_c: Celsius = 50.0
    fan_board_off_c: Celsius = 45.0
    heater: bool = False
    heater_on_c: Celsius = 8.0
    heater_off_c: Celsius = 12.0

    @model_validator(mode="after")
    def _has_hysteresis(self) -> Self:
        pairs = [
            ("fan_cells_off_c", "fan_cells_on_c"),
            ("fan_board_off_c", "fan_board_on_c"),
            ("heater_on_c", "heater_off_c"),
        ]
        if self.fan and self.heater:
            pairs.append(("heater_off_c", "fan_cells_off_c"))
        for lower, upper in pairs:
            if getattr(self, lower) >= getattr(self, upper):
                raise contradiction(lower, f"is {getattr(self, lower):g}, but it must be below climate.{upper}")
        return self
