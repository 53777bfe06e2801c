"""The wires between the simulated pack and its boards.

They are arrays over one buffer: private memory on the virtual clock, and a file that every process maps when live. Like
real wires they keep their level when a process dies, and reading them never waits.
"""

import math
import mmap
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from battery.arrays import plain_view
from battery.config.layout import Layout
from battery.config.pack import Pack

# After this long without a step of the plant, its wires count as unreadable.
_PLANT_TIMEOUT_S = 0.5


class Harness:
    def __init__(self, pack: Pack, folder: Path | None = None) -> None:
        layout = pack.layout
        modules, strings = layout.modules, layout.strings
        size = 8 * (3 * math.prod(layout.shape) + math.prod(layout.probe_rows.shape) + 32 * modules + 8 * strings + 25)
        self._buffer: bytearray | mmap.mmap = bytearray(size) if folder is None else _map(folder, layout, size)
        self._used = 0
        self._timeout_s = pack.clock.real_s(_PLANT_TIMEOUT_S)

        # Driven by the boards.
        self.gates = self._wires(np.int64, modules)  # a SwitchState
        self.coils = self._wires(np.bool_, strings, 3)
        self._switching = memoryview(self._buffer)[: self._used]
        self.bleed = self._wires(np.int64, modules)
        self.auxiliaries = self._wires(np.bool_, modules, 3)  # fan, heater, converter
        self.node_seen_s = self._wires(np.float64, modules)
        self.watchdog_edges = self._wires(np.int64, 1)

        # Driven by the plant.
        self.plant_seen_s = self._wires(np.float64, 1)
        self._plant_seen_s = plain_view(self.plant_seen_s)
        self.started_s = self._wires(np.float64, 1)
        self.seed = self._wires(np.int64, 1)
        self.cells_v = self._wires(np.float64, *layout.shape)
        self.cells_c = self._wires(np.float64, *layout.probe_rows.shape)  # at the probes
        self.module_c = self._wires(np.float64, modules, 4)
        self.converters_a = self._wires(np.float64, modules, 2)
        self.replacements = self._wires(np.int64, modules)
        self.contacts = self._wires(np.bool_, strings, 3)
        self.stuck_on = self._wires(np.bool_, modules, 2)  # the series and the bypass transistor
        self.dead = self._wires(np.bool_, modules)  # neither transistor conducts
        self.self_test = self._wires(np.int64, modules, 2)  # what the monitor would find
        self.feedback_lost = self._wires(np.bool_, strings)
        self.alarms = self._wires(np.bool_, 4)  # as in Safeguards
        self.inverter_enable = self._wires(np.bool_, 1)
        self.supply_v = self._wires(np.float64, 1)
        self.deaf = self._wires(np.bool_, modules + 1)
        self.frozen = self._wires(np.bool_, modules)  # the monitor repeats its last conversion
        self.cut_off = self._wires(np.bool_, modules + 1)  # from the bus: the master, then each node
        self.unplugged = self._wires(np.bool_, modules)  # the monitor, from its node
        self.true_soc = self._wires(np.float64, *layout.shape)  # for scoring a live run; no board reads it

    def switching(self) -> bytes:
        """Changes whenever a gate or a coil does."""
        return self._switching.tobytes()

    def plant_is_alive(self, now_s: float) -> bool:
        seen_s = self._plant_seen_s[0]
        return seen_s != 0 and bool(abs(now_s - seen_s) < self._timeout_s)

    def _wires(self, kind: type, *shape: int) -> NDArray[Any]:
        wires: NDArray[Any] = np.ndarray(shape, kind, self._buffer, self._used)
        self._used += -(-wires.nbytes // 8) * 8
        return wires


def _map(folder: Path, layout: Layout, size: int) -> mmap.mmap:
    """Whichever process comes first creates the file. Its name keeps packs of different shapes apart."""
    shape = "x".join(map(str, (layout.strings, layout.sections, layout.modules_per_section, layout.shape[1])))
    descriptor = os.open(folder / f"harness-{shape}-{size}", os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o660)
    try:
        os.ftruncate(descriptor, size)
        return mmap.mmap(descriptor, size)
    finally:
        os.close(descriptor)
