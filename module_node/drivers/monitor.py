"""Opens the cell monitor that the pack file names. Modules count from 1 here."""

import numpy as np

from battery.arrays import Floats
from battery.config.pack import Pack
from battery.config.plugins import MONITORS
from battery.errors import RunError
from devices.checks import Check
from module_node.drivers.monitors.driver import MonitorDriver
from module_node.hardware import CellMonitor, SelfTest, Temperatures


def open_monitor(pack: Pack, watch_only: bool = False, module: int = 1) -> CellMonitor:
    """Raises RunError if the device cannot be used. A chip that does not answer is no error: it reads as unknown."""
    monitor = _driver(pack, module).open(watch_only)
    return monitor if pack.monitor.chip in MONITORS.built_in else _Checked(monitor, pack)


def check_monitor(pack: Pack, module: int = 1) -> list[Check]:
    """It turns no bleed switch on."""
    try:
        return _driver(pack, module).check()
    except (RunError, OSError) as error:
        return [Check(pack.monitor.chip, "cannot be opened", str(error))]


def _driver(pack: Pack, module: int) -> MonitorDriver:
    driver: MonitorDriver = MONITORS.load(pack.monitor.chip)(pack, module)
    return driver


class _Checked:
    """A plug-in's monitor. One that gives too few or too many values stops the node, so that no cell goes unseen."""

    def __init__(self, monitor: CellMonitor, pack: Pack) -> None:
        self._monitor, self._name, self._cells = monitor, pack.monitor.chip, pack.layout.cells_per_module

    def voltages(self) -> Floats:
        return self._per_cell(self._monitor.voltages(), "voltages")

    def temperatures(self) -> Temperatures:
        cells_c, module = self._monitor.temperatures()
        return Temperatures(self._per_cell(cells_c, "temperatures"), module)

    def self_test(self) -> SelfTest:
        return self._monitor.self_test()

    def bleed(self, mask: int) -> None:
        self._monitor.bleed(mask)

    def _per_cell(self, values: Floats, what: str) -> Floats:
        copied = np.array(values, dtype=float)  # the node keeps it, and the plug-in may use its own again
        if copied.shape != (self._cells,):
            raise RunError(f"the monitor {self._name} gave {copied.size} {what}, but a module has {self._cells} cells")
        return copied
