"""Statuses of packs of unusual shape. Each is simulated once and shared, so change only copies."""

from functools import cache

from master.snapshot import snapshot
from tests.support.runs import command, fault, start

UNEVEN = {
    "layout.sections": 4,
    "layout.cells_per_module": [16, 4, 32, 1],
    "layout.probes_per_module": [2, 5, 32, 1],
    "reconfiguration.min_sections": 3,
}
BARE = {"contactors.negative": False, "contactors.auxiliary_contacts": False}
BROKEN_PROBE = fault("thermistor_open", 0, module=1, cell=2)


def status_of(run):
    return snapshot(run.master) | {"last_event_id": 0}


@cache
def plain():
    return status_of(start(pack="home-16").until(4))


@cache
def uneven():
    """Probe 2 of module 1 is set aside."""
    aside = command("set_aside", 1.5, 1) | {"probe": 2}
    return status_of(start(BROKEN_PROBE, set=UNEVEN, command=[aside]).until(2))


@cache
def broken_probe():
    return status_of(start(BROKEN_PROBE, set=UNEVEN).until(2))


@cache
def bare():
    """Connected, with no negative contactor and no auxiliary contacts."""
    return status_of(start(pack="home-16", set=BARE).until(4))


@cache
def boards():
    """Board 1 is well, board 2 has stopped its charge for a high cell, and board 3 cannot be heard."""
    high = fault("cell_voltage", 1, module=2, cell=14, value=3.9)
    return status_of(start(high, fault("sensor_silent", string=3), pack="home-jk").until(6))


@cache
def unheard_boards():
    return status_of(start(pack="home-jk"))


def as_released(status):
    """Without the keys that a master of the first release does not send."""

    def without(item, *keys):
        return {key: value for key, value in item.items() if key not in keys}

    of_pack = "voltage_v", "cycles", "charged_wh", "discharged_wh", "ratings", "inverter"
    of_string = "soc", "smart_bms", "capacity_ah", "current_age_s", "link_age_s"
    of_module = "probes_c", "probe_aside", "cells_age_s", "probes_age_s"
    return without(status, *of_pack, "has_negative_contactor", "contactors_are_assumed", "held_open", "causes") | {
        "health": without(status["health"], "level", "verdict", "advice", "reviews", "findings"),
        "strings": [without(string, *of_string) for string in status["strings"]],
        "modules": [without(module, *of_module) for module in status["modules"]],
    }
