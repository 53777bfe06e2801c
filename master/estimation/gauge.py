"""The pack's SOC and energy, from the charge that its strings can really give and take."""

import math
from collections.abc import Sequence, Set

import numpy as np

from battery.arrays import Flags, Floats, Indexes
from battery.config.pack import Pack
from master.estimation.estimator import Estimator

# The SOC shown follows the current at once, and a correction no faster than this.
_CORRECTION_PER_S = 0.0005
_UNSURE_STD = 0.05


def usable_ah(rooms_ah: Floats, least: int) -> Floats:
    """How much of its room each section can use when at least `least` of a string's, one row, must be in together.

    The string runs until the others, taking turns, no longer fill the places that the roomiest leave.
    """
    ordered = np.sort(rooms_ah, axis=1)
    sums = ordered.cumsum(axis=1)[:, -least:]
    return np.asarray(np.minimum(rooms_ah, (sums / np.arange(1, least + 1)).min(axis=1, keepdims=True)))


class Gauge:
    def __init__(self, pack: Pack, estimator: Estimator) -> None:
        self._pack, self._estimator = pack, estimator
        self._by_section = (pack.layout.strings, pack.layout.sections, -1)
        self.soc = math.nan
        self.strings: Flags = np.ones(pack.layout.strings, dtype=bool)  # those that the SOC is of
        self._in_service = np.ones(self._by_section[:2], dtype=bool)
        self._counted = self._in_service  # the sections of those strings that are in service
        self._counted_for: object = None
        self._least = pack.min_sections if pack.reconfiguration.rotate else pack.layout.sections
        self._socs = np.linspace(0, 1, 201)
        self.refresh_curve()

    def refresh_curve(self) -> None:
        ocv = self._estimator.model.ocv
        self._rest_v = ocv(self._socs)
        self._energy_v = np.r_[0, ocv((self._socs[1:] + self._socs[:-1]) / 2).cumsum() / 200]

    @property
    def wants_full_charge(self) -> bool:
        """Only a full charge would make the SOC sure again."""
        return bool((self._estimator.filter_soc_std > _UNSURE_STD).any())

    def rooms_ah(self, sign: int) -> Floats:
        """For each string and section, the charge until its first cell is full (1) or empty (-1)."""
        soc, capacity_ah = self._estimator.soc, self._estimator.capacity_ah
        rooms = np.maximum(self._estimator.full_soc - soc, 0) if sign > 0 else soc
        return np.asarray((rooms * capacity_ah).reshape(self._by_section).min(axis=2))

    def count(self, connected: Sequence[bool], out: Set[int]) -> None:
        """The load can draw only on connected strings, and not on sections that are out for a fault or by order.

        While all are open, the strings that were last connected stand for the pack. Whenever other sections count, the
        SOC steps to theirs.
        """
        if (counting := (list(connected), set(out), self._estimator.started.tobytes())) == self._counted_for:
            return
        self._counted_for, in_service = counting, np.ones_like(self._in_service)
        in_service.flat[[section // self._pack.layout.modules_per_section for section in out]] = False
        in_service[in_service.sum(axis=1) < self._pack.min_sections] = True  # such a string cannot serve at all
        started = self._estimator.started.reshape(self._by_section).all(axis=2)
        known = np.asarray((started | ~in_service).all(axis=1))
        if any(connected):
            self.strings = np.array(connected)
        elif known.any():
            self.strings = self.strings & known if (self.strings & known).any() else known
        counted = in_service & self.strings[:, None]
        if (counted != self._counted).any():
            self.soc = math.nan
        self._in_service, self._counted = in_service, counted

    def update(self, duration_s: float, charge_ah: float | Floats) -> None:
        """`charge_ah` is what the cells have taken since the last update: each cell's, or their mean."""
        by_cell_ah = np.broadcast_to(charge_ah, self._pack.layout.shape).reshape(self._by_section)
        taken_ah = float(np.nan_to_num(by_cell_ah[self._counted].mean()))
        to_give, to_take = (float(self._usable_ah(sign)[self._counted].mean()) for sign in (-1, 1))
        span_ah = max(to_give + to_take, 1e-9)
        if math.isnan(self.soc + to_give):
            self.soc = to_give / span_ah
            return
        counted, most = self.soc + taken_ah / span_ah, _CORRECTION_PER_S * duration_s
        soc = min(1.0, max(0.0, counted + min(most, max(-most, to_give / span_ah - counted))))
        # A correction may hold it still, but never runs it against the current.
        is_idle = abs(taken_ah) * 3600 < self._pack.idle_a * duration_s
        self.soc = soc if is_idle else max(soc, self.soc) if taken_ah > 0 else min(soc, self.soc)

    def string_socs(self) -> Floats:
        """Of each string, whether it is connected or not."""
        to_give, to_take = (self._usable_ah(sign).sum(axis=1) for sign in (-1, 1))
        return np.asarray(to_give / np.maximum(to_give + to_take, 1e-9))

    def available_wh(self) -> float:
        """At rest voltage, so before the losses that depend on the load."""
        soc, capacity_ah = (
            values.reshape(self._by_section) for values in (self._estimator.soc, self._estimator.capacity_ah)
        )
        left = soc - self._usable_ah(-1)[:, :, None] / capacity_ah
        before_v, after_v = (np.interp(values, self._socs, self._energy_v) for values in (soc, left))
        cells_wh = np.where(self._counted[:, :, None], (before_v - after_v) * capacity_ah, 0)
        return float(self._pack.layout.cell_rows.zeroed(cells_wh.reshape(self._pack.layout.shape)).sum())

    def _usable_ah(self, sign: int) -> Floats:
        # A section that is out takes no turn in a rotation. Without one, it just does not hold the others back.
        stand_in_ah = 0.0 if self._least < self._pack.layout.sections else math.inf
        rooms_ah = np.where(self._in_service, self.rooms_ah(sign), stand_in_ah)
        usable = usable_ah(rooms_ah, self._least)
        if sign < 0 and self._pack.window.min_v:
            most_ah = [self._within_the_window_ah(string, rooms) for string, rooms in enumerate(rooms_ah)]
            usable = np.minimum(usable, np.array(most_ah)[:, None])
        return np.where(self._in_service, usable, 0)

    def _within_the_window_ah(self, string: int, rooms_ah: Floats) -> float:
        """The most that a section can give before the load's lowest voltage ends the discharge, or the rotation."""
        sections = np.flatnonzero(self._in_service[string])
        whole_ah = self._down_to_the_window_ah(string, sections)
        if len(sections) <= self._least:
            return whole_ah
        emptiest = sections[rooms_ah[sections].argmin()]
        while_it_rests_ah = self._down_to_the_window_ah(string, sections[sections != emptiest])
        return min(whole_ah, rooms_ah.item(emptiest) + while_it_rests_ah)

    def _down_to_the_window_ah(self, string: int, sections: Indexes) -> float:
        """The charge after which these sections in series are at the load's lowest voltage, at rest."""
        soc, capacity_ah = (
            values.reshape(self._by_section)[string, sections].mean(axis=1)
            for values in (self._estimator.soc, self._estimator.capacity_ah)
        )
        cells = np.reshape(self._pack.layout.cells, self._by_section)[string, sections].sum(axis=1)
        given_ah = self._socs * (soc * capacity_ah).max()
        string_v = np.interp(soc - given_ah[:, None] / capacity_ah, self._socs, self._rest_v) @ cells
        return float(np.interp(self._pack.window.min_v or 0, string_v[::-1], given_ah[::-1]))
