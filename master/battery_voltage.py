"""The one voltage that stands for the battery, to the load and to people."""

import math

from battery.config.pack import Pack
from master.contactors.sequence import Sequencer, State
from master.readings import Readings
from master.reconfiguration.planner import Planner
from master.reconfiguration.sections import Sections


class BatteryVoltage:
    def __init__(
        self, pack: Pack, readings: Readings, sections: Sections, planner: Planner, sequencers: list[Sequencer]
    ) -> None:
        self._pack, self._readings, self._sections = pack, readings, sections
        self._planner, self._sequencers = planner, sequencers

    def voltage_v(self) -> float:
        """The mean of the closed strings, or of all while none is closed. It is NaN if none of those can be read."""
        closed = [
            n for n, sequencer in enumerate(self._sequencers) if sequencer.state in (State.CLOSED, State.STOPPING)
        ]
        if closed and self._pack.smart_bms:
            return self._readings.link_v[max(closed, key=self._nearness_to_the_terminals)]
        if closed:
            # The link is the same voltage, and stands in while a module is unheard and not yet switched out.
            return _mean([*map(self._sections.string_v, closed)], self._readings.link_v[closed[0]])
        return _mean([*map(self._once_connected_v, range(self._pack.layout.strings))], math.nan)

    def _nearness_to_the_terminals(self, string: int) -> tuple[bool, float]:
        """Behind a MOSFET that is off, a string's voltage is the terminals' only while it carries a current."""
        state = self._readings.smart_bms[string]
        return (state.charge_on and state.discharge_on, abs(state.current_a)) if state else (False, -1)

    def _once_connected_v(self, string: int) -> float:
        pack, modules = self._pack, self._planner.modules_to_serve(string)
        string_v = float(pack.layout.cell_rows.zeroed(self._readings.cells_v)[modules].sum())
        # While any can be spared, sections will rest until it fits the load's window.
        can_shorten = len(modules) > pack.min_sections * pack.layout.modules_per_section
        return min(string_v, pack.window.max_v or math.inf) if can_shorten else string_v


def _mean(values_v: list[float], otherwise_v: float) -> float:
    known_v = [value_v for value_v in values_v if not math.isnan(value_v)]
    return sum(known_v) / len(known_v) if known_v else otherwise_v
