"""The health monitor, run over a log as it is read."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from battery.arrays import Floats
from battery.errors import InputError
from battery.lab.logs import Log
from master.estimation.offline import cell_voltages
from master.health.assessment import Json, assessment
from master.health.bounds import OVERCHARGED_V
from master.health.evidence import DAY_S
from master.health.minutes import HIGHEST_V, LOWEST_V
from master.health.monitor import Monitor
from master.health.rows import Groups, Rows
from master.health.shapes import known_shapes

MAX_CELLS = 2000
# A nameplate this many times too large or too small is another cell's, or the whole pack's in kWh.
_WRONG_NAMEPLATE = 2.5


class Told(NamedTuple):
    """What the user says of the cells."""

    nameplate_ah: float | None = None
    chemistry: str | None = None
    from_day: float = 1.0  # the log's first day is 1


def rows_of(log: Log) -> Rows:
    current_a = log.current_a[:, None]
    return Rows(log.time_s, current_a, current_a, cell_voltages(log), log.temperature_c)


class Examination:
    """`sizes` are those of the groups of cells that share a current, and `modules` those that cells are named by."""

    def __init__(self, name: str, sizes: Sequence[int], told: Told, modules: Sequence[int] | None = None) -> None:
        if sum(sizes) > MAX_CELLS:
            raise InputError(f"{name}: has {sum(sizes)} cells, beyond the limit of {MAX_CELLS}")
        shapes = [shape for shape in known_shapes() if told.chemistry in (None, shape.chemistry)]
        self.monitor = Monitor(Groups(sizes), shapes, told.nameplate_ah)
        self._name, self._told, self._modules = name, told, modules
        self._start_s = self._end_s = math.nan

    def feed(self, rows: Rows) -> None:
        if math.isnan(self._start_s):
            self._start_s = float(rows.time_s[0])
        self._end_s = float(rows.time_s[-1])
        rows = rows._replace(time_s=rows.time_s - self._start_s)
        first = int(np.searchsorted(rows.time_s, (self._told.from_day - 1) * DAY_S))
        if first < len(rows.time_s):
            _run(self.monitor.feed(rows.part(slice(first, None))))

    def result(self) -> Json:
        monitor = self.monitor
        _run(monitor.finish())
        self._check()
        rows = monitor.condenser.rows
        assessed = assessment(monitor, self._modules)
        return assessed | {
            "rows": rows,
            "span_s": self._end_s - self._start_s,
            "logged_s": round(monitor.track.count.logged_h * 3600, 3),
            "readings_missing": monitor.condenser.readings_missing,
            "warnings": self._warnings(assessed),
        }

    def _check(self) -> None:
        points, model = self.monitor.track.points, self.monitor.model
        if not self.monitor.condenser.rows and self._told.from_day > 1:
            last_day = (self._end_s - self._start_s) / DAY_S + 1
            raise InputError(f"{self._name}: ends at its day {last_day:.2f}, before day {self._told.from_day:g}")
        if model is None:
            raise InputError(
                f"{self._name}: has no voltage of a single cell, between {LOWEST_V:g} and {HIGHEST_V:g} V, in more "
                "than half of its cell columns. A pack's voltage alone cannot show its cells. If the log has "
                "them, name them with --cell-columns."
            )
        usual_v = float(np.median(points.voltage_v))
        if self._told.chemistry and not model.ocv_v[0] - 0.1 < usual_v < model.ocv_v[-1] + 0.05:
            raise InputError(f"{self._name}: its cells are at about {usual_v:.2f} V, which is not {model.chemistry}")
        if _runs_backwards(points.gaps, points.current_a, points.charge_ah, points.voltage_v):
            raise InputError(
                f"{self._name}: its voltage falls while it charges, so the current's sign is wrong. "
                "Give --sign discharge-positive, or charge-positive if that was given."
            )

    def _warnings(self, assessed: Json) -> list[str]:
        warnings, highest_v = [], float(np.quantile(self.monitor.track.points.voltage_v, 0.99))
        if highest_v > OVERCHARGED_V[assessed["chemistry"]]:
            warnings.append(
                f"The median cell reaches {highest_v:.2f} V. Either the whole pack is being overcharged, or its "
                "readings are wrong. Check with a meter before the next charge."
            )
        if assessed["soh"] and not 1 / _WRONG_NAMEPLATE < assessed["soh"] < _WRONG_NAMEPLATE**0.5:
            warnings.append(
                "The capacity is far from the nameplate's. --capacity-ah is that of one series cell, with all that lie "
                "in parallel to it. Check it, and the current's unit."
            )
        return warnings


def _runs_backwards(gaps: Floats, current_a: Floats, charge_ah: Floats, voltage_v: Floats) -> bool:
    """A cell's voltage rises with its current and with its charge."""
    steps_a, steps_ah, steps_v = (np.diff(values)[np.diff(gaps) == 0] for values in (current_a, charge_ah, voltage_v))
    with_current, with_charge = (np.sign(steps_v) * steps for steps in (steps_a, steps_ah))
    agreement = [steps.sum() / (np.abs(steps).sum() + 1e-12) for steps in (with_current, with_charge)]
    return len(steps_v) >= 10 and sum(agreement) < -0.6


def _run(work: Iterable[None]) -> None:
    deque(work, maxlen=0)
