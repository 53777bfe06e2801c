"""The table of the pack file that only the simulator reads."""

from typing import Literal

from pydantic import Field

from battery.config.settings import Settings


class Simulation(Settings):
    """How the simulated pack differs from the model. The master never reads this."""

    capacity_spread: float = Field(0.005, ge=0, le=0.3)
    resistance_spread: float = Field(0.05, ge=0, le=0.5)
    soc_spread: float = Field(0.002, ge=0, le=0.3)
    heat_capacity_j_per_k: float = Field(300.0, gt=0, le=100_000)
    cooling_w_per_k: float = Field(1.0, gt=0, le=1000)
    neighbour_s: float = Field(300.0, ge=10, le=1e9)
    fan_factor: float = Field(3.0, ge=1, le=100)
    heater_w: float = Field(5.0, ge=0, le=1000)
    coolant_w_per_k: float = Field(30.0, gt=0, le=1e5)
    wiring_ohm: float = Field(0.002, gt=0, le=1)
    load_lag_s: float = Field(0.2, ge=0, le=60)
    fuse_s: float = Field(0.08, gt=0, le=1000)
    monitor: Literal["ideal", "emulated"] = "ideal"
