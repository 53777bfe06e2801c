"""A pack shown as the modules of another maker's battery, for inverters that know only those."""

import math
from typing import NamedTuple

import numpy as np

from battery.arrays import Floats
from battery.config.pack import Pack
from battery.config.window import VoltageRange
from master.inverter.report import Report


class ModuleKind(NamedTuple):
    fewest: int
    most: int
    min_v: float
    max_v: float

    def count_for(self, pack: Pack) -> int:
        """The fewest that reach the pack's full voltage, which leaves the most room below it."""
        top_v = min(pack.full_v, pack.reconfiguration.max_v or math.inf)
        return min(self.most, max(self.fewest, math.ceil(top_v / self.max_v - 1e-9)))

    def voltage_range(self, count: int) -> VoltageRange:
        reason = f"{count} modules of {self.min_v:g} to {self.max_v:g} V"
        fewer = f"One module fewer takes up to {(count - 1) * self.max_v:.1f} V, if limits.cell_full_v can be so low."
        way_out = fewer if count > self.fewest else ""
        return VoltageRange(round(count * self.min_v, 1), round(count * self.max_v, 1), reason, way_out)


class ClaimedModule(NamedTuple):
    cells_v: Floats
    probes_c: Floats


def claimed_modules(report: Report, count: int) -> list[ClaimedModule]:
    """The cells and probes of a connected string, shared out in their order. None is left without either."""
    string = max(report.each_string(), key=lambda string: string.is_counted)
    cells_v, probes_c = (
        np.array_split(values.repeat(math.ceil(count / len(values))), count)
        for values in (string.cells_v, string.probes_c)
    )
    return list(map(ClaimedModule, cells_v, probes_c))
