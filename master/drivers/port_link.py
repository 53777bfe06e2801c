"""A serial port in the place of the inverter's CAN channel."""

from collections.abc import Iterable
from dataclasses import replace

from bus.counters import Counters, LinkState
from bus.frame import Frame
from devices.serial_port import Port


class PortLink:
    """Each frame is a run of bytes. Without a port it hears nothing, and what is sent is dropped."""

    def __init__(self, port: Port | None) -> None:
        self._port, self._counters = port, Counters()

    @property
    def counters(self) -> Counters:
        is_open = self._port is not None and getattr(self._port, "problem", None) is None
        return replace(self._counters, state=LinkState.ACTIVE if is_open else LinkState.DOWN)

    def receive(self) -> list[Frame]:
        if self._port is None or not (data := self._port.read()):
            return []
        self._counters.received += 1
        return [Frame(0, data)]

    def send(self, frames: Iterable[Frame]) -> None:
        if self._port is None:
            return
        for frame in frames:
            self._port.write(frame.data)
            self._counters.sent += 1
