"""Runs the estimator on the pack: aligned samples in, and each module's history kept by its serial number."""

import math
from collections.abc import Sequence, Set

import numpy as np

from battery.arrays import Floats
from battery.config.pack import Pack
from battery.events import Event
from master.estimation.cell_records import CellRecords, restore_cells, save_cells
from master.estimation.currents import Currents
from master.estimation.estimator import Estimator, Ratings
from master.estimation.gauge import Gauge
from master.estimation.kalman import Priors
from master.estimation.leaks import Leaks
from master.estimation.meter import Meter
from master.estimation.sample import Sample
from master.estimation.state_of_power import StateOfPower
from master.hardware import Contacts
from master.health.live import LiveHealth
from master.readings import Readings
from master.reconfiguration.sections import Sections

_PERIOD_S = 0.5
# A pack's cells are not the one that was fitted, and may be of any age.
_CAPACITY_STD = 0.05
_MOST_REMEMBERED = 64
# A voltage measured while the current moved by more than this C-rate cannot be paired with one.
_UNSTEADY_C_RATE = 0.2
# A module that was taken out may have been used or charged elsewhere.
_ABSENCE_SOC_STD = 0.1


class Tracker:
    def __init__(self, pack: Pack, readings: Readings, sections: Sections, now_s: float) -> None:
        layout, limits = pack.layout, pack.limits
        self._pack, self._readings = pack, readings
        cells = math.prod(layout.shape)
        priors = Priors(max(limits.accuracy.current_a / 2, pack.idle_a / 20), _CAPACITY_STD)
        ratings = Ratings(pack.capacities_ah.repeat(layout.shape[1]), pack.resistances_ohm.repeat(layout.shape[1]))
        self.estimator = Estimator(pack.cell_model, cells, priors, pack.estimation.method, limits.cell_full_v, ratings)
        self.currents = Currents(pack, readings, sections, now_s)
        self.gauge, self.state_of_power, self.leaks = (
            Gauge(pack, self.estimator),
            StateOfPower(pack, self.estimator),
            Leaks(pack),
        )
        self.meter = Meter(sections)
        self.health = LiveHealth(pack, now_s)
        self.serials: list[int | None] = [None] * layout.modules
        self.remembered: dict[
            int, tuple[CellRecords, float]
        ] = {}  # by serial, each with the SOC error that its absence may have added
        self._cycle = pack.clock.every(_PERIOD_S, now_s)
        self._sampled_s = self._windowed_s = now_s
        self._sections = sections
        self.replaced = np.zeros(layout.modules, dtype=bool)  # until the balancer has taken note

    @property
    def soc(self) -> Floats:
        return self.estimator.soc.reshape(self._pack.layout.shape)

    def step(
        self,
        now_s: float,
        open_strings: list[bool],
        unfit_modules: Set[int],
        out: Set[int] = frozenset(),
        feedback: Sequence[Contacts | None] = (),
    ) -> list[int]:
        """Returns the modules that have been replaced. `out` are the sections that may not serve."""
        self.currents.step(now_s, open_strings)
        replaced = self._recognise() if self._readings.status_changed else []
        if self._cycle.due(now_s) and now_s > self._sampled_s:
            self._sample(now_s, open_strings, unfit_modules, out, feedback)
        return replaced

    def work_on_health(self, now_s: float) -> list[Event]:
        """One short piece of the health monitor's work."""
        events, model = self.health.work(now_s), self.health.monitor.model
        if model and not self.health.is_busy and self.health.adapt():
            self.take_learned_curve()
            self.estimator.start_over(self.health.capacities_ah.ravel(), model.capacity_std)
            events.append(Event(now_s, "cell_curve_adapted"))
        return events

    def take_learned_curve(self) -> None:
        self.estimator.take_model(self.health.adapted_cell)
        self.gauge.refresh_curve()

    def align(self) -> None:
        """Gives `state_of_power` the latest voltages, each with the current that flowed at the time."""
        self.state_of_power.cells_v, self.state_of_power.modules_a = (
            self._readings.cells_v,
            self.currents.at_voltages()[:, None],
        )

    def saved(self) -> dict[int, CellRecords]:
        """By serial number: the modules that were here once, and those that are now."""
        layout, saved = self._pack.layout, {serial: cells for serial, (cells, _) in self.remembered.items()}
        for module, serial in enumerate(self.serials):
            cells = slice(module * layout.shape[1], module * layout.shape[1] + layout.cells[module])
            if serial is not None and self.estimator.started[cells].all():
                saved.pop(serial, None)
                saved[serial] = save_cells(self.estimator, self.leaks, cells)
        return dict(list(saved.items())[-_MOST_REMEMBERED:])

    def _recognise(self) -> list[int]:
        replaced, size = [], self._pack.layout.shape[1]
        for module, (identity, before) in enumerate(zip(self._readings.identity, self.serials, strict=True)):
            if identity is None or identity.serial == before or self._readings.doubled[module]:
                continue
            if before is not None and identity.serial != self._readings.serials[module]:
                continue  # it may yet turn out to be a second node
            if before is not None:
                replaced.append(module)
                self.replaced[module] = True
                self.remembered = {serial: (cells, _ABSENCE_SOC_STD) for serial, cells in self.saved().items()}
            self.serials[module] = identity.serial
            self.health.meet(module, identity.serial)
            cells = np.arange(len(self.estimator.started)) // size == module
            self.estimator.forget(cells)
            self.leaks.forget(cells)
            if (known := self.remembered.get(identity.serial)) and len(known[0].soc) == self._pack.layout.cells[module]:
                restore_cells(self.estimator, self.leaks, cells, known[0].padded(size), known[1])
        return replaced

    def _sample(
        self,
        now_s: float,
        open_strings: list[bool],
        unfit_modules: Set[int],
        out: Set[int],
        feedback: Sequence[Contacts | None],
    ) -> None:
        pack, readings, currents, estimator = self._pack, self._readings, self.currents, self.estimator
        duration_s, self._sampled_s, step_s, size = (
            now_s - self._sampled_s,
            now_s,
            pack.timing.step_s,
            pack.layout.shape[1],
        )
        unsteady_a = np.abs(currents.at_voltages(step_s) - currents.at_voltages(-step_s))
        is_usable = (unsteady_a < _UNSTEADY_C_RATE * pack.capacities_ah) & (currents.switched_s < now_s - 8 * step_s)
        is_usable &= [
            identity is not None and identity.serial == self.serials[module] and module not in unfit_modules
            for module, identity in enumerate(readings.identity)
        ]
        # The filter takes the sensor's offset off every current. One that bypassed the sensor gets it put on first.
        unsensed = self._sections.bypassed | np.repeat(open_strings, pack.layout.modules_per_string)
        offsets_a = self.leaks.common_a.repeat(pack.layout.modules_per_string) * unsensed
        mean_a = currents.take_charge_as() / duration_s
        cells_v, modules_a = np.where(is_usable[:, None], readings.cells_v, math.nan), currents.at_voltages()
        if self.health.count(duration_s, mean_a):
            self.health.add_row(now_s, modules_a, cells_v, readings.cells_c, currents.balanced_as)
        now_a, windows = (modules_a + offsets_a).repeat(size), estimator.windows
        estimator.step(
            Sample(
                duration_s, (mean_a + offsets_a[:, None]).ravel(), now_a, cells_v.ravel(), readings.cells_c.flatten()
            )
        )
        if estimator.windows != windows:
            self.leaks.update(now_s - self._windowed_s, estimator.offset_a)
            self._windowed_s = now_s
            self.state_of_power.refresh_model()
        self.state_of_power.refresh_pairs()
        self.gauge.count(self._connected(feedback), out)
        self.gauge.update(duration_s, mean_a * duration_s / 3600)
        self.meter.add(currents.take_strings_as())

    def _connected(self, feedback: Sequence[Contacts | None]) -> list[bool]:
        """Of boards with MOSFETs those that can give charge, or else those that can take it."""
        if not self._pack.smart_bms:
            return [seen is not None and seen.negative and seen.positive for seen in feedback]
        states = self._readings.smart_bms
        giving = [state is not None and state.discharge_on for state in states]
        return giving if any(giving) else [state is not None and state.charge_on for state in states]
