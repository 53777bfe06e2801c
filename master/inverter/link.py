"""When the load is spoken to, and what is heard from it."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import islice

from cantools.database import DecodeError

from battery.config.pack import Pack
from battery.config.timing import EPSILON_S
from bus.frame import Frame
from dbc.inverters import decode
from dbc.records import PackLimits, PackState
from master.inverter.protocols.base import InverterProtocol, SerialProtocol
from master.inverter.protocols.protocol import Burst, CanProtocol, Heard, Messages
from master.inverter.protocols.schedule import has_fallen
from master.inverter.protocols.vehicle import OwnLink
from master.inverter.report import Report

# A limit that has fallen goes out early, but no sooner than SMA accepts.
_SOONEST_S = 0.2
# What a flood can cost a step. The latest are kept. At 115,200 bit/s a step brings 230 bytes.
_MOST_FRAMES, _MOST_BYTES = 32, 512
# An inverter's receiver takes only so many frames in a row.
_FRAMES_PER_STEP = 8
# On a serial line: tells the battery's bytes from the inverter's, where one simulated wire carries both.
ANSWER_ID = 1


class _Link:
    def __init__(self, pack: Pack) -> None:
        self.protocol: InverterProtocol = pack.new_protocol()
        self.protocol.prepare()
        self.heard_s, self._clock = math.nan, pack.clock
        self._latest: Callable[[], Report] | None = None
        self._was_enabled = False

    @property
    def permits_connection(self) -> bool:
        return self.protocol.permits_connection

    def see_enable_line(self, is_enabled: bool) -> None:
        """Ten times a second. A level counts once it has been seen twice."""
        if self.protocol.has_enable_line and is_enabled == self._was_enabled:
            self.protocol.permits_connection = is_enabled
        self._was_enabled = is_enabled

    def _take_report(self, now_s: float, report: Callable[[], Report]) -> None:
        self._latest = report
        if self._clock.since(self.heard_s, now_s) > self.protocol.missed_after_s:
            self.protocol.fall_silent()

    def _report(self) -> Report:
        assert self._latest
        return self.protocol.adapted(self._latest())


class MakersLink(_Link):
    """Runs a `CanProtocol`."""

    protocol: CanProtocol

    def __init__(self, pack: Pack) -> None:
        super().__init__(pack)
        self._theirs = {(message.frame_id, message.is_extended_frame): message for message in self.protocol.heard()}
        # A link's filter takes a low id for one of 11 bits, so it must let all pass where that is not so.
        can_filter = all(extended == (frame_id > 0x7FF) for frame_id, extended in self._theirs)
        self.ids = [frame_id for frame_id, _ in self._theirs] if can_filter else None
        self.is_prompt = self.protocol.is_prompt
        self._heard: dict[Frame, None] = {}  # in the order of their latest coming
        self._sent_s, self._sent = -math.inf, PackLimits(0, 0, 0)
        # By id and turn. A frame that still waits is replaced by its next, so this neither grows nor goes stale.
        self._waiting: dict[tuple[int, int], Frame] = {}

    def hear(self, now_s: float, frames: Iterable[Frame]) -> None:
        for frame in frames:
            if (frame.id, frame.extended) in self._theirs:
                self.heard_s = now_s
                self._heard.pop(frame, None)
                self._heard[frame] = None
                if len(self._heard) > _MOST_FRAMES:
                    del self._heard[next(iter(self._heard))]

    def speak(self, now_s: float, limits: PackLimits, state: PackState, report: Callable[[], Report]) -> list[Frame]:
        """Ten times a second."""
        self._take_report(now_s, report)
        is_due = self._is_due(now_s, limits)
        if is_due:
            self._sent_s, self._sent = now_s, limits
        return self._send(is_due)

    def reply(self, now_s: float) -> list[Frame]:
        """In each step between, if it `is_prompt`."""
        return self._send(False) if self._latest and (self._heard or self._waiting) else []

    def frames(self, messages: Messages | Burst) -> list[Frame]:
        return self.protocol.frames(messages)

    def _is_due(self, now_s: float, limits: PackLimits) -> bool:
        period_s = self.protocol.period_s
        wait_s = min(period_s, _SOONEST_S) if has_fallen(limits, self._sent) else period_s
        return now_s + EPSILON_S >= self._clock.after(self._sent_s, wait_s)

    def _send(self, is_due: bool) -> list[Frame]:
        protocol, heard = self.protocol, self._take_heard()
        if heard or is_due:
            report = self._report()
            if heard:
                self._queue(protocol.answer(heard, report))
            if is_due:
                self._queue(protocol.periodic(report))
        turns = list(islice(self._waiting, _FRAMES_PER_STEP if self.is_prompt else None))
        return [self._waiting.pop(turn) for turn in turns]

    def _take_heard(self) -> list[Heard]:
        frames, self._heard, heard = self._heard, {}, []
        for frame in frames:
            message = self._theirs[frame.id, frame.extended]
            try:
                heard.append(Heard(message.name, frame.data, decode(message, frame.data)))
            except DecodeError:
                continue  # a multiplexer's value that the DBC file lacks
        return heard

    def _queue(self, messages: Messages | Burst) -> None:
        turns = Counter[int]()
        for frame in self.frames(self.protocol.checked(messages)):
            turns[frame.id] += 1
            self._waiting[frame.id, turns[frame.id]] = frame


class SerialLink(_Link):
    """Runs a `SerialProtocol`. Each of its frames holds a run of bytes."""

    protocol: SerialProtocol
    is_prompt = True  # a late answer would collide with the inverter's next request

    def __init__(self, pack: Pack) -> None:
        super().__init__(pack)
        self.ids: list[int] = []
        self._heard = b""

    def hear(self, now_s: float, frames: Iterable[Frame]) -> None:
        self._heard = (self._heard + b"".join(frame.data for frame in frames))[-_MOST_BYTES:]

    def speak(self, now_s: float, limits: PackLimits, state: PackState, report: Callable[[], Report]) -> list[Frame]:
        self._take_report(now_s, report)
        return self.reply(now_s)

    def reply(self, now_s: float) -> list[Frame]:
        if not (self._heard and self._latest):
            return []
        heard, self._heard = self._heard, b""
        if (answer := self.protocol.answer(heard, self._report)) is None:
            return []
        self.heard_s = now_s
        return [Frame(ANSWER_ID, answer)]


def inverter_link(pack: Pack) -> OwnLink | MakersLink | SerialLink:
    if pack.inverter.protocol == "vehicle":
        return OwnLink(pack)
    return SerialLink(pack) if pack.inverter.is_serial else MakersLink(pack)
