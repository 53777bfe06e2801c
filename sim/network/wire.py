"""A CAN bus on the virtual clock: frames take their bit times, and the lowest waiting id goes first."""

import heapq
from collections.abc import Callable, Iterable

from bus.bits import frame_bits
from bus.frame import Frame


class Wire:
    _bits = staticmethod(frame_bits)
    _keeps_order = False

    def __init__(self, bitrate: float, tap: Callable[[float, Frame], None] | None = None) -> None:
        self._bitrate, self._tap = bitrate, tap
        self._waiting: list[tuple[int, int, Frame]] = []
        self._on_wire: Frame | None = None
        self._queued = 0
        self._free_s = 0.0
        self.busy_s = 0.0

    @property
    def backlog(self) -> int:
        return len(self._waiting)

    def send(self, frames: Iterable[Frame]) -> None:
        """At the time of the latest `deliver`."""
        for frame in frames:
            self._queued += 1
            rank = 0 if self._keeps_order else frame.id >> 18 if frame.extended else frame.id
            heapq.heappush(self._waiting, (rank, self._queued, frame))

    def deliver(self, now_s: float) -> list[Frame]:
        """The frames that have ended by now."""
        if not (self._waiting or self._on_wire):
            self._free_s = now_s
            return []
        ended = []
        while self._free_s <= now_s:
            if self._on_wire:
                ended.append(self._on_wire)
                if self._tap:
                    self._tap(self._free_s, self._on_wire)
            if not self._waiting:
                self._on_wire, self._free_s = None, now_s
                break
            self._on_wire = heapq.heappop(self._waiting)[2]
            duration_s = self._bits(self._on_wire) / self._bitrate
            self._free_s += duration_s
            self.busy_s += duration_s
        return ended


class QuietWire(Wire):
    """Two senders that seldom meet. The frames of each keep their order, as in its controller's queue."""

    _keeps_order = True


class SerialWire(QuietWire):
    @staticmethod
    def _bits(frame: Frame) -> int:
        return 10 * len(frame.data)
