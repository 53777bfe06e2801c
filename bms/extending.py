"""All that a plug-in needs to import; docs/extending.md shows how."""

from battery.arrays import Floats
from battery.config.settings import Settings
from battery.config.window import VoltageRange
from dbc.inverters import Values
from dbc.records import ModuleTemperatures, PackLimits
from devices.checks import Check
from master.inverter.protocols.protocol import CanProtocol, Messages
from master.inverter.report import Report
from module_node.drivers.monitors.driver import MonitorDriver
from module_node.hardware import CellMonitor, SelfTest, Temperatures

__all__ = [
    "CanProtocol",
    "CellMonitor",
    "Check",
    "Floats",
    "Messages",
    "ModuleTemperatures",
    "MonitorDriver",
    "PackLimits",
    "Report",
    "SelfTest",
    "Settings",
    "Temperatures",
    "Values",
    "VoltageRange",
]
