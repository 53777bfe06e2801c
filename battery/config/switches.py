"""The bypass switch's ratings, and the rules for moving it."""

from typing import Literal

from pydantic import Field

from battery.config.limits import Amperes
from battery.config.settings import Settings


class Switch(Settings):
    kind: Literal["soft", "hard", "none"] = "none"
    resistance_ohm: float = Field(0.00125, gt=0, le=0.1)
    diode_v: float = Field(0.85, gt=0, le=3)
    continuous_a: Amperes | None = None
    inductance_h: float = Field(1e-5, gt=0, le=0.1)
    hold_a: Amperes = 100.0
    ramp_s: float = Field(0.005, gt=0, le=0.02)
    ramp_heating_k: float = Field(53.0, ge=0, le=200)
    junction_k_per_w: float = Field(0.6549, ge=0, le=50)
    max_junction_c: float = Field(175.0, ge=50, le=250)

    def headroom_a(self, step_v: float, capacitance_f: float) -> float:
        """The most load current against which a soft transition still moves the load's capacitor by `step_v` in time.

        The load works against inserting while it discharges, and against bypassing while it charges.
        """
        return self.hold_a - capacitance_f * abs(step_v) / self.ramp_s

    def junction_c(self, heat_sink_c: float, current_a: float, leftover_k: float) -> float:
        return heat_sink_c + current_a**2 * self.resistance_ohm * self.junction_k_per_w + leftover_k


class Reconfiguration(Settings):
    enabled: bool = True
    min_sections: int | None = Field(None, ge=1)
    min_v: float | None = Field(None, gt=0, le=2000)
    max_v: float | None = Field(None, gt=0, le=2000)
    rotate: bool = False
    dwell_s: float = Field(30.0, ge=1, le=86_400)
    spacing_s: float = Field(1.0, ge=0.2, le=600)
    survive_string_loss: bool = True
