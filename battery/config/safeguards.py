"""What guards the pack beside its cells' limits: the insulation to its case, and the auxiliary supply."""

from typing import Self

from pydantic import Field, model_validator

from battery.config.settings import Settings, contradiction


class Insulation(Settings):
    """Two equal resistors hold the case halfway up the string, and a leak pulls it towards its own place."""

    divider_ohm: float | None = Field(None, ge=1e3, le=1e8)
    alert_ohm_per_v: float = Field(500.0, gt=0, le=1e5)
    error_ohm_per_v: float = Field(100.0, gt=0, le=1e5)

    @model_validator(mode="after")
    def _levels_nest(self) -> Self:
        if self.error_ohm_per_v >= self.alert_ohm_per_v:
            raise contradiction("error_ohm_per_v", "must be below insulation.alert_ohm_per_v")
        return self


class Supply(Settings):
    """Outside its error levels a coil may chatter or burn."""

    alert_min_v: float = Field(11.0, gt=0, le=100)
    error_min_v: float = Field(10.0, gt=0, le=100)
    error_max_v: float = Field(16.0, gt=0, le=100)

    @model_validator(mode="after")
    def _levels_nest(self) -> Self:
        if not self.error_min_v < self.alert_min_v < self.error_max_v:
            raise contradiction("alert_min_v", "must lie between supply.error_min_v and supply.error_max_v")
        return self
