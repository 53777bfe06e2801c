"""One emulated cell monitor on a harness that the test drives by hand."""

import numpy as np

from battery.config.loading import load_pack
from module_node.drivers.monitors.ltc68xx.checks import check_chip
from module_node.drivers.monitors.ltc68xx.driver import Ltc68xx
from sim.boards.harness import Harness
from sim.emulators.ltc68xx import EmulatedChip
from tests.support.board_bench import EXAMPLE

EXACT = {"limits.accuracy.voltage_v": 0, "limits.accuracy.temperature_c": 0}


def pack_with(cells=12, **monitor):
    return load_pack(EXAMPLE, {"layout.cells_per_module": cells, "node_board.monitor": monitor, **EXACT})


class Bench:
    def __init__(self, cells=12, watch_only=False, **monitor):
        self.pack, self.cells, self.time_s = pack_with(cells, **monitor), cells, 1.0
        self.harness = Harness(self.pack)
        self.cells_v, self.cells_c = self.harness.cells_v[0], self.harness.cells_c[0]
        self.cells_v[:], self.cells_c[:] = 3.6 + np.arange(cells) / 100, 20 + np.arange(cells) * 2
        self.harness.module_c[0] = 11, 12, 43, 54
        self.chip = EmulatedChip(self.pack, self.harness, 0, lambda: self.time_s)
        self.driver = Ltc68xx(self.chip, self.pack.monitor, cells, watch_only=watch_only)
        self.longest_s, self._cycles = 0.0, 0
        self.pass_time(0)

    @property
    def bleeding(self):
        return self.harness.bleed[0]

    def pass_time(self, duration_s):
        self.harness.plant_seen_s[0] = self.time_s = self.time_s + duration_s

    def cycles(self, count, mask=0):
        """The calls of a node, each 100 ms."""
        for _ in range(count):
            self.pass_time(0.1)
            self.driver.bleed(0)
            self.read_v = self.driver.voltages()
            if self._cycles % 10 == 0:
                self.read_c = self.driver.temperatures()
            self.driver.bleed(mask)
            if self._cycles:
                self.longest_s = max(self.longest_s, self.chip.now_s() - self.time_s)
            self._cycles += 1
        return self

    def complaints(self, settings=None, cells=None):
        checks = check_chip(self.chip, settings or self.pack.monitor, cells or self.cells)
        return [f"{check.subject}: {check.found}" for check in checks if check.fix]
