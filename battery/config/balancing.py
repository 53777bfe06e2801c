"""Which balancer a module has, and when it may run."""

import math
from typing import Literal

from pydantic import Field

from battery.config.limits import Amperes, CellVolts, Celsius
from battery.config.settings import Settings
from battery.config.timing import EPSILON_S, Timing


class Balancing(Settings):
    method: Literal["off", "voltage", "charge", "capacitor", "capacitor_chain", "flyback", "shared_bus"] = "voltage"
    floor_v: CellVolts = 3.0
    settle_s: float = Field(0.015, gt=0, le=0.06)
    max_heat_w: float = Field(3.0, gt=0, le=100)
    max_board_c: Celsius = 60.0
    gap_v: float = Field(0.03, ge=0.001, le=0.5)
    max_current_a: Amperes = 2.0
    spread: float = Field(0.01, ge=0.002, le=0.2)
    bleed_ohm: float = Field(33.0, ge=1, le=1000)
    test_drop_v: float | None = Field(None, ge=0.001, le=3)
    capacitance_f: float = Field(1e-3, gt=0, le=100)
    frequency_hz: float = Field(1000.0, gt=0, le=1e6)
    path_ohm: float = Field(0.05, gt=0, le=100)
    converter_a: float = Field(2.5, gt=0, le=20)
    efficiency: float = Field(0.85, gt=0.3, le=1)
    max_bus_a: float = Field(10.0, gt=0, le=60)

    @property
    def duty(self) -> float:
        """The share of each five-step cycle in which the balancer runs; the other steps let the cells settle."""
        return 1 - math.ceil(self.settle_s / Timing().step_s - EPSILON_S) / 5

    @property
    def is_passive(self) -> bool:
        return self.method in ("off", "voltage", "charge")

    @property
    def shuttle_ohm(self) -> float:
        """A switched capacitor acts as this resistance: 1/fC if it settles in each half period, and more if not."""
        cycles = self.frequency_hz * self.capacitance_f
        return 1 / (cycles * math.tanh(1 / (4 * cycles * self.path_ohm)))

    def heat_w(self, cell_v: float) -> float:
        """On the board, for each cell that is being drained."""
        if self.is_passive:
            return cell_v**2 / self.bleed_ohm
        return cell_v * self.converter_a * (1 - self.efficiency) if self.method == "flyback" else 0.0
