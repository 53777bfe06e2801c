"""A live process's link to the bus, which a scenario's fault can cut."""

from collections.abc import Iterable

from battery.arrays import plain_view
from bus.counters import Counters
from bus.frame import Frame
from bus.link import Link
from sim.boards.harness import Harness


class Transceiver:
    def __init__(self, link: Link, harness: Harness, station: int) -> None:
        """`station` is 0 for the master, or a module's number."""
        self._link, self._cut_off, self._station = link, plain_view(harness.cut_off), station
        self._deaf = plain_view(harness.deaf)

    @property
    def counters(self) -> Counters:
        return self._link.counters

    def receive(self) -> list[Frame]:
        frames = self._link.receive()
        return [] if self._deaf[self._station] else frames

    def send(self, frames: Iterable[Frame]) -> None:
        if not self._cut_off[self._station]:
            self._link.send(frames)
