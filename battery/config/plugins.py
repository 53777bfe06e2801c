"""The cell monitors and inverter protocols that a pack file may name: the built-in ones, and those of plug-ins.

Each is imported only when a pack names it, so this lowest layer depends on none of them. docs/extending.md shows how
to write one.
"""

import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import Any

from pydantic import ValidationError

from battery.config.settings import Settings, contradiction, explain, suggestion


@dataclass(frozen=True)
class Registry:
    group: str  # of entry points
    base: str  # the class that each entry derives from
    built_in: Mapping[str, str]

    def names(self) -> list[str]:
        return [*self.built_in, *sorted(entry_points(group=self.group).names - self.built_in.keys())]

    def load(self, name: str) -> Any:
        """Raises LookupError with the cause. A plug-in cannot take a built-in name."""
        if name in self.built_in:
            return pkgutil.resolve_name(self.built_in[name])
        targets = sorted({entry.value for entry in entry_points(group=self.group, name=name)})
        if not targets:
            raise LookupError(f"which is not known. {suggestion(name, self.names())} If it is a plug-in, install it.")
        if len(targets) > 1:
            raise LookupError(f"which two plug-ins offer: {' and '.join(targets)}. Uninstall one.")
        try:
            loaded = pkgutil.resolve_name(targets[0])
        except Exception as error:  # another package's code can fail in any way
            raise LookupError(f"but its plug-in {targets[0]} cannot be loaded: {error!r}") from None
        if not (isinstance(loaded, type) and issubclass(loaded, pkgutil.resolve_name(self.base))):
            raise LookupError(f"but its plug-in {targets[0]} is not a subclass of {self.base}")
        return loaded

    def check(self, key: str, name: str, settings: Mapping[str, Any]) -> None:
        """For the validator of a table in which `key` names an entry, and `settings` holds that entry's own keys."""
        if name in self.built_in and not settings:
            return  # so a node imports no protocol, and the master no monitor, only to check a name
        try:
            model: type[Settings] = self.load(name).Settings
        except LookupError as error:
            raise contradiction(key, f"is {name[:40]!r}, {error}") from None
        if settings and not model.model_fields:
            raise contradiction("settings", f"cannot be given: {name} has none")
        try:
            model.model_validate(settings)
        except ValidationError as error:
            place, cause = explain(model, error)
            raise contradiction(".".join(map(str, ("settings", *place))), cause) from None


MONITORS = Registry(
    "modular_bms.monitors",
    "module_node.drivers.monitors.driver:MonitorDriver",
    {
        "ltc6811": "module_node.drivers.monitors.ltc68xx.entry:Ltc68xxDriver",
        "ltc6804": "module_node.drivers.monitors.ltc68xx.entry:Ltc68xxDriver",
        "ltc6812": "module_node.drivers.monitors.ltc68xx.entry:Ltc68xxDriver",
        "ltc6813": "module_node.drivers.monitors.ltc68xx.entry:Ltc68xxDriver",
    },
)
INVERTERS = Registry(
    "modular_bms.inverters",
    "master.inverter.protocols.protocol:CanProtocol",
    {
        "vehicle": "master.inverter.protocols.vehicle:Vehicle",
        "pylontech": "master.inverter.protocols.pylontech_low_voltage:Pylontech",
        "sma": "master.inverter.protocols.sma_low_voltage:Sma",
        "pylontech_hv": "master.inverter.protocols.pylontech_high_voltage:PylontechHighVoltage",
        "elcon": "master.inverter.protocols.elcon_charger:Elcon",
        "victron": "master.inverter.protocols.victron:Victron",
        "sunny_island": "master.inverter.protocols.sunny_island:SunnyIsland",
        "byd_can": "master.inverter.protocols.byd_can:BydCan",
        "byd_modbus": "master.inverter.protocols.byd_modbus:BydModbus",
        "solax": "master.inverter.protocols.solax:Solax",
        "sma_hv": "master.inverter.protocols.sma_high_voltage:SmaHighVoltage",
        "foxess": "master.inverter.protocols.foxess:Foxess",
        "pylontech_rs485": "master.inverter.protocols.pylontech_rs485:PylontechRs485",
        "growatt_hv": "master.inverter.protocols.growatt_high_voltage:GrowattHighVoltage",
        "growatt_lv": "master.inverter.protocols.growatt_low_voltage:GrowattLowVoltage",
        "sungrow": "master.inverter.protocols.sungrow:Sungrow",
        "sofar": "master.inverter.protocols.sofar:Sofar",
    },
)
