"""modular-bms from Python; docs/python.md shows how. Each name is imported when it is first used."""

import importlib
from typing import TYPE_CHECKING, Any

from battery._released.hook import install as _keep_released_names
from battery.errors import InputError, RunError

if TYPE_CHECKING:
    from battery.config.pack import Pack
    from battery.model.cell import CellModel
    from bms._api.columns import Columns
    from bms._api.estimating import Estimate, Estimates, Estimator, estimate
    from bms._api.fitting import Fit, fit_cell
    from bms._api.health import health
    from bms._api.loading import load_cell, load_pack
    from bms._api.logs import Log, read_log
    from bms._api.simulating import Run, simulate

__all__ = [
    "CellModel",
    "Columns",
    "Estimate",
    "Estimates",
    "Estimator",
    "Fit",
    "InputError",
    "Log",
    "Pack",
    "Run",
    "RunError",
    "estimate",
    "fit_cell",
    "health",
    "load_cell",
    "load_pack",
    "read_log",
    "simulate",
]

_HOMES = {
    "battery.config.pack": ("Pack",),
    "battery.model.cell": ("CellModel",),
    "bms._api.columns": ("Columns",),
    "bms._api.estimating": ("Estimate", "Estimates", "Estimator", "estimate"),
    "bms._api.fitting": ("Fit", "fit_cell"),
    "bms._api.health": ("health",),
    "bms._api.loading": ("load_cell", "load_pack"),
    "bms._api.logs": ("Log", "read_log"),
    "bms._api.simulating": ("Run", "simulate"),
}


def _import_on_use(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(home), name)
    raise AttributeError(f"module 'bms' has no attribute {name!r}")


if not TYPE_CHECKING:  # so that a type checker still objects to a misspelt name
    __getattr__ = _import_on_use
_keep_released_names(__name__)


def __dir__() -> list[str]:
    return __all__
