"""The health monitor inside the master: rows from the running pack in, events and an assessment out.

It decides nothing. No contactor, switch or protection level depends on what it finds.
"""

import math
import traceback
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import numpy.ma  # np.median would load it in a control step

from battery.arrays import Floats
from battery.config.pack import Pack
from battery.events import Event, Severity
from battery.model.cell import CellModel
from master.health.assessment import Json, assessment
from master.health.findings import OFFSETS, Finding
from master.health.monitor import Monitor
from master.health.rows import Groups, Rows, known_mean
from master.health.shapes import SOCS, Shape, known_shapes, shape_of
from master.health.words import places_of

_ROW_S, _ROWS_AT_ONCE = 10.0, 30
OWN_SHAPE = "the pack file's"
# The pack file's cell is believed until the data clearly say otherwise.
_OWN_FREQUENCY = 1000.0
# The estimator takes the learned curve once it is this sure and this far from the one in use, and never further than
# this from the pack file's.
_ADOPTED_CAPACITY_STD, _ADOPTED_FROM_V, MOST_ADAPTED_V = 0.08, 0.025, 0.25
_LEAST_CAPACITY_SHARE = 0.3
_STOPPED = {
    "level": "unknown",
    "verdict": "The health monitor has stopped, on an error of its own.",
    "advice": "Restart the master, and report the error that it printed.",
}


