"""What a bad bus does to frames: it loses, corrupts, repeats and delays them, and so also reorders them."""

import heapq
import random

from battery.config.timing import Clock
from bus.frame import Frame
from sim.plant.faults import Faults

NOISE_KINDS = ("frames_lost", "frames_corrupted", "frames_repeated", "frames_delayed")
MAX_DELAY_S = 0.15


class Noise:
    def __init__(self, faults: Faults, seed: int, slowdown: float) -> None:
        self._faults, self._random, self._clock = faults, random.Random(seed), Clock(slowdown)
        self._late: list[tuple[float, Frame]] = []

    def apply(self, now_s: float, frames: list[Frame]) -> list[Frame]:
        if not (self._faults.any_active or self._late):
            return frames
        lost, corrupted, repeated, delayed = (
            sum(fault.value or 0 for fault in self._faults.of(kind)) for kind in NOISE_KINDS
        )
        chance, arriving = self._random.random, []
        while self._late and self._late[0][0] <= now_s:
            arriving.append(heapq.heappop(self._late)[1])
        for frame in frames:
            if lost and chance() < lost:
                continue
            if corrupted and chance() < corrupted:
                frame = self._corrupt(frame)
            if delayed and chance() < delayed:
                heapq.heappush(self._late, (self._clock.after(now_s, chance() * MAX_DELAY_S), frame))
            else:
                arriving += [frame] * (2 if repeated and chance() < repeated else 1)
        return arriving

    def _corrupt(self, frame: Frame) -> Frame:
        """One flipped bit that got past the controller's own CRC.

        The shunt's frames have no other, so they are cut short.
        """
        if len(frame.data) == 6 and 0x200 <= frame.id < 0x600:
            return frame._replace(data=frame.data[:-1])
        word = int.from_bytes(frame.data) ^ 1 << self._random.randrange(8 * len(frame.data))
        return frame._replace(data=word.to_bytes(len(frame.data)))
