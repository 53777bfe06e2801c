"""An LTC6811 or LTC6804 behind an SPI port. Each timing rule has its worst published value."""

import math
import struct
from collections.abc import Callable
from functools import lru_cache

from battery.config.pack import Pack
from sim.boards.harness import Harness
from sim.emulators.front_end import SenseWires, ThermistorMuxes

_WAKE_S = {"ltc6811": 400e-6, "ltc6804": 300e-6}
_IDLE_S, _PORT_READY_S, _REFERENCE_S, _WATCHDOG_S = 4.3e-3, 10e-6, 4.4e-3, 1.8
_ALL_S, _STATUS_S, _ONE_S, _DIAGNOSIS_S = 2335e-6, 1600e-6, 405e-6, 400e-6

# The result registers as one row of words: 12 cells; 5 GPIOs and the reference; sum, die, VA and VD; two of flags.
_CELLS, _AUXILIARY, _STATUS, _FLAGS = range(12), range(12, 18), range(18, 22), 23
_GROUPS = {0x004: 0, 0x006: 3, 0x008: 6, 0x00A: 9, 0x00C: 12, 0x00E: 15, 0x010: 18, 0x012: 21}
_CLEARS = {0x711: _CELLS, 0x712: _AUXILIARY, 0x713: range(18, 24)}
_FILTER_TESTS = {0x307: (_CELLS, _ALL_S), 0x507: (_AUXILIARY, _ALL_S), 0x50F: (_STATUS, _STATUS_S)}
_MUXFAIL = 0x0200
_DEFAULT_CONFIGURATION = bytes([0xF8, 0, 0, 0, 0, 0])


@lru_cache(maxsize=512)
def pec(data: bytes) -> bytes:
    """The shift register, a bit at a time: x^15 + x^14 + x^10 + x^8 + x^7 + x^4 + x^3 + 1."""
    register, bits = 16, int.from_bytes(data)
    for place in reversed(range(8 * len(data))):
        feedback = (bits >> place ^ register >> 14) & 1
        register = register << 1 & 0x7FFF ^ feedback * 0b100_0101_1001_1001
    return (2 * register).to_bytes(2)


def _unharmed(data: bytes) -> bytes:
    return data


