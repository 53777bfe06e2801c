"""The load's end of the second channel: the limits that it reads there, and the frames that it sends."""

import math

from battery.config.pack import Pack
from battery.config.timing import Every
from battery.errors import InputError
from bus.frame import Frame
from bus.protection import Inbox, Sender
from dbc.catalog import inverter_streams
from dbc.inverters import decode, encode
from dbc.records import LoadRequest, PackLimits

NOTHING = PackLimits(0.0, 0.0, 0.0)
_TIMEOUT_S = 5.0


class Inverter:
    def __init__(self, pack: Pack) -> None:
        streams, self._settings = inverter_streams(pack), pack.inverter
        self._protocol = pack.inverter.new_protocol()
        self._messages, self._timeout_s = self._protocol.messages, pack.clock.real_s(_TIMEOUT_S)
        if self._messages and "Limits" not in self._messages:
            raise InputError(
                f"inverter.protocol: {pack.inverter.protocol} cannot be simulated without a message Limits"
            )
        self._inbox, self._request = Inbox(), Sender(streams.request)
        self._inbox.subscribe(streams.limits, self._on_limits)
        self._cycle = Every(pack.clock.real_s(1) if self._messages else streams.request.cycle_s, 0.0)
        self._heard_s = -math.inf
        self.limits, self.wants_connection = NOTHING, True

    def exchange(self, now_s: float, frames: list[Frame]) -> list[Frame]:
        if not self._messages:
            self._inbox.take(now_s, frames)
            due = self._settings.requests_connection and self._cycle.due(now_s)
            return [self._request.frame(LoadRequest(self.wants_connection))] if due else []
        message = self._messages["Limits"]
        for frame in frames:
            if frame.id == message.frame_id and len(frame.data) == message.length:
                self._heard_s, self.limits = now_s, self._protocol.limits_in(decode(message, frame.data))
        if now_s - self._heard_s > self._timeout_s:
            self.limits = NOTHING
        theirs = self._messages[self._protocol.heartbeat]
        return [Frame(*encode(theirs, {}))] if self._cycle.due(now_s) else []

    def _on_limits(self, limits: PackLimits | None) -> None:
        self.limits = limits if limits and not math.isnan(sum(limits)) else NOTHING
