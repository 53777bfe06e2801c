"""The history as rows for the health monitor: every cell's voltage, with the current that it carried."""

import math
from collections.abc import Iterator, Mapping
from itertools import groupby
from pathlib import Path

import numpy as np

from battery.arrays import Floats
from battery.errors import InputError
from master.gateway.history.database import Database, Row, opened
from master.gateway.history.series import MEAN, PACK, Layout
from master.health.rows import Groups, Rows, known_mean

_COARSE_S, _FINE_S = 600, 60
_PAGE_ROWS = 1000
# A string whose voltage is this far short of its cells' sum has had a section bypassed.
_SHORT_SHARE = 0.98


class CellHistory:
    """Of the latest layout. It goes by the minute as far back as those rows reach, and by ten minutes before that."""

    def __init__(self, path: Path, replaced_s: Mapping[int, float]) -> None:
        """`replaced_s` has, by module, the wall clock's time before which another module was in its place."""
        self._folder, self._name, self._replaced_s = path.parent, path.name, replaced_s
        with opened(self._folder, name=self._name) as database:
            if not (layouts := database.layouts()):
                raise InputError(f"{path}: holds no history yet")
            self._layout = layout = layouts[0]
            first_fine = next(database.rows(_FINE_S, PACK, (-math.inf, 0), math.inf, 1), None)
            has_dropped = database.has_dropped(_FINE_S, -math.inf, math.inf)
        self._fine_from_s = -math.inf
        if has_dropped:
            self._fine_from_s = (first_fine.start_s // _COARSE_S + 1) * _COARSE_S if first_fine else math.inf
        self.modules = [len(self._columns(module, "_v")) for module in range(1, layout.modules + 1)]
        self.was_replaced = np.repeat([module in replaced_s for module in range(1, layout.modules + 1)], self.modules)
        self._currents = [n for n, name in enumerate(layout.pack_series) if name.startswith("string_")]
        self._currents = self._currents or [layout.pack_series.index("current_a")]
        self._per_string = layout.modules // len(self._currents)
        self.was_bypassed = any(map(self._shows_a_bypass, self._pages(_COARSE_S, -math.inf, math.inf)))
        strings = np.reshape(self.modules, (len(self._currents), -1)).sum(axis=1).tolist()
        self.sizes: list[int] = self.modules if self.was_bypassed else strings

    def blocks(self) -> Iterator[Rows]:
        for step_s, from_s, to_s in ((_COARSE_S, -math.inf, self._fine_from_s), (_FINE_S, self._fine_from_s, math.inf)):
            for page in self._pages(step_s, from_s, to_s):
                current_a = page[:, 1:][:, self._currents]
                if self.was_bypassed:
                    current_a = current_a.repeat(self._per_string, axis=1) * self._shares_inserted(page)
                cells_v = self._of_cells(page, "_v")
                for module, cells in enumerate(Groups(self.modules).slices, 1):
                    cells_v[page[:, 0] - step_s < self._replaced_s.get(module, -math.inf), cells] = math.nan
                yield Rows(page[:, 0], current_a, current_a, cells_v, known_mean(self._of_cells(page, "_c")))

    def _columns(self, module: int, ending: str) -> list[int]:
        """In a page, whose first column is the time."""
        start = 1 + self._layout.columns(module).start
        return [start + n for n, name in enumerate(self._layout.names(module)) if name.endswith(ending)]

    def _of_cells(self, page: Floats, ending: str) -> Floats:
        return page[:, [n for module in range(1, self._layout.modules + 1) for n in self._columns(module, ending)]]

    def _shows_a_bypass(self, page: Floats) -> bool:
        voltage_v = page[:, 1 + self._layout.pack_series.index("voltage_v")]
        strings_v = self._of_cells(page, "_v").sum(axis=1) / len(self._currents)
        return bool((voltage_v < _SHORT_SHARE * strings_v).any())

    def _shares_inserted(self, page: Floats) -> Floats:
        """The switches are not recorded. But the master counted each module's charge, so its SOC moved as it served."""
        socs = Groups(self.modules).medians(self._of_cells(page, "_soc"))
        moved = np.abs(np.gradient(socs, axis=0)) if len(page) > 1 else np.ones_like(socs)
        most = np.fmax.reduce(moved.reshape(len(page), -1, self._per_string), axis=2).repeat(self._per_string, axis=1)
        return np.asarray((moved + 1e-9) / (most + 1e-9))

    def _pages(self, step_s: int, from_s: float, to_s: float) -> Iterator[Floats]:
        """The time at each row's end, then every series' mean. Where the clock went back, the first stretch counts."""
        after = (from_s, 0)
        while True:
            with opened(self._folder, name=self._name) as database:
                if not (rows := list(database.rows(step_s, PACK, after, to_s, _PAGE_ROWS))):
                    return
                page = self._page(database, step_s, after, rows[-1].start_s + 1, _starts(database, rows, self._layout))
            after = (rows[-1].start_s + 1, 0)
            if len(page):
                yield page

    def _page(
        self, database: Database, step_s: int, after: tuple[float, int], to_s: float, wanted: list[tuple[int, int]]
    ) -> Floats:
        layout, at = self._layout, {key: row for row, key in enumerate(wanted)}
        page = np.full((len(wanted), 1 + layout.columns(layout.modules).stop), math.nan)
        page[:, 0] = [start_s + step_s for start_s, _ in wanted]
        for part in range(layout.modules + 1):
            for start_s, stretch, summary in database.rows(step_s, part, after, to_s):
                if (start_s, stretch) in at:
                    page[at[start_s, stretch], 1:][layout.columns(part)] = summary[MEAN]
        return page


def _starts(database: Database, rows: list[Row], layout: Layout) -> list[tuple[int, int]]:
    fits = {stretch: database.layout(stretch) == layout for stretch in {row.stretch for row in rows}}
    keys = [(row.start_s, row.stretch) for row in rows if fits[row.stretch]]
    return [next(alike) for _, alike in groupby(keys, lambda key: key[0])]
