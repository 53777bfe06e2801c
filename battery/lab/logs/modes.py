"""Where a file says in words whether a row charges or discharges."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from battery.arrays import Floats, Indexes
from battery.lab.logs.columns import Columns
from battery.lab.logs.table import Table

_DIRECTIONS = (
    (-1.0, re.compile(r"^(d|dis|dch|dsg)$|disch|dchg|dchrg|dsch|\bdch\b|entlad|d.charg|放电")),
    (1.0, re.compile(r"^(c|ch|cha)$|charg|chg|chrg|laden|充电")),
    (0.0, re.compile(r"^[rosp]$|rest|pau|ocv|idle|wait|stop|end|搁置|静置")),
)


@dataclass(frozen=True)
class Modes:
    """In a column; or by `turns`, the lines from which each of `turned_to` holds; or else in Neware's step rows."""

    source: str
    column: int | None = None
    turns: Indexes | None = None
    turned_to: tuple[float, ...] = ()

    def directions(self, table: Table) -> Floats:
        """For each row 1 to charge, -1 to discharge, 0 to rest, or NaN."""
        if self.turns is not None:
            return np.array(self.turned_to)[np.searchsorted(self.turns[1:], table.line_indexes(), side="right")]
        step_modes = [mode for part in table.parts for mode in part.step_modes]
        cells = (step_modes or [""] * len(table)) if self.column is None else table.cells(self.column)
        known = {cell: _direction(cell) for cell in set(cells)}
        return np.fromiter(map(known.__getitem__, cells), np.float64, len(cells))


def find_modes(table: Table, columns: Columns) -> Modes | None:
    candidates = [*(Modes(table.header.label(column), column) for column in columns.mode), Modes("the step type")]
    return next((modes for modes in candidates if (np.abs(modes.directions(table)) == 1).any()), None)


def _direction(mode: str) -> float:
    text = unicodedata.normalize("NFKC", mode).lower().replace("_", " ").strip(" \t.")
    return next((direction for direction, words in _DIRECTIONS if words.search(text)), np.nan)
