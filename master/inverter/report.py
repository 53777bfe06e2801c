"""What any protocol may tell the load, in no protocol's words. A float may be unknown."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from battery.arrays import Floats

_IDLE_A = 0.5


class Extremes(NamedTuple):
    """Places count from 1 through the pack."""

    lowest: float
    highest: float
    lowest_at: int = 0
    highest_at: int = 0

    @classmethod
    def of(cls, values: Floats) -> "Extremes":
        if np.isnan(values).all():
            return cls(np.nan, np.nan)
        low, high = int(np.nanargmin(values)), int(np.nanargmax(values))
        return cls(values.item(low), values.item(high), low + 1, high + 1)


class StringReport(NamedTuple):
    """Of the modules in the string's path."""

    cells_v: Floats
    probes_c: Floats
    current_a: float
    soc: float
    capacity_ah: float
    is_counted: bool  # in the pack's SOC


class Report(NamedTuple):
    charge_v: float
    charge_a: float
    discharge_a: float
    discharge_v: float
    voltage_v: float
    current_a: float
    temperature_c: float
    soc: float
    soh: float
    cycles: float
    capacity_ah: float
    cells_v: Extremes
    cells_c: Extremes
    modules_v: Extremes
    modules_c: Extremes
    strings: int
    modules: int
    modules_heard: int
    cells_per_module: int
    connected: bool
    wants_full_charge: bool
    # An alarm stops an inverter, so trouble that the pack serves through is only a warning.
    warnings: frozenset[str]
    alarms: frozenset[str]
    cells_per_string: int | None = None  # `cells_per_module` is that of the largest
    is_live: bool = False  # whether a charge could reach the cells
    is_closed: bool = False  # the contactors are seen closed, and the link is at the pack's voltage
    is_willing: bool = False  # it is closed, or would close with the inverter's permission
    is_balancing: bool = False
    time_s: float = 0.0  # nominal, from any beginning
    online_ah: float = math.nan  # of the strings that the SOC is of, as new; `capacity_ah` is of all
    usable_share: float = 1.0  # of the capacity, within the load's voltage window
    charged_wh: float = 0.0
    discharged_wh: float = 0.0
    each_string: Callable[[], list[StringReport]] = list

    @property
    def flow(self) -> Literal["charge", "discharge", "idle"]:
        return "charge" if self.current_a > _IDLE_A else "discharge" if self.current_a < -_IDLE_A else "idle"

    @property
    def is_loaded(self) -> bool:
        """By the load, and not by a precharge."""
        return self.is_closed and self.flow != "idle"

    @property
    def full_ah(self) -> float:
        return self.online_ah * self.soh * self.usable_share

    @property
    def wants_forced_charge(self) -> bool:
        """Never of cells that could be charged and must not be."""
        return "undervoltage" in self.warnings and (self.charge_a > 0 or not self.is_live)

    def flags(self, raised: object = True) -> dict[str, object]:
        """As the DBC files name them."""
        named = [f"warning_{kind}" for kind in self.warnings] + [f"alarm_{kind}" for kind in self.alarms]
        return dict.fromkeys(named, raised)
