"""The load's end of the second channel: the limits that it reads there, and the frames that it sends."""

import math
import pkgutil

from battery.config.pack import Pack
from battery.config.timing import Every
from bus.frame import Frame
from bus.protection import Inbox, Sender
from dbc.catalog import inverter_streams
from dbc.records import LoadRequest, PackLimits
from sim.emulators.inverters.side import Side

NOTHING = PackLimits(0.0, 0.0, 0.0)
_SIDES = {
    "byd_can": "on_can:Byd",
    "solax": "on_can:Solax",
    "foxess": "on_can:Foxess",
    "sma_hv": "on_can:SmaHighVoltage",
    "growatt_hv": "on_can:GrowattHighVoltage",
    "growatt_lv": "on_can:GrowattLowVoltage",
    "sungrow": "on_can:Sungrow",
    "sofar": "on_can:Sofar",
    "byd_modbus": "on_rs485:Fronius",
    "pylontech_rs485": "on_rs485:Voltronic",
}


class Inverter:
    def __init__(self, pack: Pack) -> None:
        streams, self._settings, self._clock = inverter_streams(pack), pack.inverter, pack.clock
        self._side: Side | None = None
        if pack.inverter.protocol != "vehicle":
            side = _SIDES.get(pack.inverter.protocol, "on_can:ByDbc")
            self._side = pkgutil.resolve_name(f"sim.emulators.inverters.{side}")(pack)
        self._inbox, self._request = Inbox(), Sender(streams.request)
        self._inbox.subscribe(streams.limits, self._on_limits)
        self._cycle = Every(pack.clock.real_s(self._side.turn_s) if self._side else streams.request.cycle_s, 0.0)
        self._heard_s, self._turns, self._told = math.inf, 0, NOTHING
        self.limits, self.wants_connection = NOTHING, True

    def exchange(self, now_s: float, frames: list[Frame]) -> list[Frame]:
        if (side := self._side) is None:
            self._inbox.take(now_s, frames)
            due = self._settings.requests_connection and self._cycle.due(now_s)
            return [self._request.frame(LoadRequest(self.wants_connection))] if due else []
        for frame in frames:
            if limits := side.read(frame):
                self._heard_s, self._told = now_s, limits
        if self._clock.since(self._heard_s, now_s) > side.timeout_s:
            self._heard_s, self._told, side.knows_the_battery = math.inf, NOTHING, False
        self.limits = self._told if side.sees_it_closed else NOTHING
        if not self._cycle.due(now_s):
            return []
        self._turns += 1
        return side.say(self._turns - 1, self.wants_connection)

    def _on_limits(self, limits: PackLimits | None) -> None:
        self.limits = limits if limits and not math.isnan(sum(limits)) else NOTHING
