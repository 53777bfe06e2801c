"""How a charge ends, and when the next begins."""

from pydantic import Field

from battery.config.limits import Amperes, CellVolts, Limits
from battery.config.settings import Settings, contradiction


class Charging(Settings):
    tail_a: Amperes | None = None
    balance_s: float = Field(1800.0, ge=0, le=86_400)
    float_v: CellVolts | None = None
    ramp_s: float = Field(1800.0, ge=60, le=86_400)
    rebulk_drop: float = Field(0.02, ge=0.005, le=0.9)
    full_every_days: float | None = Field(None, gt=0, le=365)

    def check(self, limits: Limits) -> None:
        if self.float_v and not limits.cell_empty_v < self.float_v < limits.cell_full_v:
            raise contradiction("charging.float_v", "must lie between limits.cell_empty_v and limits.cell_full_v")
        if self.tail_a and self.tail_a >= limits.charge_a:
            raise contradiction("charging.tail_a", "is not below limits.charge_a")
