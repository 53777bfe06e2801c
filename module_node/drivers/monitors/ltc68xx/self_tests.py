"""The chip's tests of itself, in pieces that each fit into a node's step."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

from battery.config.boards.monitor import Monitor
from module_node.drivers.monitors.ltc68xx import protocol
from module_node.drivers.monitors.ltc68xx.chip import Chip, ChipError, NoAnswerError
from module_node.drivers.monitors.ltc68xx.open_wire import open_taps

_ROUND_S = 2.0
_DIAGN_S, _MUXFAIL = 0.001, 0x02


def chip_tests(chip: Chip, settings: Monitor) -> list[Callable[[], None]]:
    """Each raises ChipError if it fails."""
    filters = [partial(_test_filter, chip, name) for name in protocol.FILTER_TESTS]
    return [*filters, partial(_test_multiplexer, chip), partial(_test_voltages, chip, settings.reference_tolerance_v)]


def _test_filter(chip: Chip, name: str) -> None:
    test = protocol.FILTER_TESTS[name]
    for bits, pattern in protocol.PATTERNS.items():
        if set(chip.convert(test._replace(code=test.code | bits))) != {pattern}:
            raise ChipError(f"the {name} registers miss their test pattern")


def _test_multiplexer(chip: Chip) -> None:
    chip.send(protocol.CLRSTAT)  # sets the flag, so only a test that ran and passed clears it
    chip.send(protocol.DIAGN)
    chip.port.wait(_DIAGN_S)
    if chip.read(protocol.RDSTATB)[5] & _MUXFAIL:
        raise ChipError("the chip's input multiplexer fails its test")


def _test_voltages(chip: Chip, tolerance_v: float) -> None:
    """The second reference is independent of the converter's own, so it shows an error of gain."""
    counts = chip.convert(protocol.REFERENCE) + chip.convert(protocol.SUPPLIES)
    ranges_v = {
        "second reference": (3 - tolerance_v, 3 + tolerance_v),
        "analogue supply": (4.5, 5.5),
        "digital supply": (2.7, 3.6),
    }
    for count, (name, (least_v, most_v)) in zip(counts, ranges_v.items(), strict=True):
        if not least_v <= (found_v := count * protocol.VOLTS_PER_COUNT) <= most_v:
            raise ChipError(f"the {name} is {found_v:.3f} V, outside {least_v:g} to {most_v:g} V")


class Rounds:
    """A test counts as failed when it fails twice running. A chip that does not answer changes no finding."""

    def __init__(self, chip: Chip, settings: Monitor, channels: list[int]) -> None:
        self._chip, self._channels, self._repeats = chip, channels, settings.open_wire_repeats
        self._tests = chip_tests(chip, settings)
        self._failing: set[int] = set()
        self._pieces: Iterator[None] = iter(())
        self._next_s = -math.inf
        self.open_taps: list[int] = []

    @property
    def failed(self) -> bool:
        return bool(self._failing)

    def advance(self) -> None:
        if next(self._pieces, True) and (now_s := self._chip.port.now_s()) >= self._next_s:
            self._pieces, self._next_s = self._round(), now_s + _ROUND_S
            next(self._pieces, None)

    def _round(self) -> Iterator[None]:
        with suppress(ChipError):
            self.open_taps = yield from open_taps(self._chip, self._channels, self._repeats)
        yield
        for number, test in enumerate(self._tests):
            if (passed := _passes(test)) is False:
                yield
                passed = _passes(test)
            if passed is not None:
                (self._failing.discard if passed else self._failing.add)(number)
            yield


def _passes(test: Callable[[], None]) -> bool | None:
    try:
        test()
    except NoAnswerError:
        return None
    except ChipError:
        return False
    return True
