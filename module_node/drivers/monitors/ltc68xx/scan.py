"""Reading all temperatures in three parts, timed so that the last part falls in the call that wants them.

A scan that simply went round would add up to a second to the time in which a hot cell is found.
"""

import math

import numpy as np

from battery.config.boards.monitor import Thermistors
from dbc.records import ModuleTemperatures
from module_node.drivers.monitors.ltc68xx.chip import Chip, ChipError
from module_node.drivers.monitors.ltc68xx.protocol import DIE, REFERENCE, VOLTS_PER_COUNT
from module_node.drivers.monitors.ltc68xx.thermistors import Multiplexers, celsius
from module_node.hardware import Temperatures

# The oldest that a reading may be when it is handed out, as a share of the period.
_CELL_AGE, _OTHER_AGE = 0.15, 0.25
# Read like the multiplexers' inputs, which count from 1.
_REFERENCE, _DIE = -1, 0


class Scan:
    def __init__(self, chip: Chip, settings: Thermistors, cells: int, period_s: float) -> None:
        self._chip, self._settings, self._period_s = chip, settings, period_s
        self._muxes, self._cells = Multiplexers(chip, settings), settings.of_cells(cells)
        self._of_cells = sorted(set(self._cells))
        others = {*filter(None, settings.of_module.values()), settings.board or _DIE}
        self._others = sorted(others - set(self._cells) | (set() if settings.pull_up_v else {_REFERENCE}))
        self._read: dict[int, tuple[float, float]] = {}  # each with its time
        self._due_s = -math.inf
        self.error: ChipError | None = None  # the latest

    @property
    def is_near(self) -> bool:
        return 0 < self._due_s - self._chip.port.now_s() < _OTHER_AGE * self._period_s

    def prepare(self) -> None:
        is_last_chance = self._due_s - self._chip.port.now_s() < _CELL_AGE * self._period_s
        self._measure(self._of_cells[: len(self._of_cells) // 2] if is_last_chance else self._others)

    def finish(self) -> Temperatures:
        """Whatever was not prepared, or too long ago, is read now. No reading is handed out twice."""
        settings, now_s = self._settings, self._chip.port.now_s()
        self._due_s = now_s + self._period_s
        self._read = {
            source: (value, at_s)
            for source, (value, at_s) in self._read.items()
            if now_s - at_s < (_CELL_AGE if source in self._of_cells else _OTHER_AGE) * self._period_s
        }
        self._measure(self._others + self._of_cells)
        values, self._read = {source: value for source, (value, _) in self._read.items()}, {}
        pull_up_v = settings.pull_up_v or values.get(_REFERENCE) or math.nan

        def at(number: int, otherwise: float = math.nan) -> float:
            return celsius(values.get(number, math.nan) / pull_up_v, settings) if number else otherwise

        assumed_c = math.nan if settings.assumed_heat_sink_c is None else settings.assumed_heat_sink_c
        board_c, sink_c = at(settings.board, values.get(_DIE, math.nan)), at(settings.heat_sink, assumed_c)
        module = ModuleTemperatures(at(settings.coolant_in), at(settings.coolant_out), board_c, sink_c)
        return Temperatures(np.array([at(number) for number in self._cells]), module)

    def _measure(self, sources: list[int]) -> None:
        """A second failure ends it, since retrying every input of a dead chip would hold the node up."""
        failures = 0
        for source in sources:
            if source not in self._read and failures < 2:
                try:
                    self._read[source] = self._value(source), self._chip.port.now_s()
                except ChipError as error:
                    failures, self.error = failures + 1, error

    def _value(self, source: int) -> float:
        if source == _DIE:
            return self._chip.convert(DIE)[0] / 75 - 273
        if source == _REFERENCE:
            return self._chip.convert(REFERENCE)[0] * VOLTS_PER_COUNT
        return self._muxes.voltage_v(source)