class LiveHealth:
    def __init__(self, pack: Pack, now_s: float) -> None:
        layout = pack.layout
        self._pack, self._real = pack, layout.cell_rows.real
        self._places = places_of(layout.cells)
        self._module_of = np.array([module for module, _ in self._places])
        self._per_group = _modules_per_group(pack)
        # A module of twice the capacity is like the others at half the current.
        self._sizes = pack.capacities_ah / pack.cell_model.capacity_ah
        groups = Groups(np.reshape(layout.cells, (-1, self._per_group)).sum(axis=1).tolist())
        self.monitor = Monitor(groups, _shapes(pack.cell_model), pack.cell_model.capacity_ah, is_live=True)
        self.shift_s = -now_s  # from the master's clock to the monitor's, which runs on across restarts
        self.balanced_before_ah = self.balanced_ah = np.zeros(groups.cells)
        self.serials: list[int | None] = [None] * layout.modules
        self.adapted_v: Floats | None = None  # the curve that the estimator has been given
        self.is_busy = self.has_failed = False
        self._work: Iterator[None] = iter(())
        self._rows: list[tuple[float, Floats, Floats, Floats, float, Floats]] = []
        self._charge_as, self._counted_s = np.zeros(layout.shape), 0.0
        self._replaced = np.zeros(groups.cells, dtype=bool)
        self._reported: dict[tuple[int, str], Finding] = {}
        self._assessed: Json | None = None

    def count(self, duration_s: float, mean_a: Floats) -> bool:
        """For every sample of the estimator. Returns whether a row is due."""
        self._charge_as += mean_a * duration_s
        self._counted_s += duration_s
        return self._counted_s >= _ROW_S and not self.has_failed

    def add_row(self, now_s: float, modules_a: Floats, cells_v: Floats, cells_c: Floats, balanced_as: Floats) -> None:
        mean_a = self._of_groups(np.median(self._charge_as, axis=1) / self._counted_s)
        self.balanced_ah = self.balanced_before_ah + (balanced_as / 3600 / self._sizes[:, None])[self._real]
        temperature_c = float(known_mean(cells_c[self._real]))
        row = (
            now_s + self.shift_s,
            mean_a,
            self._of_groups(modules_a),
            cells_v[self._real],
            temperature_c,
            self.balanced_ah,
        )
        self._rows.append(row)
        self._charge_as, self._counted_s = np.zeros_like(self._charge_as), 0.0
        if not self.is_busy and len(self._rows) >= _ROWS_AT_ONCE:
            self._begin(self._feeding())

    def meet(self, module: int, serial: int) -> None:
        """Another module in a place starts afresh."""
        if self.serials[module] not in (None, serial):
            cells = self._module_of == module
            self._replaced |= cells
            for row in self._rows:
                row[3][cells] = math.nan
            if not self.is_busy:
                self._begin(iter(()))
        self.serials[module] = serial

    def work(self, now_s: float) -> list[Event]:
        """A few milliseconds of it, while `is_busy`."""
        try:
            next(self._work)
        except StopIteration:
            self.is_busy = False
            if self._replaced.any():
                self.monitor.forget(self._replaced)
                self._replaced[:] = False
                self._begin(self.monitor.judge())
            self._assessed = None
            return self._news(now_s)
        except Exception:  # it only advises, so an error in it must not end the pack's protection
            traceback.print_exc()
            self.is_busy, self.has_failed = False, True
            return [Event(now_s, "health_stopped", Severity.ALERT)]
        return []

    def finish(self, now_s: float) -> list[Event]:
        """Before the master stops, so that no row is lost. It takes a fraction of a second, in one piece."""
        events = []
        for last_work in (self._feeding, self.monitor.finish, lambda: iter(())):
            while self.is_busy:
                events += self.work(now_s)
            self._begin(last_work())
        self.is_busy = False
        return events

    def resume(self) -> None:
        """After the monitor has been given what was stored. Its findings were reported before."""
        self._reported = {(finding.cell, finding.kind): finding for finding in self.monitor.findings}
        self._begin(self.monitor.judge())

    @property
    def assessed(self) -> Json:
        """Times count from the start of the monitor's clock."""
        if self._assessed is None:
            self._assessed = assessment(self.monitor, self._pack.layout.cells) | {"reviews": self.monitor.reviews}
        if self.has_failed and not self.monitor.findings:
            return self._assessed | _STOPPED
        return self._assessed

    def adapt(self) -> bool:
        """Whether the estimator should now be given another curve, which `adapted_cell` then has."""
        model, own_v = self.monitor.model, self._pack.cell_model.ocv(SOCS)
        if model is None or model.capacity_std > _ADOPTED_CAPACITY_STD:
            return False
        bounded = replace(model, ocv_v=model.ocv_v.clip(own_v - MOST_ADAPTED_V, own_v + MOST_ADAPTED_V))
        is_far = bounded.distance_v(own_v if self.adapted_v is None else self.adapted_v) > _ADOPTED_FROM_V
        if is_far:
            self.adapted_v = bounded.ocv_v
        return is_far

    @property
    def capacities_ah(self) -> Floats:
        """By module and cell: the median cell's, less what a cell has been found to have lost."""
        assert self.monitor.model
        shares = np.ones(self._pack.layout.shape)
        for finding in self.monitor.findings:
            if finding.kind == "low_capacity":
                shares[self._places[finding.cell]] = max(1 - finding.size, _LEAST_CAPACITY_SHARE)
        return shares * self.monitor.model.capacity_ah

    @property
    def adapted_cell(self) -> CellModel:
        """The pack file's cell, with the learned curve in place of its own."""
        cell = self._pack.cell_model
        if self.adapted_v is None:
            return cell
        hysteresis_v = np.asarray(np.interp(SOCS, cell.curve_soc, cell.hysteresis_v))
        return replace(cell, curve_soc=SOCS, ocv_v=self.adapted_v, hysteresis_v=hysteresis_v)

    def _begin(self, work: Iterator[None]) -> None:
        self._work, self.is_busy = work, not self.has_failed

    def _feeding(self) -> Iterator[None]:
        rows, self._rows = self._rows, []
        return self.monitor.feed(Rows(*map(np.array, zip(*rows, strict=True)))) if rows else iter(())

    def _of_groups(self, modules_a: Floats) -> Floats:
        return np.asarray((modules_a / self._sizes).reshape(-1, self._per_group).mean(axis=1))

    def _news(self, now_s: float) -> list[Event]:
        before, self._reported = self._reported, {(found.cell, found.kind): found for found in self.monitor.findings}
        gone = [self._event(now_s, found, "_cleared") for key, found in before.items() if key not in self._reported]
        return gone + [self._event(now_s, found, "") for key, found in self._reported.items() if key not in before]

    def _event(self, now_s: float, finding: Finding, ending: str) -> Event:
        module, cell = self._places[finding.cell]
        is_trouble = not ending and finding.kind not in OFFSETS
        place = module + 1, cell + 1, self._pack.layout.string_of(module) + 1
        severity, size = Severity.ALERT if is_trouble else Severity.INFO, None if ending else round(finding.size, 6)
        return Event(now_s, f"health_{finding.kind}{ending}", severity, *place, size)


def _modules_per_group(pack: Pack) -> int:
    """Cells can be compared if they carry the same current, and should hold the same charge."""
    layout = pack.layout
    per_group = layout.modules_per_section if pack.can_bypass else layout.modules_per_string
    ratings = np.stack((pack.capacities_ah, pack.resistances_ohm)).reshape(2, -1, per_group)
    return 1 if np.ptp(ratings, axis=2).any() else per_group


def _shapes(cell: CellModel) -> list[Shape]:
    """The pack file's own, and the others of its chemistry."""
    nearest = int(np.argmin([np.abs(shape.ocv_v - cell.ocv(SOCS)).mean() for shape in known_shapes()]))
    chemistry = known_shapes()[nearest].chemistry
    others = [shape for shape in known_shapes() if shape.chemistry == chemistry]
    return [shape_of(OWN_SHAPE, chemistry, cell, _OWN_FREQUENCY), *others]
