"""What a kind of cell monitor (AFE) provides, to be named in a pack file."""

from typing import Any, ClassVar

import numpy as np

from battery.config import settings
from battery.config.pack import Pack
from devices.checks import Check
from module_node.hardware import CellMonitor


class MonitorDriver:
    """One for each node. `module` counts from 1, and `settings` is the file's `node_board.monitor.settings`."""

    Settings: ClassVar[type[settings.Settings]] = settings.Settings

    def __init__(self, pack: Pack, module: int) -> None:
        self.pack, self.module = pack, module
        self.settings: Any = self.Settings.model_validate(pack.monitor.settings)

    @classmethod
    def objection(cls, pack: Pack) -> str | None:
        """Why it cannot serve this pack, worded to follow "which", as in "takes at most 8 cells"."""
        return None

    def open(self, watch_only: bool) -> CellMonitor:
        """Raises RunError if the device cannot be used. One that does not answer is no error: it reads as unknown.

        With `watch_only`, nothing may be switched.
        """
        raise NotImplementedError(f"{type(self).__name__} needs an open method")

    def check(self) -> list[Check]:
        """For `bms doctor`. It must turn no bleed switch on."""
        monitor, checks = self.open(watch_only=True), []
        for subject, values in (
            ("cell voltages", monitor.voltages()),
            ("temperatures", monitor.temperatures().cells_c),
        ):
            is_whole = len(values) == self.pack.layout.cells_per_module and np.isfinite(values).all()
            found = ", ".join(f"{value:.4g}" for value in values)
            checks.append(Check(subject, found, None if is_whole else "Check the monitor and its wires."))
        return checks
