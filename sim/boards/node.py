"""A node's board, simulated: a cell monitor and a bypass switch on the harness."""

import math
from collections.abc import Callable

import numpy as np

from battery.arrays import Floats
from battery.config.pack import Pack
from dbc.records import ConverterCurrents, ModuleTemperatures, SwitchState
from module_node.drivers.monitors.ltc68xx.driver import Ltc68xx
from module_node.hardware import Board, CellMonitor, Conduction, SelfTest, Temperatures
from sim.boards.harness import Harness
from sim.emulators.ltc68xx import EmulatedChip
from sim.plant.sensors import Sensor

_CONDUCTIONS = [[Conduction(series, bypass) for bypass in (False, True)] for series in (False, True)]
_SELF_TEST_CALLS = 5
_INSERTED, _BYPASSED = SwitchState.INSERTED.value, SwitchState.BYPASSED.value


class SimulatedMonitor:
    def __init__(self, pack: Pack, harness: Harness, module: int, clock: Callable[[], float]) -> None:
        self._harness, self._module, self._clock = harness, module, clock
        accuracy, cells, seed = pack.limits.accuracy, pack.layout.cells_per_module, harness.seed.item(0)
        self._voltmeter = Sensor(accuracy.voltage_v, 1e-4, cells, [seed, 1, module])
        self._converted_v: Floats | None = None
        self._calls, self._found = 0, SelfTest()
        self._thermometer = Sensor(accuracy.temperature_c, 0.1, cells + 4, [seed, 2, module])

    def voltages(self) -> Floats:
        if self._converted_v is None or not self._harness.frozen.item(self._module):
            self._converted_v = self._voltmeter.read(self._harness.cells_v[self._module])
        return self._if_connected(self._converted_v)

    def temperatures(self) -> Temperatures:
        truth_c = np.concatenate((self._harness.cells_c[self._module], self._harness.module_c[self._module]))
        read_c = self._if_connected(self._thermometer.read(truth_c))
        return Temperatures(read_c[:-4], ModuleTemperatures(*read_c[-4:].tolist()))

    def self_test(self) -> SelfTest:
        """Like a real monitor's, it takes several seconds to come round."""
        if self._calls % _SELF_TEST_CALLS == 0:
            failed, open_wire = self._harness.self_test[self._module].tolist()
            self._found = SelfTest(bool(failed), open_wire)
        self._calls += 1
        return self._found

    def bleed(self, mask: int) -> None:
        self._harness.bleed[self._module] = mask
        self._harness.node_seen_s[self._module] = self._clock()

    def _if_connected(self, values: Floats) -> Floats:
        return values if self._harness.plant_is_alive(self._clock()) else values * math.nan


def conduction(harness: Harness, module: int) -> Conduction:
    gates, stuck_on = None if harness.dead.item(module) else harness.gates.item(module), harness.stuck_on
    series, bypass = gates == _INSERTED or stuck_on.item(module, 0), gates == _BYPASSED or stuck_on.item(module, 1)
    return _CONDUCTIONS[bool(series)][bool(bypass)]


class SimulatedSwitch:
    def __init__(self, harness: Harness, module: int, clock: Callable[[], float]) -> None:
        self._harness, self._module, self._clock = harness, module, clock

    def drive(self, state: SwitchState) -> None:
        self._harness.gates[self._module] = state

    def sense(self) -> Conduction | None:
        return conduction(self._harness, self._module) if self._harness.plant_is_alive(self._clock()) else None


class SimulatedAuxiliaries:
    def __init__(self, harness: Harness, module: int) -> None:
        self._wires, self._converter_a = harness.auxiliaries[module], harness.converters_a[module]
        self._driven: tuple[bool, ...] = ()

    def drive(self, fan: bool, heater: bool, converter: bool) -> None:
        if (levels := (fan, heater, converter)) != self._driven:
            self._wires[:] = self._driven = levels

    def converter_currents(self) -> ConverterCurrents:
        return ConverterCurrents(*self._converter_a.tolist())


def _monitor(pack: Pack, harness: Harness, module: int, clock: Callable[[], float]) -> CellMonitor:
    if pack.simulation.monitor == "emulated":
        return Ltc68xx(EmulatedChip(pack, harness, module, clock), pack.monitor, pack.layout.cells_per_module)
    return SimulatedMonitor(pack, harness, module, clock)


def node_board(pack: Pack, harness: Harness, module: int, clock: Callable[[], float]) -> Board:
    """`module` counts from 0."""
    drives_switch = pack.switch.kind != "none" and pack.layout.section_of(module)[0] == module
    switch = SimulatedSwitch(harness, module, clock) if drives_switch else None

    def serial() -> int:
        return 1001 + module + 100 * int(harness.replacements[module])

    return Board(serial, SimulatedAuxiliaries(harness, module), _monitor(pack, harness, module, clock), switch)
