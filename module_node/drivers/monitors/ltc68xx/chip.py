"""Talking to one chip: waking it, checked reads and writes, and conversions that cannot return an old result."""

import math
import struct

from battery.config.boards.monitor import Monitor
from module_node.drivers.monitors.ltc68xx.protocol import CLEARED, RDCFG, WRCFG, Conversion, command, with_pec
from module_node.drivers.spi import Port

TRIES = 3
# Just under the shortest times after which the isoSPI port idles and the core sleeps.
_IDLE_S, _SLEEP_S = 0.004, 1.7
_PORT_READY_S, _REFERENCE_START_S, _LONGEST_WATCHDOG_S = 10e-6, 0.0044, 2.3
_GPIOS_RELEASED, _REFON, _ADCOPT = 0xF8, 0x04, 0x01
_SETTINGS = bytes([_GPIOS_RELEASED | _REFON, 0, 0, 0])


class ChipError(Exception):
    """The chip did not do as asked, in spite of retries."""


class NoAnswerError(ChipError):
    """Nothing came back with a good PEC."""


class Chip:
    def __init__(self, port: Port, settings: Monitor) -> None:
        self.port, self._address, self._wake_s = port, settings.address, settings.wake_s
        self._spoken_s = self._silent_until_s = -math.inf

    def send(self, code: int, tail: bytes = b"") -> bytes:
        """Returns what came back during `tail`."""
        port, now_s = self.port, self.port.now_s()
        if now_s < self._silent_until_s:
            raise NoAnswerError("a bleed switch would not turn off, so the chip is left to its watchdog")
        try:
            if now_s - self._spoken_s > _IDLE_S:
                port.transfer(b"\xff")
                port.wait(self._wake_s if now_s - self._spoken_s > _SLEEP_S else _PORT_READY_S)
            self._spoken_s = port.now_s()
            return port.transfer(command(code, self._address) + tail)[4:]
        except OSError:
            # To the checks that follow, this is one more command that was lost on the wire.
            self._spoken_s = -math.inf
            return b""

    def read(self, code: int) -> bytes:
        for _ in range(TRIES):
            answer = self.send(code, b"\xff" * 8)
            if answer == with_pec(answer[:6]):
                return answer[:6]
            self._spoken_s = -math.inf  # it may have been reset, and be asleep
        raise NoAnswerError("no answer with a good PEC")

    def configure(self, discharge: int) -> None:
        """Channel 1 is bit 0. The discharge timer stays off, or it would keep the switches on past the watchdog."""
        wanted = _SETTINGS + discharge.to_bytes(2, "little")
        found = self._configuration()
        for _ in range(TRIES):
            if _agrees(found, wanted):
                return
            self.send(WRCFG, with_pec(wanted))
            if not found[0] & _REFON:
                self.port.wait(_REFERENCE_START_S)
            found = self._configuration()
        if not _agrees(found, wanted):
            if int.from_bytes(found[4:], "little") & 0xFFF & ~discharge:
                # Further tries would only feed the watchdog, which is the last way to open that switch.
                self._silent_until_s = self.port.now_s() + _LONGEST_WATCHDOG_S
            raise ChipError("the configuration reads back wrong")

    def start(self, conversion: Conversion) -> None:
        self.send(conversion.code)
        self.port.wait(conversion.duration_s)

    def convert(self, conversion: Conversion) -> list[int]:
        """A command has no reply, so only a register seen empty and then full proves that a result is new."""
        for _ in range(TRIES):
            self.send(conversion.clear)
            if self.read(conversion.groups[0]) != b"\xff" * 6:
                continue
            self.start(conversion)
            data = b"".join(map(self.read, conversion.groups))
            words = list(struct.unpack(f"<{len(data) // 2}H", data)[conversion.words])
            if CLEARED not in words:
                return words
        raise ChipError("a conversion gives no new result")

    def _configuration(self) -> bytes:
        try:
            return self.read(RDCFG)
        except NoAnswerError:
            # It may still hear us, and then each try feeds its watchdog.
            self.send(WRCFG, with_pec(_SETTINGS + bytes(2)))
            raise


def _agrees(found: bytes, wanted: bytes) -> bool:
    """The other bits of the first byte read as the levels of pins."""
    return found[0] & (_REFON | _ADCOPT) == _REFON and found[1:] == wanted[1:]
