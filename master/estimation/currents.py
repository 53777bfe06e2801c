"""What current each cell really carried: the shunt's less its offset, unless bypassed, and the balancer's."""

import math
from collections import deque

import numpy as np

from battery.arrays import Floats, from_masks
from battery.config.pack import Pack
from battery.model.balancers import bus_currents_a, padded_currents_a
from master.estimation.flow import Flow
from master.readings import Readings
from master.reconfiguration.sections import Sections

_HISTORY_STEPS = 16
_ZEROING_STEPS = 500
_SETTLING_STEPS = 5


class Currents:
    def __init__(self, pack: Pack, readings: Readings, sections: Sections, now_s: float) -> None:
        layout = pack.layout
        self._pack, self._readings, self._sections = pack, readings, sections
        self._per_string = layout.modules_per_string
        self.zero_a = [0.0] * layout.strings
        self.flows = [Flow(pack) for _ in range(layout.strings)]
        self.pack_flow = Flow(pack, layout.strings) if layout.strings > 1 else self.flows[0]
        self._open_steps, self._zeroings = [0] * layout.strings, [0] * layout.strings
        self._settling_steps = _SETTLING_STEPS + round(pack.clock.real_s(pack.slow_sensor_s) / pack.timing.step_s)
        self._history: deque[tuple[float, ...]] = deque([(now_s, *self.zero_a)], maxlen=_HISTORY_STEPS)
        self._stepped_s = self._booked_s = now_s
        self._strings_as = [0.0] * layout.strings
        self._cells_as, self._passed_as = np.zeros(layout.shape), np.zeros(layout.strings)
        self.switched_s = np.full(layout.modules, -math.inf)
        self._inserted, self._bypassed = sections.inserted, sections.bypassed
        self._balancing_a = np.zeros(layout.shape)
        self.balanced_as = np.zeros(layout.shape)  # all that the balancers have ever given each cell

    def follow(self) -> None:
        """Once in each step, before the fault table."""
        for flow, read_a, zero_a in zip(self.flows, self._readings.current_a, self.zero_a, strict=True):
            flow.see(read_a - zero_a)
        if len(self.flows) > 1:
            self.pack_flow.see(sum(flow.now_a for flow in self.flows))

    def step(self, now_s: float, open_strings: list[bool]) -> None:
        strings_a = []
        for string, read_a in enumerate(self._readings.current_a):
            strings_a.append(self._zero(string, read_a) if open_strings[string] else read_a - self.zero_a[string])
            self._open_steps[string] = self._open_steps[string] + 1 if open_strings[string] else 0
            self._strings_as[string] += strings_a[-1] * (now_s - self._stepped_s)
        self._stepped_s = now_s
        self._history.append((now_s, *strings_a))
        if self._readings.status_changed:
            self._book()

    def take_charge_as(self) -> Floats:
        """Per cell, since the last call."""
        self._book()
        taken, self._cells_as = self._cells_as, np.zeros_like(self._cells_as)
        return taken

    def take_strings_as(self) -> Floats:
        """Per string, from the last call up to the latest `take_charge_as`."""
        taken, self._passed_as = self._passed_as, np.zeros_like(self._passed_as)
        return taken

    def at_voltages(self, shift_s: float = 0.0) -> Floats:
        """Per module, the current when its voltages were measured. Both frames take about as long to arrive."""
        times_s, *strings_a = zip(*self._history, strict=True)
        at_s, size = np.add(self._readings.voltages_at_s, shift_s), self._per_string
        rows = [np.interp(at_s[n * size : (n + 1) * size], times_s, row) for n, row in enumerate(strings_a)]
        return self._through_cells(np.concatenate(rows))

    def _zero(self, string: int, read_a: float) -> float:
        """Behind open contactors nothing flows, so whatever the shunt reads is its offset."""
        if self._open_steps[string] >= self._settling_steps and abs(read_a) < 5 * self._pack.limits.accuracy.current_a:
            self._zeroings[string] = min(self._zeroings[string] + 1, _ZEROING_STEPS)
            self.zero_a[string] += (read_a - self.zero_a[string]) / self._zeroings[string]
        return 0.0

    def _through_cells(self, modules_a: Floats) -> Floats:
        # An open switch still lets charge in, through its upper diode.
        return np.where(self._inserted, modules_a, np.where(self._bypassed, 0, np.maximum(modules_a, 0)))

    def _book(self) -> None:
        """Credits each cell under the switches and balancers noted last time, then notes the present ones."""
        pack, readings, sections = self._pack, self._readings, self._sections
        modules_as = self._through_cells(np.array(self._strings_as).repeat(self._per_string))
        balanced_as = self._balancing_a * (self._stepped_s - self._booked_s)
        self._cells_as += modules_as[:, None] + balanced_as
        self.balanced_as += balanced_as
        self._passed_as += self._strings_as
        self._strings_as, self._booked_s = [0.0] * len(self._strings_as), self._stepped_s
        if sections.inserted is not self._inserted:
            self.switched_s[sections.inserted != self._inserted] = self._stepped_s
            self._inserted, self._bypassed = sections.inserted, sections.bypassed
        masks = [status.balancing if status else 0 for status in readings.status]
        if any(masks) or self._balancing_a.any():
            chosen = from_masks(np.array(masks), pack.layout.shape[1])
            if pack.balancing.method == "shared_bus":
                currents_a = bus_currents_a(
                    np.nan_to_num(readings.converters_a), chosen, pack.layout.modules_per_section
                )
            else:
                currents_a = padded_currents_a(pack.balancing, pack.layout.cell_rows, readings.cells_v, chosen)
                currents_a *= 1.0 if pack.stock_monitors else pack.balancing.duty  # they report when they pause
            self._balancing_a = np.nan_to_num(currents_a)
