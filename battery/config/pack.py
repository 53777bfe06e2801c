"""The pack file. docs/configuration.md explains each key."""

import math
import re
import zlib
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from battery.config.balancing import Balancing
from battery.config.boards.master import MasterBoard
from battery.config.boards.monitor import Monitor
from battery.config.boards.node import NodeBoard
from battery.config.channel import Channel
from battery.config.charging import Charging
from battery.config.climate import Climate
from battery.config.inverter import Inverter
from battery.config.layout import Layout
from battery.config.limits import Amperes, Limits
from battery.config.plugins import MONITORS
from battery.config.safeguards import Insulation, Supply
from battery.config.settings import Settings, contradiction
from battery.config.simulation import Simulation
from battery.config.switches import Reconfiguration, Switch
from battery.config.timing import Clock, Timing
from battery.model.cell import CellModel
from battery.model.cell_file import load_cell


class Cell(Settings):
    model: str
    parallel: int = Field(1, ge=1, le=500)
    capacity_ah: float | None = Field(None, gt=0, le=2000)
    resistance_ohm: float | None = Field(None, gt=0, le=1)


class Estimation(Settings):
    method: Literal["kalman", "counting", "gain"] = "kalman"


class Precharge(Settings):
    method: Literal["resistor", "modules"] = "resistor"
    resistor_ohm: float = Field(ge=0.1, le=10_000)
    load_capacitance_f: float = Field(gt=0, le=1)
    max_gap_v: float = Field(gt=0, le=50)
    timeout_s: float = Field(3.0, gt=0, le=60)
    cooldown_s: float = Field(20.0, ge=1, le=600)
    attempts: int = Field(3, ge=1, le=10)


class Contactors(Settings):
    open_below_a: Amperes = 2.0
    stop_timeout_s: float = Field(5.0, gt=0, le=60)
    travel_s: float = Field(0.2, ge=0.05, le=2)
    watchdog_s: float = Field(0.4, ge=0.1, le=5)
    breaking_a: float | None = Field(None, gt=0, le=100_000)
    fuse_wait_s: float = Field(1.0, gt=0, le=10)
    closings_per_hour: int = Field(30, ge=9, le=3600)


class Shunt(Settings):
    byte_order: Literal["big", "little"] = "big"
    positive: Literal["charge", "discharge"] = "charge"
    first_ids: list[Annotated[int, Field(ge=0x200, le=0x5F8)]] | None = None
    side: Literal["cells", "load"] | None = None  # of the negative contactor


