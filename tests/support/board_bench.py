"""The boards of examples/traction-96-board.toml on stand-in chips, and their circuits."""

from contextlib import ExitStack

import pytest

from battery.config.loading import load_pack
from dbc.records import SwitchState
from master.drivers import board as master_board
from module_node.drivers import board as node_board
from sim.boards.harness import Harness
from sim.boards.node import SimulatedMonitor, conduction
from tests.conftest import ROOT
from tests.support.stand_in_gpio import Machine

EXAMPLE = str(ROOT / "examples" / "traction-96-board.toml")
SMALL = {"layout.sections": 3, "reconfiguration.min_sections": 2, "node_board.serial_file": __file__}
COILS, CONTACTS, INTERLOCK, WATCHDOG = ("GPIO12", "GPIO13", "GPIO22"), ("GPIO4", "GPIO5", "GPIO6"), "GPIO26", "GPIO27"


def line(number, **keys):
    return {"name": f"GPIO{number}", **keys}


def channel(number, **keys):
    return {"device": "adc", "channel": f"voltage{number}", **keys}


def example(overrides=None):
    return load_pack(EXAMPLE, SMALL | (overrides or {}))


def with_string(**keys):
    """Overrides that add to the example's string."""
    wiring = example().master_board.strings[0].model_dump(exclude_none=True)
    return {"master_board.strings": [wiring | keys], "insulation": {}}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    return Machine(tmp_path, monkeypatch)


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def open_master(pack, stack, watch_only=False, clock=lambda: 0.0):
    return master_board.open_board(pack.master_board, watch_only, 1, clock, stack)


def open_node(pack, stack, watch_only=False, module=0, harness=None, clock=lambda: 0.0):
    monitor = SimulatedMonitor(pack, harness or Harness(pack), module, clock)
    return node_board.open_board(pack, module, lambda: monitor, watch_only, clock, stack)


def wire_master(chip, harness):
    level = [False]

    def on_change():
        harness.coils[0] = [bool(chip[name].driven) for name in COILS]
        harness.watchdog_edges[0] += level[0] != bool(chip[WATCHDOG].driven)
        level[0] = bool(chip[WATCHDOG].driven)

    def before_read():
        for name, closed in zip(CONTACTS, harness.contacts[0].tolist(), strict=True):
            chip[name].applied = False if closed else None
        chip[INTERLOCK].applied = None if harness.alarms[0] else True

    chip.on_change, chip.before_read = on_change, before_read


class GateDriver:
    """With pull-down resistors on its inputs. `states` are all that it has passed through."""

    def __init__(self, chip, harness, module=0, latches=True):
        self._chip, self._harness, self._module, self._latches = chip, harness, module, latches
        self.states = []
        chip.on_change, chip.before_read = self._on_change, self._before_read

    def _on_change(self):
        series, bypass, latch = (bool(self._chip[name].driven) for name in ("GPIO12", "GPIO13", "GPIO22"))
        if latch or not self._latches:
            state = SwitchState(series + 2 * bypass)  # both on is no state, and raises
            self.states += [state] * (state != self._harness.gates.item(self._module))
            self._harness.gates[self._module] = state

    def _before_read(self):
        for name, on in zip(("GPIO5", "GPIO6"), conduction(self._harness, self._module), strict=True):
            self._chip[name].applied = False if on else None
