"""The chip as a node's cell monitor."""

import math
from contextlib import suppress

import numpy as np

from battery.arrays import Floats
from battery.config.boards.monitor import Monitor
from module_node.drivers.monitors.ltc68xx.chip import Chip, ChipError
from module_node.drivers.monitors.ltc68xx.protocol import CELLS, VOLTS_PER_COUNT
from module_node.drivers.monitors.ltc68xx.scan import Scan
from module_node.drivers.monitors.ltc68xx.self_tests import Rounds
from module_node.drivers.spi import Port
from module_node.hardware import SelfTest, Temperatures


class Ltc68xx:
    """Each measurement at rest earns one piece of slow work. It is done in `bleed`, once the node has acted."""

    def __init__(
        self, port: Port, settings: Monitor, cells: int, temperature_period_s: float = 1.0, watch_only: bool = False
    ) -> None:
        self._chip, self._channels, self._watch_only = Chip(port, settings), settings.channels_of(cells), watch_only
        self._scan = Scan(self._chip, settings.thermistors, cells, temperature_period_s)
        self._rounds = Rounds(self._chip, settings, self._channels)
        self._discharge, self._has_time = 0, False

    def voltages(self) -> Floats:
        try:
            self._chip.configure(self._discharge)
            counts = self._chip.convert(CELLS)
        except ChipError:
            self._has_time = False
            return np.full(len(self._channels), math.nan)
        self._has_time = not self._discharge
        cells_v = np.array([counts[channel - 1] * VOLTS_PER_COUNT for channel in self._channels])
        for tap in self._rounds.open_taps:
            cells_v[max(tap - 1, 0) : tap + 1] = math.nan  # a floating pin can look like any voltage
        return cells_v

    def temperatures(self) -> Temperatures:
        self._has_time = False
        self._configure()
        return self._scan.finish()

    def self_test(self) -> SelfTest:
        taps = self._rounds.open_taps
        return SelfTest(self._rounds.failed, max(taps[0], 1) if taps else 0)

    def bleed(self, mask: int) -> None:
        has_time, self._has_time, scans = self._has_time, False, self._scan.is_near
        if has_time and not scans:
            self._rounds.advance()  # first, since a bleed resistor would hold an open pin still
        chosen = (channel for cell, channel in enumerate(self._channels) if mask >> cell & 1)
        self._discharge = 0 if self._watch_only else sum(1 << channel - 1 for channel in chosen)
        self._configure()
        if has_time and scans:
            self._scan.prepare()

    def _configure(self) -> None:
        """If it fails, the next call tries again, and no voltage is reported until one succeeds."""
        with suppress(ChipError):
            self._chip.configure(self._discharge)
