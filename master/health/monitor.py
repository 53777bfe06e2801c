"""Follows a pack's health as its rows come in, in bounded memory, and never looks ahead.

    minutes.py     rows become minutes, in which steady rows count most
    track.py       the median cell against the charge that was counted
    learning.py    from that: chemistry, voltage curve, resistance and capacity
    evidence.py    each cell against its neighbours, by time, SOC and load
    comparison.py  from that: offset, capacity, resistance, drift and bias of each cell
    bounds.py      gross and sudden differences, which need no fit
    sensors.py     readings that are missing, stuck or noisy
    rules.py       how large a difference must be to count
    findings.py    the findings that stand

Minutes are gathered until a review is due: after ten at first, and later after six hours of log or half a day.
The work is done in generators that yield every few milliseconds, so that the master can spread it over its steps.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from battery.arrays import Flags
from master.health import bounds, evidence
from master.health.comparison import Comparison, compare
from master.health.findings import Finding, Grounds, revised
from master.health.learning import learn
from master.health.minutes import Condenser, Minutes, joined
from master.health.model import MOST_CAPACITY_STD, PackModel
from master.health.rows import Groups, Rows
from master.health.rules import Measures, measured
from master.health.sensors import Sensors
from master.health.shapes import Shape
from master.health.track import Track

_FIRST_REVIEW_MINUTES, _MOST_MINUTES, _MOST_LIVE_MINUTES, _LONGEST_WAIT_S = 10, 360, 60, 12 * 3600.0
# The model is fitted again once the charge that has moved has grown by this share, or by so many capacities.
_REFIT_SHARE, _REFIT_CAPACITIES = 0.4, 3.0
# A log of hundreds of cycles is fitted more and more rarely, and once more at its end.
_LEAST_REFIT_SHARE = 0.1


class Monitor:
    def __init__(
        self, groups: Groups, shapes: Sequence[Shape], nameplate_ah: float | None, is_live: bool = False
    ) -> None:
        """A live pack is reviewed hourly, and its missing readings are left to the fault table."""
        self._is_live = is_live
        self.may_be_missing = np.full(groups.cells, is_live)
        self.groups, self._shapes, self.nameplate_ah = groups, shapes, nameplate_ah
        self.condenser, self.track, self.sensors = Condenser(groups), Track(), Sensors.new(groups.cells)
        self.table = evidence.empty_table(groups)
        self.model: PackModel | None = None
        self.comparison: Comparison | None = None
        self.measures: Measures | None = None
        self.findings: list[Finding] = []
        self.minutes_seen, self.fitted_at_ah, self.largest_a = 0, 0.0, 0.0
        self.reviewed_s, self.reviews = -math.inf, 0
        self._waiting: Minutes | None = None

    def feed(self, rows: Rows) -> Iterator[None]:
        yield from self._take(self.condenser.add(rows))

    def finish(self) -> Iterator[None]:
        """At a log's end: a last review, with the model fitted to all that there is."""
        yield from self._take(self.condenser.finish())
        waiting, self._waiting = self._waiting, None
        if waiting or self.minutes_seen:
            yield from self._review(waiting, is_last=True)

    def forget(self, cells: Flags) -> None:
        """For cells that have been replaced."""
        evidence.forget(self.table, cells)
        self.sensors.forget(cells)
        if self._waiting:
            self._waiting.deviation_v[:, cells] = self._waiting.last_v[:, cells] = math.nan
        self.findings = [finding for finding in self.findings if not cells[finding.cell]]

    def _take(self, minutes: Minutes | None) -> Iterator[None]:
        if minutes:
            self._waiting = joined([self._waiting, minutes]) if self._waiting else minutes
        while self._waiting and (due := self._due(self._waiting)):
            batch, rest = self._waiting.part(slice(due)), self._waiting.part(slice(due, None))
            self._waiting = rest if len(rest.time_s) else None
            yield from self._review(batch)

    def _due(self, waiting: Minutes) -> int:
        """How many of the waiting minutes the next review takes; 0 while there are too few."""
        most = _MOST_LIVE_MINUTES if self._is_live else _MOST_MINUTES
        enough = min(max(self.minutes_seen // 4, _FIRST_REVIEW_MINUTES), most)
        in_time = int(np.searchsorted(waiting.time_s, self.reviewed_s + _LONGEST_WAIT_S)) + 1
        due = min(enough, max(in_time, _FIRST_REVIEW_MINUTES))
        return due if due <= len(waiting.time_s) else 0

    def _review(self, minutes: Minutes | None, is_last: bool = False) -> Iterator[None]:
        if minutes:
            yield
            self.minutes_seen, self.reviewed_s = self.minutes_seen + len(minutes.time_s), float(minutes.time_s[-1])
            self.largest_a = float(np.fmax.reduce(np.abs(minutes.pack_a), initial=self.largest_a))
            slow_a, hysteresis = self.track.add(minutes, self._rough_ah)
            yield
            minutes.deviation_v[self.sensors.add(minutes, self.groups, ~self.may_be_missing)] = math.nan
        yield from self._refit(is_last)
        new = None
        if self.model and minutes:
            yield
            new = evidence.unpooled(self.table, minutes, slow_a, hysteresis, self.model, self.groups)
        if new and len(new.period_s):
            yield
            self.table = yield from evidence.extended(self.table, new)
            yield from self.judge(new)
        else:
            yield from self.judge()

    def judge(self, new: evidence.Table | None = None) -> Iterator[None]:
        """Draws the conclusions from the evidence as it stands. `new` are the minutes that have just joined it."""
        if self.model and len(self.table.period_s):
            self.comparison = found = yield from compare(self.table, self.model, self.groups)
            measures = yield from measured(found, self.model, self.groups)
            gross = yield from bounds.gross(self.table, self.model, self.groups)
            yield
            latest = new and bounds.latest(new, found, self.model, self.groups)
            grounds = Grounds(measures, self.sensors, gross, latest)
            self.measures, self.findings = measures, revised(self.findings, grounds, self.groups, self.reviewed_s)
            self.reviews += 1

    def _refit(self, is_last: bool) -> Iterator[None]:
        moved_ah, rough_ah = self.track.count.moved_ah, self._rough_ah
        enough_ah = min(_REFIT_SHARE * self.fitted_at_ah, _REFIT_CAPACITIES * rough_ah)
        if not self._is_live:
            enough_ah = max(enough_ah, _LEAST_REFIT_SHARE * self.fitted_at_ah)
        if len(self.track.table) and (is_last or self.model is None or moved_ah > self.fitted_at_ah + enough_ah):
            model = yield from learn(self.track.points, self._shapes, rough_ah, self.nameplate_ah)
            if self.model and self.model.chemistry != model.chemistry:
                self.findings = [found for found in self.findings if found.kind in ("sensor", "high_resistance")]
            self.model, self.fitted_at_ah = model, moved_ah

    @property
    def knows_capacity(self) -> bool:
        return self.model is not None and self.model.knows_capacity

    @property
    def _rough_ah(self) -> float:
        if self.model and self.model.capacity_std < 1.5 * MOST_CAPACITY_STD:
            return self.model.capacity_ah
        # Few packs are ever driven harder than 1 C for a whole minute.
        span_ah = float(np.ptp(self.track.points.charge_ah)) if len(self.track.table) else 0.0
        return self.nameplate_ah or max(self.largest_a, min(span_ah, 20 * self.largest_a), 1e-3)
