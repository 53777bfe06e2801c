"""Our own frames, for a vehicle controller. They have a counter and a CRC, and can say "unknown"."""

import math
from collections.abc import Callable, Iterable

from battery.config.pack import Pack
from bus.frame import Frame
from bus.protection import Inbox, Sender
from dbc.catalog import inverter_streams
from dbc.records import LoadRequest, PackLimits, PackState
from master.inverter.protocols.base import InverterProtocol
from master.inverter.report import Report


class Vehicle(InverterProtocol):
    """It has no plain messages: `OwnLink` sends and hears the protected frames of vehicle.dbc."""


class OwnLink:
    is_prompt = False

    def __init__(self, pack: Pack) -> None:
        self.protocol = Vehicle(pack.inverter)
        streams = inverter_streams(pack)
        self._limits, self._state, self._inbox = Sender(streams.limits), Sender(streams.state), Inbox()
        self._inbox.subscribe(streams.request, self._on_request)
        self._must_request, self._now_s = pack.inverter.requests_connection, 0.0
        self.ids, self.heard_s, self.permits_connection = self._inbox.ids, math.nan, not self._must_request

    def hear(self, now_s: float, frames: Iterable[Frame]) -> None:
        self._now_s = now_s
        self._inbox.take(now_s, frames)

    def speak(self, now_s: float, limits: PackLimits, state: PackState, report: Callable[[], Report]) -> list[Frame]:
        return [self._limits.frame(limits), self._state.frame(state)]

    def reply(self, now_s: float) -> list[Frame]:
        return []

    def see_enable_line(self, is_enabled: bool) -> None:
        """It has none."""

    def _on_request(self, request: LoadRequest | None) -> None:
        if request:
            self.heard_s = self._now_s
        self.permits_connection = not self._must_request or bool(request and request.connect)
