"""Packs and cell models."""

import os
from collections.abc import Mapping
from typing import Any

from battery.config.pack import Pack
from battery.model import cell_file
from battery.model.cell import CellModel
from bms._api.arguments import File, check_range, plain


def load_pack(pack: File, overrides: Mapping[str, Any] | None = None) -> Pack:
    """A preset or a pack file, checked as `bms check` does. `overrides` go by dotted key, as with `--set`."""
    from bus.budget import load_runnable_pack  # python-can is slow to import, and a cell does not need it

    return load_runnable_pack(os.fspath(pack), plain(overrides))


def load_cell(cell: File | CellModel, capacity_ah: float | None = None) -> CellModel:
    """A built-in cell or a cell file. `capacity_ah` scales it to another size of cell."""
    check_range("capacity_ah", capacity_ah, 1e-6, 2000)
    model = cell if isinstance(cell, CellModel) else cell_file.load_cell(os.fspath(cell))
    return model.resized(capacity_ah)
