"""The energy that has ever gone into the pack and out of it."""

import math

from battery.arrays import Floats
from master.reconfiguration.sections import Sections


class Meter:
    """At the cells' voltage. What one string gives to another is not counted, nor what passes while it is unknown."""

    def __init__(self, sections: Sections) -> None:
        self._sections = sections
        self.charged_wh = self.discharged_wh = 0.0

    def add(self, strings_as: Floats) -> None:
        strings_j = [
            charge_as * self._sections.string_v(string) for string, charge_as in enumerate(strings_as.tolist())
        ]
        net_wh = sum(energy_j for energy_j in strings_j if math.isfinite(energy_j)) / 3600
        self.charged_wh += max(0.0, net_wh)
        self.discharged_wh += max(0.0, -net_wh)
