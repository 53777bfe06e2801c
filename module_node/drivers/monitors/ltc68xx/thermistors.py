"""Thermistors behind LTC1380 multiplexers, which hang on the chip's I2C pins and share one of its analogue inputs."""

import math

from battery.config.boards.monitor import INPUTS_PER_MUX, Thermistors
from module_node.drivers.monitors.ltc68xx.chip import TRIES, Chip, ChipError
from module_node.drivers.monitors.ltc68xx.protocol import GPIO, RDCOMM, STCOMM, VOLTS_PER_COUNT, WRCOMM, with_pec

_START, _BLANK, _NO_TRANSMIT = 0x6, 0x0, 0x7
_RELEASE, _RELEASE_AND_STOP = 0x8, 0x9
_ACKNOWLEDGED, _ACKNOWLEDGED_AND_STOPPED = 0x7, 0x1
_ALL_OFF, _ENABLE = 0x00, 0x08
# As shares of the pull-up's voltage. A 10 k divider reaches them near -60 and 280 C.
_OPEN_ABOVE, _SHORTED_BELOW = 0.99, 0.005


def celsius(share: float, settings: Thermistors) -> float:
    """`share` is the part of the divider's voltage that lies across the thermistor."""
    if math.isnan(share):
        return math.nan
    if not _SHORTED_BELOW < share < _OPEN_ABOVE:
        return -math.inf if share >= _OPEN_ABOVE else math.inf
    return settings.celsius(settings.pull_up_ohm * share / (1 - share))


class Multiplexers:
    def __init__(self, chip: Chip, settings: Thermistors) -> None:
        self._chip, self._settings = chip, settings
        self._maybe_on = set(settings.mux_addresses)

    def voltage_v(self, number: int) -> float:
        """Of an input, counting from 1."""
        mux, channel = divmod(number - 1, INPUTS_PER_MUX)
        address = self._settings.mux_addresses[mux]
        for other in self._maybe_on - {address}:
            self._write(other, _ALL_OFF)
        self._maybe_on = {address}
        self._write(address, _ENABLE | channel)
        self._chip.port.wait(self._settings.mux_settle_s)
        return self._chip.convert(GPIO[self._settings.mux_gpio])[0] * VOLTS_PER_COUNT

    def _write(self, address: int, byte: int) -> None:
        """Without the acknowledgement, a lost command would pass one cell's temperature off as the next one's."""
        chip, first = self._chip, address << 1
        slots = _slot(_START, first, _RELEASE) + _slot(_BLANK, byte, _RELEASE_AND_STOP) + _slot(_NO_TRANSMIT, 0xFF, 9)
        expected = [first << 4 | _ACKNOWLEDGED, byte << 4 | _ACKNOWLEDGED_AND_STOPPED]
        for _ in range(TRIES):
            chip.send(WRCOMM, with_pec(slots))
            chip.send(STCOMM, b"\xff" * 9)  # the I2C clock is made from these, 24 to a slot
            found = chip.read(RDCOMM)
            if [int.from_bytes(found[at : at + 2]) & 0xFFF for at in (0, 2)] == expected:
                return
        raise ChipError(f"the multiplexer at {address:#x} does not acknowledge")


def _slot(before: int, byte: int, after: int) -> bytes:
    return (before << 12 | byte << 4 | after).to_bytes(2)
