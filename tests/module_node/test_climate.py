import math

import numpy as np

from battery.config.climate import Climate
from dbc.records import ModuleTemperatures
from master.snapshot import snapshot
from module_node.climate import Thermostat
from module_node.hardware import Temperatures
from tests.support.runs import simulate, start


def follow(*readings):
    thermostat, outputs = Thermostat(Climate(fan=True, fan_board_on_c=33, fan_board_off_c=30, heater=True)), []
    for cell_c, board_c in readings:
        thermostat.see(Temperatures(np.array([cell_c]), ModuleTemperatures(20, 20, board_c, 20)))
        outputs.append("fan" * thermostat.fan + "heater" * thermostat.heater)
    return outputs


def test_the_fan_has_its_own_hysteresis_for_cells_and_for_the_board():
    assert follow((34, 20), (36, 20), (31, 20), (29, 32), (25, 34), (34, 31), (34, 29)) == [
        "",
        "fan",
        "fan",
        "",
        "fan",
        "fan",
        "",
    ]


def test_the_heater_has_hysteresis_and_an_unknown_temperature_means_fan_not_heat():
    assert follow((9, 20), (7, 20), (11, 20), (13, 20), (5, 20), (math.nan, 20)) == [
        "",
        "heater",
        "heater",
        "",
        "heater",
        "fan",
    ]


def test_a_frozen_pack_is_heated_and_charges_only_once_it_is_warm_enough():
    run = start(pack="home-16", current_a=30, initial={"ambient_c": -3}, set={"timing.slowdown": 20})
    for time_s in range(20, 2600, 20):
        assert run.until(time_s).current_a < 0.1 or run.plant.modules.cells_c.min() > 0
    assert run.current_a > 15
    assert (run.trouble, run["violations"]) == (set(), [])


def test_a_fan_keeps_the_cells_cooler_and_the_coolant_leaves_warmer_than_it_came():
    keys = {"pack": "ebike-10s4p", "current_a": -20, "initial": {"soc": 1.0}}
    still, blown = (simulate(1200, **keys, set={"timing.slowdown": 20, "climate.fan": fan}) for fan in (False, True))
    assert blown["peak_temperature_c"] < still["peak_temperature_c"] - 5
    module = snapshot(blown.master)["modules"][0]
    assert module["fan"]
    assert module["coolant_in_c"] < module["coolant_out_c"] < min(module["cells_c"])
