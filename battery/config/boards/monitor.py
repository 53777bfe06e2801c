"""The cell monitor (AFE) and its thermistors. docs/monitor.md explains each key."""

import math
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from battery.config.plugins import MONITORS
from battery.config.settings import Settings, contradiction

MIN_CELLS, CHANNELS, INPUTS_PER_MUX = 5, 12, 8
_PLACES = ("coolant_in", "coolant_out", "board", "heat_sink")

Input = Annotated[int, Field(ge=0, le=32)]


class Thermistors(Settings):
    """Inputs count from 1 through the multiplexers, and 0 means that there is no such sensor."""

    mux_addresses: list[Annotated[int, Field(ge=0x48, le=0x4B)]] = Field([0x48, 0x49], min_length=1)
    mux_gpio: int = Field(1, ge=1, le=3)
    mux_settle_s: float = Field(0.0005, ge=0, le=0.002)
    cells: list[Annotated[int, Field(ge=1, le=32)]] | None = None
    coolant_in: Input = 13
    coolant_out: Input = 14
    board: Input = 15
    heat_sink: Input = 16
    assumed_heat_sink_c: float | None = Field(None, ge=0, le=150)
    pull_up_ohm: float = Field(10_000.0, ge=100, le=1e6)
    pull_up_v: float | None = Field(None, ge=1, le=5)
    nominal_ohm: float = Field(10_000.0, ge=100, le=1e6)
    beta_k: float = Field(3435.0, ge=1000, le=10_000)
    steinhart_hart: list[float] | None = Field(None, min_length=3, max_length=3)

    def of_cells(self, cells: int) -> list[int]:
        return self.cells or list(range(1, cells + 1))

    @property
    def of_module(self) -> dict[str, int]:
        """In the order of the module's temperature frame."""
        return {place: getattr(self, place) for place in _PLACES}

    def celsius(self, ohm: float) -> float:
        if self.steinhart_hart:
            a, b, c = self.steinhart_hart
            per_k = a + b * math.log(ohm) + c * math.log(ohm) ** 3
        else:
            per_k = 1 / 298.15 + math.log(ohm / self.nominal_ohm) / self.beta_k
        return 1 / per_k - 273.15 if per_k > 0 else math.inf

    @model_validator(mode="after")
    def _is_a_circuit(self) -> Self:
        if len(set(self.mux_addresses)) < len(self.mux_addresses):
            raise contradiction("mux_addresses", "names an address twice")
        if not 0.1 <= self.nominal_ohm / self.pull_up_ohm <= 10:
            raise contradiction("pull_up_ohm", "must be within a factor of 10 of nominal_ohm, or faults do not show")
        if self.steinhart_hart and not (
            self.steinhart_hart[1] > 0 and self.steinhart_hart[2] >= 0 and abs(self.celsius(self.nominal_ohm) - 25) < 5
        ):
            raise contradiction("steinhart_hart", "must be A, B and C of a curve that gives 25 C at nominal_ohm")
        return self


class Monitor(Settings):
    """`chip` names the driver, and `settings` holds a plug-in's own keys. All the others are the LTC68xx's."""

    chip: str = "ltc6811"
    settings: dict[str, Any] = Field(default_factory=dict)
    device: str = Field("/dev/spidev0.0", pattern=r"^/[^\x00]+$")
    speed_hz: int = Field(1_000_000, ge=500_000, le=1_000_000)
    address: int | None = Field(None, ge=0, le=15)
    channels: list[Annotated[int, Field(ge=1, le=CHANNELS)]] | None = None
    wake_s: float = Field(0.0004, ge=0.0003, le=0.002)
    open_wire_repeats: int = Field(2, ge=2, le=100)
    reference_tolerance_v: float = Field(0.015, gt=0, le=0.1)
    thermistors: Thermistors = Thermistors()

    @property
    def is_ltc68xx(self) -> bool:
        return self.chip in ("ltc6811", "ltc6804")

    @model_validator(mode="after")
    def _suits_its_driver(self) -> Self:
        MONITORS.check("chip", self.chip, self.settings)
        if not self.is_ltc68xx and (unused := sorted(self.model_fields_set - {"chip", "settings"})):
            raise contradiction(unused[0], f"applies only to an LTC68xx. The keys of {self.chip} go under settings.")
        return self

    def channels_of(self, cells: int) -> list[int]:
        return self.channels or list(range(1, cells + 1))

    def check_fits(self, cells: int, has_switch: bool) -> None:
        """For the pack's validator, so keys are named from the top of the file."""
        table, thermistors = "node_board.monitor", self.thermistors
        if cells < MIN_CELLS:
            cause = f"is {cells}, but an {self.chip.upper()} takes {MIN_CELLS} to {CHANNELS} cells"
            raise contradiction("layout.cells_per_module", cause)
        for key, listed in (("channels", self.channels), ("thermistors.cells", thermistors.cells)):
            if listed is not None and len(listed) != cells:
                raise contradiction(f"{table}.{key}", f"has {len(listed)} entries, but a module has {cells} cells")
        if any(lower >= upper for lower, upper in pairwise(self.channels_of(cells))):
            raise contradiction(f"{table}.channels", "must rise from the lowest cell to the highest")
        inputs, of_cells = INPUTS_PER_MUX * len(thermistors.mux_addresses), thermistors.of_cells(cells)
        for key, number in {"cells": max(of_cells), **thermistors.of_module}.items():
            if number > inputs:
                raise contradiction(f"{table}.thermistors.{key}", f"needs input {number}, but there are {inputs}")
        if has_switch and not thermistors.heat_sink and thermistors.assumed_heat_sink_c is None:
            cause = "is 0, and no move is planned while it is unknown. Set assumed_heat_sink_c to the worst case."
            raise contradiction(f"{table}.thermistors.heat_sink", cause)
