"""The master's board on GPIO lines."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing

import structlog

from battery.config.boards.lines import Input, Line, lines_of
from battery.config.boards.master import MasterBoard
from battery.config.timing import Clock
from devices import iio
from devices.errors import BusyError
from devices.gpio import Lines, Use, locate_all
from devices.sampler import Sampler
from master.hardware import Contacts, Safeguards

TABLE, CONSUMER = "master_board", "bms master"
WATCHDOG, ALARM, SUPPLY = f"{TABLE}.watchdog", f"{TABLE}.alarm", f"{TABLE}.supply"
ENABLE = f"{TABLE}.inverter_enable"
# In the order of Safeguards.
SAFEGUARDS = [f"{TABLE}.{key}" for key in ("interlock_closed", "stop_released", "disconnect_closed", "insulation_ok")]
_SUPPLY_PERIOD_S, _SUPPLY_AGE_S = 0.05, 0.5


def contact_keys(string: int, kind: str) -> list[str]:
    return [f"{TABLE}.strings[{string + 1}].{name}_{kind}" for name in Contacts._fields]


def output_lines(settings: MasterBoard) -> dict[str, Line]:
    """The coils come first: an edge on the watchdog line must never find one still on."""
    return {key: line for key, line in lines_of(settings, TABLE).items() if not isinstance(line, Input)}


class LineBoard:
    def __init__(self, strings: int, inputs: Lines | None, outputs: Lines | None, supply: Sampler | None) -> None:
        self._inputs, self._outputs, self._supply = inputs, outputs, supply
        self._coils = [contact_keys(string, "coil") for string in range(strings)]
        self._contacts = [contact_keys(string, "closed") for string in range(strings)]

    def safeguards(self) -> Safeguards:
        levels = self._inputs.read() if self._inputs else {}
        interlock, stop, disconnect, insulation = (not levels.get(key, True) for key in SAFEGUARDS)
        return Safeguards(interlock, stop, disconnect, insulation, self._supply_v(), bool(levels.get(ENABLE)))

    def sense(self) -> Sequence[Contacts | None]:
        """A contact that has no line reads as open. The core knows from the pack file which those are."""
        if self._inputs is None:
            return [None] * len(self._contacts)
        levels = self._inputs.read()
        seen = ([levels.get(key, False) for key in keys] for keys in self._contacts)
        return [None if None in closed else Contacts(*map(bool, closed)) for closed in seen]

    def drive(self, coils: Sequence[Contacts]) -> None:
        pairs = (zip(keys, string, strict=True) for keys, string in zip(self._coils, coils, strict=True))
        self._write({key: level for pair in pairs for key, level in pair})

    def watchdog(self, level: bool) -> None:
        self._write({WATCHDOG: level})

    def alarm(self, on: bool) -> None:
        self._write({ALARM: on})

    def _write(self, levels: dict[str, bool]) -> None:
        """Those that are fitted."""
        if outputs := self._outputs:
            outputs.write({key: level for key, level in levels.items() if key in outputs})

    def _supply_v(self) -> float:
        """NaN would pass for a supply that is not measured, so one that cannot be read lies below every limit."""
        if self._supply is None:
            return math.nan
        return -math.inf if math.isnan(supply_v := self._supply.value()) else supply_v


def open_board(
    settings: MasterBoard, watch_only: bool, slowdown: float, clock: Callable[[], float], stack: ExitStack
) -> LineBoard:
    """Outputs come first, so that what a crash left on goes off even if the rest fails. `stack` turns them off."""
    lines, inputs, outputs, supply = lines_of(settings, TABLE), None, None, None
    if not watch_only:
        driven = output_lines(settings)
        outputs = stack.enter_context(closing(Lines(driven, Use.OUTPUT, CONSUMER)))
        stack.callback(outputs.write, dict.fromkeys(driven, False))
    locate_all(lines)
    try:
        sensed = {key: line for key, line in lines.items() if isinstance(line, Input)}
        consumer = f"{CONSUMER} --watch-only" if watch_only else CONSUMER
        inputs = stack.enter_context(closing(Lines(sensed, Use.INPUT, consumer)))
    except BusyError as error:
        if not watch_only:
            raise
        structlog.get_logger().warning("inputs_not_watched", cause=error.check.found)
    if settings.supply:
        read = iio.Channel(SUPPLY, settings.supply).read
        period_s, max_age_s = map(Clock(slowdown).real_s, (_SUPPLY_PERIOD_S, _SUPPLY_AGE_S))
        supply = Sampler(read, period_s, max_age_s, clock)
        supply.run(stack)
    return LineBoard(len(settings.strings), inputs, outputs, supply)
