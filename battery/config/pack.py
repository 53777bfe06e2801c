"""The pack file. docs/configuration.md explains each key."""

import zlib
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from battery.arrays import Floats
from battery.config import sampling
from battery.config.agreement import check_agreement
from battery.config.balancing import Balancing
from battery.config.boards.master import MasterBoard
from battery.config.boards.monitor import Monitor
from battery.config.boards.node import NodeBoard
from battery.config.cell import Cell
from battery.config.channel import Channel
from battery.config.charging import Charging
from battery.config.climate import Climate
from battery.config.contactors import Contactors, Precharge
from battery.config.inverter import Inverter
from battery.config.layout import Layout
from battery.config.limits import Limits
from battery.config.ready_made import SmartBms, StockMonitors
from battery.config.safeguards import Insulation, Supply
from battery.config.sampling import Reactions, Sampling
from battery.config.settings import Settings, contradiction
from battery.config.shunt import Shunt
from battery.config.simulation import Simulation
from battery.config.switches import Reconfiguration, Switch
from battery.config.timing import Clock, Timing
from battery.config.window import VoltageRange, Window, narrowed
from battery.model.cell import CellModel
from battery.model.cell_file import load_cell

# A pack of smart BMS boards has none of these of its own.
_NOT_WITH_SMART_BMS = ("precharge", "shunt", "switch", "climate", "insulation", "master_board", "node_board")
# It precharges nothing, but its simulated load still needs a capacitor.
_NO_PRECHARGE = {"resistor_ohm": 20.0, "load_capacitance_f": 0.015, "max_gap_v": 0.1}