class EmulatedChip:
    """Transfers and waits move its time on, ahead of the clock, which later catches up."""

    def __init__(self, pack: Pack, harness: Harness, module: int, clock: Callable[[], float]) -> None:
        self._settings, self._clock = pack.monitor, pack.clock
        self._harness, self._module, self._now = harness, module, clock
        self.wires, self.muxes = SenseWires(pack, harness, module), ThermistorMuxes(pack, harness, module)
        # For injecting errors: every transfer passes through these, on its way to the chip and back.
        self.mosi: Callable[[bytes], bytes] = _unharmed
        self.miso: Callable[[bytes], bytes] = _unharmed
        self.reference_v, self.analogue_v, self.digital_v, self.mux_is_broken = 3.0, 5.0, 3.0, False
        self._time_s = -math.inf
        self.power_cycle()

    def power_cycle(self) -> None:
        self._words, self._comm = [0xFFFF] * 24, b"\xff" * 6
        self._pending: tuple[float, Callable[[], dict[int, int]]] | None = None
        self._fed_s = self._active_s = self._ready_s = self._reference_s = -math.inf
        self._configuration = _DEFAULT_CONFIGURATION
        self.wires.discharge(0)

    def now_s(self) -> float:
        self._time_s = max(self._time_s, self._clock.nominal_s(self._now()))
        return self._time_s

    def wait(self, duration_s: float) -> None:
        self._time_s = self.now_s() + duration_s

    def transfer(self, sent: bytes) -> bytes:
        heard, began_s = self.mosi(sent), self.now_s()
        self._time_s += 8 * len(sent) / self._settings.speed_hz
        answer = b""
        if not self._harness.plant_is_alive(self._now()):
            self.power_cycle()
        elif self._is_listening(began_s) and (code := self._decode(heard)) is not None:
            self._feed()
            if data := self._obey(code, heard[4:]):
                answer = b"\xff" * 4 + data + pec(data)
        return self.miso(answer.ljust(len(sent), b"\xff")[: len(sent)])

    def _is_listening(self, now_s: float) -> bool:
        if self._pending and now_s >= self._pending[0]:
            for word, value in self._pending[1]().items():
                self._words[word] = value
            self._pending = None
        if now_s - self._fed_s > _WATCHDOG_S:
            self._configure(_DEFAULT_CONFIGURATION)
            self._ready_s = now_s + _WAKE_S[self._settings.chip]
            self._feed()
        elif now_s - self._active_s > _IDLE_S:
            self._ready_s = now_s + _PORT_READY_S
        if self._settings.chip == "ltc6804":
            self._feed()
        self._active_s = self._time_s
        return now_s >= self._ready_s

    def _feed(self) -> None:
        """The plant stops the bleeding from this mark, since a dead node takes its emulator with it."""
        self._fed_s, self._harness.node_seen_s[self._module] = self._time_s, self._now()

    def _decode(self, heard: bytes) -> int | None:
        if len(heard) < 4 or pec(heard[:2]) != heard[2:4]:
            return None
        is_ours = heard[0] >> 3 == 0 or (heard[0] >> 7 and heard[0] >> 3 & 15 == self._settings.address)
        return int.from_bytes(heard[:2]) & 0x7FF if is_ours else None

    def _obey(self, code: int, tail: bytes) -> bytes | None:
        data = tail[:6] if len(tail) >= 8 and code in (0x001, 0x721) and pec(tail[:6]) == tail[6:8] else None
        if code in _GROUPS:
            return struct.pack("<3H", *self._words[_GROUPS[code] : _GROUPS[code] + 3])
        if code == 0x002:  # the multiplexers' pin reads low, and the timer's pin is tied high
            return bytes([self._configuration[0] & ~(4 << self.muxes.gpio) | 2]) + self._configuration[1:]
        if code == 0x722:
            return self._comm
        if code in _CLEARS:
            for word in _CLEARS[code]:
                self._words[word] = 0xFFFF
        elif code == 0x001 and data:
            self._configure(data)
        elif code == 0x721:
            self._comm = data or b"\xff" * 6
        elif code == 0x723:
            self._run_i2c(len(tail) // 3)
        elif not self._harness.frozen.item(self._module):
            self._convert(code)
        return None

    def _configure(self, data: bytes) -> None:
        if data[0] & ~self._configuration[0] & 4:
            self._reference_s = self._time_s + _REFERENCE_S
        self._configuration = data
        self.wires.discharge(data[4] | (data[5] & 15) << 8)

    def _run_i2c(self, slots: int) -> None:
        words, message = list(struct.unpack(">3H", self._comm)), list[int]()
        for slot, word in enumerate(words[:slots]):
            opening, byte, stops = word >> 12, word >> 4 & 0xFF, word & 15 == 9
            if opening == 7 or self._configuration[0] >> 6 != 3:
                break
            message = [byte] if opening == 6 else [*message, byte]
            is_taken = message[0] % 2 == 0 and message[0] // 2 in self.muxes.addresses
            words[slot] = word & 0xFFF0 | (0 if is_taken else 8) | (1 if stops else 7)
            if stops and is_taken and len(message) == 2:
                self.muxes.write(message[0] // 2, byte, self._time_s)
        self._comm = struct.pack(">3H", *words)

    def _convert(self, code: int) -> None:
        """A conversion that is cut short by the next has no effect."""
        start_s = max(self._time_s, self._reference_s) if self._configuration[0] & 4 else self._time_s + _REFERENCE_S
        choice, permits, signal = code & 7, bool(code & 0x10), code >> 5 & 3
        if code == 0x715:
            flags = self._words[_FLAGS] & ~_MUXFAIL | _MUXFAIL * self.mux_is_broken
            self._pending = start_s + _DIAGNOSIS_S, lambda: {_FLAGS: flags}
        elif code & ~0x60 in _FILTER_TESTS and signal in (1, 2):
            words, duration_s = _FILTER_TESTS[code & ~0x60]
            pattern = (0x9555, 0x6AAA)[signal - 1] ^ self._harness.self_test.item(self._module, 0)
            self._pending = start_s + duration_s, lambda: dict.fromkeys(words, pattern)
        elif code & ~0x10 == 0x360 or code & ~0x50 == 0x328:
            pull = 0 if not code & 8 else 1 if code & 0x40 else -1
            self._pending = start_s + _ALL_S, lambda: _counts(_CELLS, self.wires.channels_v(pull, permits), 0)
        elif code & ~7 == 0x560 and choice < 7:
            pins_v = [0.0] * 5 + [self.reference_v]
            if self._configuration[0] & 4 << self.muxes.gpio:
                pins_v[self.muxes.gpio - 1] = self.muxes.output_v(self.reference_v, start_s)
            self._pending = start_s + (_ONE_S if choice else _ALL_S), lambda: _counts(_AUXILIARY, pins_v, choice)
        elif code & ~7 == 0x568 and choice < 5:
            stack_v, die_k = self._harness.cells_v[self._module].sum(), self._harness.module_c[self._module, 2] + 273
            status_v = [stack_v / 20, die_k * 0.0075, self.analogue_v, self.digital_v]
            self._pending = start_s + (_ONE_S if choice else _STATUS_S), lambda: _counts(_STATUS, status_v, choice)


def _counts(words: range, values_v: list[float], choice: int) -> dict[int, int]:
    """A choice of 0 is all of them. The converter's range ends at 0 and at 5.73 V."""
    pairs = list(zip(words, values_v, strict=True))
    return {
        word: min(max(round(volts * 10_000), 0), 57_344) for word, volts in ([pairs[choice - 1]] if choice else pairs)
    }
