"""Each protection outside the fault table is switched off in turn, and something must go wrong without it."""

import pytest

import bus.protection
import module_node.cycle
from battery.config.limits import Limits
from dbc.records import Trip
from master.contactors.sequence import Sequencer
from master.outputs.watchdog import Watchdog
from master.reconfiguration.planner import Planner
from module_node.core import Node
from module_node.protection import Protection
from module_node.shared_bus import Interlock
from sim.plant.contactors import Contactors
from tests.support.fault_cases import SMALL
from tests.support.runs import command, fault, start


def blind_to(**facts):
    situation = Sequencer._situation
    return Sequencer, "_situation", lambda *args: situation(*args)._replace(**facts)


def always_fed(self, *args, step=Contactors.step):
    self._watchdog_s = 1e9
    return step(self, *args)


def toggle(self, *_):
    self._level ^= True
    return self._level


def broken(invariant):
    return lambda run: invariant in {violation["name"] for violation in run["violations"]}


def two_cells_asked_for(run):
    """As a faulty master might."""
    run.master.balancer.step = lambda *_: None
    run.master.balancer.orders = [order._replace(cells=1, feed=True) for order in run.master.balancer.orders]


def make_without_break(switch, target):
    switch.drive(target)


OVER = fault("cell_voltage", 2, module=2, cell=1, value=4.5)
WELDED = [fault("contactor_welded", 1.8, contactor=name) for name in ("positive", "negative")]
SHARED_BUS = {
    "layout.sections": 1,
    "layout.modules_per_section": 2,
    "reconfiguration.min_sections": 1,
    "precharge.max_gap_v": 1,
}
LOADED = {"current_a": -20, "obey": False, "at_s": 1}

# For each: what is put in its place, the faults and keys of a run, and the harm that it prevents.
PROTECTIONS = {
    "the node's own limits": (
        (Protection, "trip", lambda *_: (Trip.NONE, 0)),
        [*WELDED, fault("master_silent", 1.9), OVER], LOADED, broken("cell_overvoltage"),
    ),
    "break before make": (
        (module_node.cycle, "move", make_without_break),
        [fault("switch_stuck", 1, module=2), OVER], LOADED, broken("module_shorted"),
    ),
    "the hardware watchdog": (
        (Contactors, "step", always_fed), [fault("master_stalled", 2)], {}, broken("closed_with_silent_master"),
    ),
    "pausing the watchdog": (
        (Watchdog, "level", toggle),
        [fault("node_silent", 2, module=1), fault("master_stalled", 2.3)], {}, broken("closed_with_silent_node"),
    ),
    "the precharge's voltage check": (
        blind_to(precharged=True), [fault("precharge_open")], {}, broken("closed_without_precharge"),
    ),
    "waiting for the fuse": (
        blind_to(unbreakable=False),
        [fault("load_short", 2, value=0.005)], {"set": SMALL | {"contactors.breaking_a": 1000, "simulation.fuse_s": 0.2}},
        broken("opened_above_breaking_current"),
    ),
    "waiting for the current to fall": (
        blind_to(current_fell=True),
        [], {"current_a": -20, "at_s": 1, "command": [command("disconnect", 3)]},
        lambda run: run["contactor_openings"][0]["current_a"] < -2,
    ),
    "headroom for a soft transition": (
        (Planner, "_has_headroom", lambda *_: True),
        [], {"current_a": -88, "at_s": 1, "set": {"switch.ramp_s": 0.0005}, "command": [command("bypass", 1.5, 2), command("insert", 2, 2)]},
        broken("switching_overcurrent"),
    ),
    "a node's wait before it moves a hard switch": (
        (Node, "_switch_target", lambda self, *args, target=Node._switch_target: setattr(self, "_self_bypass_delay_s", 0) or target(self, *args)),
        [fault("master_silent", 2.1), OVER], {"set": {"switch.kind": "hard"}}, broken("switching_overcurrent"),
    ),
    "the CRC": (
        (bus.protection, "crc8", lambda *_: 0),
        [fault("frames_corrupted", value=0.15)], {}, lambda run: bool(run.trouble),
    ),
    "the bounds of recovery": (
        (Limits, "is_recoverable", lambda *_: True),
        [fault("cell_voltage", module=2, cell=1, value=1.5)], {"initial": {"soc": 0.05}, "reconfiguration": False, "current_a": 1, "until": 8},
        lambda run: run["absorbed_wh"] > 0,
    ),
    "the shared bus's interlock": (
        (Interlock, "is_safe", lambda *_: True),
        [], {"pack": "stationary-128", "set": SHARED_BUS, "prepare": two_cells_asked_for}, broken("balancing_bus_shorted"),
    ),
    "the junction's temperature": (
        (Planner, "_is_cool", lambda *_: True),
        [], {"set": SMALL | {"switch.max_junction_c": 70}, "command": [command("bypass", 2, 2)]}, broken("switch_overheated"),
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", PROTECTIONS)
def test_harm_comes_only_with_the_protection_switched_off(monkeypatch, name):
    replacement, faults, keys, harmed = PROTECTIONS[name]

    def outcome(prepare=lambda run: None, until=5, **keys):
        run = start(*faults, **{"set": SMALL} | keys)
        prepare(run)
        return harmed(run.until(until))

    assert not outcome(**keys)
    monkeypatch.setattr(*replacement)
    assert outcome(**keys)