class Estimation(Settings):
    method: Literal["kalman", "counting", "gain"] = "kalman"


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
    stock_monitors: StockMonitors | None = None
    smart_bms: list[SmartBms] = Field(default_factory=list)
    simulation: Simulation = Simulation()

    @cached_property
    def cell_model(self) -> CellModel:
        """Of one series element, with its parallel cells taken together. Where modules differ, of the smallest."""
        return self._cell_models[self.cell.smallest_module]

    @cached_property
    def capacities_ah(self) -> Floats:
        """Each module's, as new."""
        return np.array([model.capacity_ah for model in self._cell_models])

    @cached_property
    def resistances_ohm(self) -> Floats:
        """Of one series element of each module, as `CellModel.resistance_ohm`."""
        return np.array([model.resistance_ohm for model in self._cell_models])

    @cached_property
    def string_capacities_ah(self) -> list[float]:
        """Each is that of its smallest module."""
        return [float(row.min()) for row in self.capacities_ah.reshape(self.layout.strings, -1)]

    @cached_property
    def _cell_models(self) -> list[CellModel]:
        model, modules = load_cell(self.cell.model).from_empty(), self.layout.modules
        if isinstance(self.cell.capacity_ah, list) or isinstance(self.cell.resistance_ohm, list):
            return [self.cell.of_module(model, module) for module in range(modules)]
        return [self.cell.of_module(model, 0)] * modules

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

    def new_protocol(self) -> Any:
        """The `InverterProtocol` that the pack file names, for this pack."""
        protocol = self.inverter.new_protocol()
        protocol.pack = self
        return protocol

    @cached_property
    def stop_timeout_s(self) -> float:
        """How long an orderly stop waits for the current to fall. An inverter that asks seldom hears of it late."""
        is_given = "stop_timeout_s" in self.contactors.model_fields_set
        return self.contactors.stop_timeout_s + (0.0 if is_given else float(self.inverter.protocol_class.slow_poll_s()))

    @cached_property
    def protocol_range(self) -> VoltageRange:
        allowed: VoltageRange = self.new_protocol().voltage_range()
        return allowed

    @cached_property
    def window(self) -> Window:
        """What the load accepts: the keys of `reconfiguration`, narrowed to what its protocol allows."""
        return narrowed(self)

    @cached_property
    def min_sections(self) -> int:
        """The fewest inserted sections with which a string may serve."""
        return self.window.min_sections

    @cached_property
    def idle_a(self) -> float:
        """C/100: a string below this current is at rest, for estimating and balancing. Protection looks closer."""
        return self.cell_model.capacity_ah / 100

    @cached_property
    def fewest_cells(self) -> int:
        """In the shortest string that may serve."""
        return sum(sorted(self.layout.section_cells)[: self.min_sections])

    @cached_property
    def full_v(self) -> float:
        """Of a whole string."""
        return self.layout.cells_per_string * self.limits.cell_full_v

    @cached_property
    def nominal_v(self) -> float:
        """Of a whole string: its mean voltage at rest, from empty to full."""
        return self.layout.cells_per_string * float(self.cell_model.ocv(np.linspace(0.005, 0.995, 100)).mean())

    @cached_property
    def rated_wh(self) -> float:
        return self.nominal_v * sum(self.string_capacities_ah)

    @cached_property
    def lowest_v(self) -> float:
        """The lowest to which the load may discharge the pack."""
        return self.window.min_v or self.fewest_cells * self.limits.cell_empty_v

    @cached_property
    def highest_v(self) -> float:
        """The highest to which the load may charge the pack."""
        return min(self.full_v, self.window.max_v or self.full_v)

    @property
    def shunt_ids(self) -> list[int]:
        """Each string's first result id."""
        return self.shunt.ids(self.layout.strings)

    @cached_property
    def has_negative_contactor(self) -> bool:
        return self._is_fitted(self.contactors.negative, "negative_coil", "negative_closed")

    @cached_property
    def has_auxiliary_contacts(self) -> bool:
        lines = ("negative_closed", "precharge_closed", "positive_closed")
        return self._is_fitted(self.contactors.auxiliary_contacts, *lines)

    def _is_fitted(self, given: bool | None, *lines: str) -> bool:
        if given is None and self.master_board:
            return any(getattr(wiring, line) for wiring in self.master_board.strings for line in lines)
        return given is not False

    @property
    def has_ready_made_monitors(self) -> bool:
        return bool(self.smart_bms or self.stock_monitors)

    @cached_property
    def monitor_sampling(self) -> list[Sampling]:
        """For each module."""
        if self.smart_bms:
            return [sampling.of_smart_bms(self.smart_bms, index) for index in range(len(self.smart_bms))]
        stock = self.stock_monitors
        return [sampling.of_device(stock.kind) if stock else sampling.OWN_MONITOR] * self.layout.modules

    @cached_property
    def current_sampling(self) -> list[Sampling]:
        """For each string."""
        if self.smart_bms:
            return self.monitor_sampling
        return [sampling.VEDIRECT if self.shunt.kind == "vedirect" else sampling.IVT_CURRENT] * self.layout.strings

    @property
    def link_sampling(self) -> Sampling:
        return sampling.VEDIRECT if self.shunt.kind == "vedirect" else sampling.IVT_LINK

    @property
    def slow_link_s(self) -> float:
        """How much later than an IVT's the link voltage may come, in nominal seconds."""
        return self.link_sampling.lag_s - sampling.IVT_LINK.lag_s

    @property
    def sensor_silence_s(self) -> float:
        """For how long a string's current may stay away, in nominal seconds."""
        return max(self.timing.silence_s, *(sensor.timeout_s for sensor in self.current_sampling))

    @property
    def slow_sensor_s(self) -> float:
        """How much longer than an IVT's a current's reading may stand, in nominal seconds."""
        return max(sensor.timeout_s for sensor in self.current_sampling) - sampling.IVT_CURRENT.timeout_s

    @property
    def off_zero_a(self) -> float:
        """A current that reads higher than this is no sensor's offset."""
        return 5 * max(self.limits.accuracy.current_a, self.idle_a)

    @property
    def least_weld_a(self) -> float:
        """Without auxiliary contacts, a current above this shows that the string has not opened."""
        return 5 * self.limits.accuracy.current_a

    @cached_property
    def reactions(self) -> Reactions:
        poll_s = self.inverter.protocol_class.poll_s if self.smart_bms else 0.0
        return sampling.reactions(
            self.timing, self.monitor_sampling, self.current_sampling, bool(self.smart_bms), poll_s
        )

    @property
    def fingerprint(self) -> int:
        """16 bits over what a node and the master must agree on."""
        shared = self.model_dump_json(
            include={"layout", "limits", "switch", "balancing", "climate", "timing"},
            exclude={"balancing": {"floor_v"} - self.balancing.model_fields_set},
            exclude_defaults=True,
        )
        if self.has_ready_made_monitors:
            shared += f"{self.monitor_sampling}{[board.switch_mosfets for board in self.smart_bms]}"
        return zlib.crc32(f"{shared}{self.can_bypass}".encode()) & 0xFFFF

    @model_validator(mode="before")
    @classmethod
    def _smart_bms_needs_less(cls, data: Any) -> Any:
        if not (isinstance(data, dict) and data.get("smart_bms")):
            return data
        for key in _NOT_WITH_SMART_BMS:
            if key in data:
                raise contradiction(key, "does not apply with smart_bms, whose boards measure and switch by themselves")
        balancing = data.get("balancing", {})
        balancing = {"method": "off"} | balancing if isinstance(balancing, dict) else balancing
        return data | {"precharge": _NO_PRECHARGE, "balancing": balancing}

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        check_agreement(self)
        return self
