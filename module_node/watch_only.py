"""A node that measures and reports, but does not try to drive anything, and so reports no failure to."""

from battery.config.climate import Climate
from battery.config.pack import Pack
from dbc.records import Trip
from module_node.climate import Thermostat
from module_node.core import Node


class WatchOnlyNode(Node):
    def __init__(self, pack: Pack, module: int, now_s: float) -> None:
        super().__init__(pack, module, now_s)
        self._drives_switch, self._thermostat = False, Thermostat(Climate())

    def _balance(self, now_s: float, trip: Trip, measured: bool) -> None:
        """Nor does it test the bleed switches."""
