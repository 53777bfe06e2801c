"""A node's board."""

from typing import Self

from pydantic import Field, model_validator

from battery.config.balancing import Balancing
from battery.config.boards.lines import Analogue, Input, Line, refuse_duplicates
from battery.config.boards.monitor import Monitor
from battery.config.climate import Climate
from battery.config.settings import Settings, contradiction


class SwitchWiring(Settings):
    series_gate: Line
    bypass_gate: Line
    series_on: Input
    bypass_on: Input
    latch: Line | None = None
    follow_s: float = Field(0.001, ge=0, le=0.005)


class NodeBoard(Settings):
    monitor: Monitor = Monitor()
    serial_file: str = Field("/etc/machine-id", pattern=r"^/[^\x00]+$")
    switch: SwitchWiring | None = None
    fan: Line | None = None
    heater: Line | None = None
    converter: Line | None = None
    converter_input: Analogue | None = None
    converter_output: Analogue | None = None
    balancers: list[Line] = Field(default_factory=list)
    watchdog: Line | None = None

    @model_validator(mode="after")
    def _uses_nothing_twice(self) -> Self:
        refuse_duplicates(self)
        return self

    def check_against(self, cells: int, has_switch: bool, climate: Climate, balancing: Balancing) -> None:
        if balancing.method in ("capacitor", "capacitor_chain"):
            cause = f'is "{balancing.method}", which runs only in simulation and has no driver for node_board'
            raise contradiction("balancing.method", cause)
        if self.balancers and len(self.balancers) != cells:
            raise contradiction("node_board.balancers", f"has {len(self.balancers)} lines for {cells} cells")
        shares, for_bus = balancing.method == "shared_bus", 'balancing.method is "shared_bus"'
        for key, needed, reason in (
            ("switch", has_switch, "the pack has bypass switches"),
            ("fan", climate.fan, "climate.fan is true"),
            ("heater", climate.heater, "climate.heater is true"),
            ("converter", shares, for_bus),
            ("converter_input", shares, for_bus),
            ("converter_output", shares, for_bus),
            ("watchdog", self.heater or self.converter or self.balancers, "a line may stay on when its node dies"),
        ):
            if needed and getattr(self, key) is None:
                raise contradiction(f"node_board.{key}", f"is missing, but {reason}")
