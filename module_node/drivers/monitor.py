"""Opens the cell monitor that the pack file names. Modules count from 1 here."""

from battery.config.pack import Pack
from battery.config.plugins import MONITORS
from battery.errors import RunError
from devices.checks import Check
from module_node.drivers.monitors.driver import CheckedMonitor, MonitorDriver
from module_node.hardware import CellMonitor


def open_monitor(pack: Pack, watch_only: bool = False, module: int = 1) -> CellMonitor:
    """Raises RunError if the device cannot be used. A chip that does not answer is no error: it reads as unknown."""
    monitor = _driver(pack, module).open(watch_only)
    return monitor if pack.monitor.chip in MONITORS.built_in else CheckedMonitor(monitor, pack)


def check_monitor(pack: Pack, module: int = 1) -> list[Check]:
    """It turns no bleed switch on."""
    try:
        return _driver(pack, module).check()
    except (RunError, OSError) as error:
        return [Check(pack.monitor.chip, "cannot be opened", str(error))]


def _driver(pack: Pack, module: int) -> MonitorDriver:
    driver: MonitorDriver = MONITORS.load(pack.monitor.chip)(pack, module)
    return driver