class Pack(Settings):
    version: Literal[1]
    name: str = Field(min_length=1, max_length=64)
    layout: Layout
    cell: Cell
    limits: Limits
    precharge: Precharge
    switch: Switch = Switch()
    reconfiguration: Reconfiguration = Reconfiguration()
    balancing: Balancing = Balancing()
    climate: Climate = Climate()
    estimation: Estimation = Estimation()
    contactors: Contactors = Contactors()
    shunt: Shunt = Shunt()
    insulation: Insulation = Insulation()
    supply: Supply = Supply()
    timing: Timing = Timing()
    bus: Channel = Channel(channel="pack")
    inverter: Inverter = Inverter()
    charging: Charging = Charging()
    master_board: MasterBoard | None = None
    node_board: NodeBoard | None = None
    simulation: Simulation = Simulation()

    @cached_property
    def cell_model(self) -> CellModel:
        """Of one series element, with its parallel cells taken together."""
        model = load_cell(self.cell.model).from_empty()
        return model.resized(self.cell.capacity_ah, self.cell.resistance_ohm).in_parallel(self.cell.parallel)

    @property
    def clock(self) -> Clock:
        return self.timing.clock

    @cached_property
    def can_bypass(self) -> bool:
        return self.reconfiguration.enabled and self.switch.kind != "none"

    @cached_property
    def switches_under_load(self) -> bool:
        """A hard switch rings against the load's capacitor, and a shortened string is overrun by its parallel ones."""
        return self.switch.kind == "soft" and self.layout.strings == 1

    @property
    def monitor(self) -> Monitor:
        return self.node_board.monitor if self.node_board else Monitor()

    @property
    def precharges_by_modules(self) -> bool:
        return self.precharge.method == "modules" and self.can_bypass

    @cached_property
    def min_sections(self) -> int:
        """The fewest inserted sections with which a string may serve."""
        return (self.can_bypass and self.reconfiguration.min_sections) or self.layout.sections

    @cached_property
    def idle_a(self) -> float:
        """C/100: a string below this current is at rest, for estimating and balancing. Protection looks closer."""
        return self.cell_model.capacity_ah / 100

    @property
    def shunt_ids(self) -> list[int]:
        """Each string's first result id."""
        return self.shunt.first_ids or [0x521 + 0x10 * string for string in range(self.layout.strings)]

    @property
    def fingerprint(self) -> int:
        """16 bits over what a node and the master must agree on."""
        shared = self.model_dump_json(
            include={"layout", "limits", "switch", "balancing", "climate", "timing"}, exclude_defaults=True
        )
        return zlib.crc32(f"{shared}{self.can_bypass}".encode()) & 0xFFFF

    def _check_monitor(self) -> None:
        monitor, is_emulated = self.monitor, self.simulation.monitor == "emulated"
        if monitor.is_ltc68xx:
            if self.node_board or is_emulated:
                monitor.check_fits(self.layout.cells_per_module, self.switch.kind != "none")
        elif is_emulated:
            raise contradiction("simulation.monitor", f'is "emulated", but there is no emulator of {monitor.chip}')
        elif objection := MONITORS.load(monitor.chip).objection(self):
            raise contradiction("node_board.monitor.chip", f"is {monitor.chip!r}, which {objection}")

    def _check_reconfiguration(self) -> None:
        settings, layout = self.reconfiguration, self.layout
        if self.precharge.method == "modules" and not self.switches_under_load:
            raise contradiction("precharge.method", 'is "modules", which needs soft switches and a single string')
        if layout.strings > 1 and self.can_bypass and (settings.rotate or settings.max_v):
            key = "rotate" if settings.rotate else "max_v"
            raise contradiction(
                f"reconfiguration.{key}", "cannot be used with parallel strings, whose voltages must match"
            )
        section_v = layout.cells_per_section * self.limits.cell_full_v
        if (settings.max_v or math.inf) < self.min_sections * section_v:
            raise contradiction(
                "reconfiguration.max_v",
                f"is below the {self.min_sections * section_v:.1f} V of the shortest string when full",
            )
        if (settings.min_v or 0) >= min(layout.sections * section_v, (settings.max_v or math.inf) - 2.1 * section_v):
            raise contradiction(
                "reconfiguration.min_v",
                "must be below the full string, and two sections below max_v, to leave room for an exchange",
            )
        if self.switch.kind == "soft":
            if self.switch.hold_a > self.limits.error.discharge_a:
                raise contradiction("switch.hold_a", "is above limits.error.discharge_a")
            if self.switch.headroom_a(section_v, self.precharge.load_capacitance_f) <= 0:
                raise contradiction(
                    "switch.ramp_s", "is too short to charge the load's capacitor by one section at hold_a"
                )

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        layout, precharge, least = self.layout, self.precharge, self.reconfiguration.min_sections
        if re.search(r"[\x00-\x1f\x7f-\x9f]", self.name):
            raise contradiction("name", "must not hold control characters")
        if least and least > layout.sections:
            raise contradiction("reconfiguration.min_sections", f"is {least}, but a string has {layout.sections}")
        if self.can_bypass and not least:
            raise contradiction("reconfiguration.min_sections", "is missing: how few sections does the load accept?")
        self._check_reconfiguration()
        self._check_monitor()
        if self.balancing.floor_v < self.limits.cell_empty_v:
            raise contradiction("balancing.floor_v", f"is {self.balancing.floor_v:g}, below limits.cell_empty_v")
        if (one_w := self.balancing.heat_w(self.limits.cell_full_v)) > self.balancing.max_heat_w:
            raise contradiction(
                "balancing.max_heat_w", f"is less than the {one_w:.2f} W that balancing a single cell makes"
            )
        if precharge.max_gap_v > (most_v := 0.1 * layout.sections * layout.cells_per_section * self.limits.cell_full_v):
            raise contradiction("precharge.max_gap_v", f"is over a tenth of the string's voltage ({most_v:.1f} V)")
        if precharge.timeout_s < (needed_s := 5 * precharge.resistor_ohm * precharge.load_capacitance_f + 0.5):
            raise contradiction("precharge.timeout_s", f"is too short: this resistor and load need {needed_s:.1f} s")
        if (self.contactors.breaking_a or math.inf) <= max(self.limits.error.discharge_a, self.limits.error.charge_a):
            raise contradiction("contactors.breaking_a", "is not above the error levels, at which the contactors open")
        ids = sorted(self.shunt_ids)
        if len(ids) != layout.strings:
            raise contradiction(
                "shunt.first_ids", f"has {len(ids)} ids, but each of {layout.strings} strings needs one"
            )
        if any(upper - lower < 8 for lower, upper in pairwise(ids)):
            raise contradiction("shunt.first_ids", "overlap: each shunt takes eight ids from its first")
        if any(first <= taken < first + 8 for first in ids for taken in (0x411, 0x511)):
            raise contradiction("shunt.first_ids", "cover 0x411 or 0x511, which carry a shunt's commands")
        self.charging.check(self.limits)
        if all(getattr(self.inverter, key) == getattr(self.bus, key) for key in ("interface", "channel", "options")):
            raise contradiction("inverter.channel", "is the pack's own bus, but the inverter needs a second channel")
        return self

    @model_validator(mode="after")
    def _boards_are_complete(self) -> Self:
        if self.master_board:
            self.master_board.check_against(self.layout.strings, self.insulation.divider_ohm is not None)
        if self.node_board:
            has_switch = self.switch.kind != "none"
            self.node_board.check_against(self.layout.cells_per_module, has_switch, self.climate, self.balancing)
        return self
