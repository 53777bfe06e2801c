"""When the load is spoken to, and what is heard from it."""

import math
from collections.abc import Callable, Iterable

from battery.config.pack import Pack
from battery.config.timing import EPSILON_S
from bus.frame import Frame
from dbc.inverters import Values, decode
from dbc.records import PackLimits, PackState
from master.inverter.protocols.protocol import CanProtocol, Messages
from master.inverter.protocols.vehicle import OwnLink
from master.inverter.report import Report

# A limit that falls by this share, or to zero, goes out early, but no sooner than SMA accepts.
_EARLY_FALL, _SOONEST_S = 0.1, 0.2


class MakersLink:
    """Runs a `CanProtocol`."""

    def __init__(self, pack: Pack) -> None:
        self._protocol: CanProtocol = pack.inverter.new_protocol()
        self._clock, self._heartbeat = pack.clock, self._protocol.messages[self._protocol.heartbeat]
        self.ids, self.heard_s, self.permits_connection = [self._heartbeat.frame_id], math.nan, True
        self._heard: dict[bytes, Values] = {}
        self._sent_s, self._sent = -math.inf, PackLimits(0, 0, 0)

    def hear(self, now_s: float, frames: Iterable[Frame]) -> None:
        for frame in frames:
            if (frame.id, frame.extended) == (self._heartbeat.frame_id, self._heartbeat.is_extended_frame):
                self.heard_s = now_s
                if frame.data not in self._heard:
                    self._heard[frame.data] = decode(self._heartbeat, frame.data)

    def speak(self, now_s: float, limits: PackLimits, state: PackState, report: Callable[[], Report]) -> list[Frame]:
        heard, self._heard = list(self._heard.values()), {}
        is_due = self._is_due(now_s, limits)
        if not (heard or is_due):
            return []
        latest = report()
        messages = self._protocol.answer(heard, latest) if heard else {}
        if is_due:
            self._sent_s, self._sent = now_s, limits
            messages = messages | self._protocol.periodic(latest)
        return self.frames(self._protocol.checked(messages))

    def frames(self, messages: Messages) -> list[Frame]:
        return self._protocol.frames(messages)

    def _is_due(self, now_s: float, limits: PackLimits) -> bool:
        fell = any(now < (1 - _EARLY_FALL) * before for now, before in zip(limits, self._sent, strict=True))
        return now_s + EPSILON_S >= self._clock.after(self._sent_s, _SOONEST_S if fell else self._protocol.period_s)


def inverter_link(pack: Pack) -> OwnLink | MakersLink:
    return OwnLink(pack) if pack.inverter.protocol == "vehicle" else MakersLink(pack)
