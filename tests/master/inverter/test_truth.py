"""The voltage, SOC, charge voltage and energy that any protocol is given."""

from itertools import pairwise

import pytest

from master.snapshot import snapshot
from tests.support.fault_cases import SMALL
from tests.support.inverters import Bench, suited
from tests.support.runs import command, fault, hot, start

HIGH_CELL = {"soc": [0.9] * 3 + [0.995] + [0.9] * 12}
BY_VOLTAGE = {"current_a": 50, "by_voltage_alone": True}


def charge_voltages(bench):
    return [int.from_bytes(frame.data[:2], "little") / 10 for _, frame in bench.sent if frame.id == 0x351]


def test_the_charge_voltage_ramps_down_to_the_packs_own_and_back_up():
    cold = fault("cell_temperature", 10, until_s=18, module=1, cell=2, value=1.8, ramp_s=1)
    bench = Bench("sma", cold, played=False)
    bench.wait(10)
    assert bench.latest(0x351, "<2H") == (568, 500)
    bench.wait(8)
    assert bench.latest(0x351, "<2H") == (pytest.approx(10 * bench.true_v, abs=1.5), 0)
    bench.wait(14)
    assert bench.latest(0x351, "<2H") == (568, 500)
    assert max(before - after for before, after in pairwise(charge_voltages(bench))) < 1.6


@pytest.mark.long
def test_a_system_that_follows_only_the_voltage_keeps_a_high_cell_under_its_alert_level():
    run = start(pack="home-16", set={"inverter.protocol": "victron"}, initial=HIGH_CELL, load=[BY_VOLTAGE])
    highest_v = max(run.until(time_s).plant.modules.cells_v.max() for time_s in range(300))
    assert 3.54 < highest_v < 3.6
    assert (run["contactor_openings"], run["violations"]) == ([], [])


@pytest.mark.long
def test_a_system_that_holds_the_voltage_neither_charges_a_cold_pack_nor_empties_it():
    """Not even after a discharge, from which the pack's voltage comes back up."""
    load = [BY_VOLTAGE, {"at_s": 300, "current_a": -80}, BY_VOLTAGE | {"at_s": 600}]
    settings = {"inverter.protocol": "victron", "timing.slowdown": 3, "climate.heater": False}
    run = start(pack="home-16", set=settings, initial={"soc": [0.6], "ambient_c": -10}, load=load)
    socs = [run.until(time_s).plant.modules.cells.soc.mean() for time_s in (0, 300, 600, 1800)]
    assert -0.002 < socs[1] - socs[0] <= 0
    assert -0.03 < socs[3] - socs[2] <= 0
    assert run["contactor_openings"] == []


@pytest.mark.parametrize("method", ["resistor", "modules"])
def test_the_voltage_stays_the_batterys_after_a_disconnect(method):
    settings = {"precharge.method": method}
    bench = Bench("pylontech_hv", played=False, settings=settings, command=[command("disconnect", 4)], current_a=-5)
    bench.wait(9)
    assert bench.run.plant.link_v < bench.true_v - 5
    assert bench.latest(0x4210, "<H")[0] / 10 == pytest.approx(bench.true_v, abs=0.2)
    assert snapshot(bench.run.master)["voltage_v"] == pytest.approx(bench.true_v, abs=0.2)


def test_with_a_node_missing_no_voltage_is_sent_and_the_charge_voltage_is_neither_full_nor_zero():
    bench = Bench("pylontech", fault("node_silent", module=2))
    bench.wait(3)
    assert bench.times(0x356) == []
    assert all(50 < charge_v < 54 for charge_v in charge_voltages(bench))
    assert bench.latest(0x351, "<3H")[1:] == (0, 0)


def test_the_soc_is_that_of_the_connected_string_and_stays_so_once_all_are_open():
    keys = {"initial": {"soc": [0.1] * 2 + [0.9] * 2}, "command": [command("disconnect", 5)]}
    run = start(
        set=SMALL
        | {"layout.strings": 2, "layout.sections": 2, "reconfiguration.min_sections": 2}
        | {"reconfiguration.rotate": False},
        **keys,
    )
    assert snapshot(run.until(1).master)["soc"] == pytest.approx(0.5, abs=0.03)
    status = snapshot(run.until(5).master)
    (connected,) = (string for string in status["strings"] if string["state"] == "closed")
    assert [string["soc"] for string in status["strings"]] == pytest.approx([0.1, 0.9], abs=0.03)
    assert status["soc"] == pytest.approx(connected["soc"], abs=0.005)
    assert status["available_wh"] == pytest.approx(status["soc"] * status["ratings"]["energy_wh"] / 2, rel=0.12)
    assert snapshot(run.until(8).master)["soc"] == pytest.approx(connected["soc"], abs=0.005)


@pytest.mark.parametrize("rotate", [False, True])
def test_a_section_that_is_out_for_a_fault_does_not_count_in_the_soc(rotate):
    settings = SMALL | {"layout.sections": 3, "reconfiguration.min_sections": 2, "reconfiguration.rotate": rotate}
    run = start(hot(1, 2), set=settings, initial={"soc": [0.1, 0.7, 0.7]})
    assert snapshot(run.until(1.5).master)["soc"] < 0.6
    assert snapshot(run.until(5).master)["soc"] == pytest.approx(0.7, abs=0.03)


def test_a_board_whose_discharge_mosfet_is_off_does_not_count_in_the_soc():
    settings = {"smart_bms.1.switch_mosfets": True}
    run = start(fault("cell_temperature", 5, module=1, value=56), pack="home-jk", set=settings).until(5)
    before = snapshot(run.master)
    after = snapshot(run.until(12).master)
    capacities_ah = [string["capacity_ah"] for string in before["strings"]]
    assert not after["strings"][0]["smart_bms"]["discharge_on"]
    assert after["available_wh"] / before["available_wh"] == pytest.approx(
        1 - capacities_ah[0] / sum(capacities_ah), abs=0.08
    )


def test_the_energy_counters_follow_the_truth_and_survive_a_kill():
    load = [{"at_s": 2, "current_a": 30}, {"at_s": 40, "current_a": -60}, {"at_s": 80, "current_a": 0}]
    run = start(fault("master_restart", 125, until_s=127), set=SMALL | {"timing.slowdown": 4}, load=load)
    for time_s, unsaved_wh in ((124, 0), (140, 0.02 * run.master.pack.rated_wh)):
        status = snapshot(run.until(time_s).master)
        counted = [status["charged_wh"], status["discharged_wh"]]
        assert counted == pytest.approx([run["absorbed_wh"], run["delivered_wh"]], rel=0.02, abs=unsaved_wh)
        assert min(counted) > 0.02 * run.master.pack.rated_wh


def test_an_open_strings_dead_shunt_hides_neither_the_current_nor_a_load_that_ignores_its_limit():
    keys = {"current_a": 40, "obey": False, "at_s": 5, "initial": {"ambient_c": 3.5}}
    bench = Bench("victron", fault("sensor_silent", 4, string=2), played=False, settings={"layout.strings": 2}, **keys)
    bench.wait(16)
    assert bench.latest(0x356, "<2h")[1] == pytest.approx(400, abs=5)
    assert "inverter_ignores_limit" in bench.run.trouble


@pytest.mark.parametrize("protocol", ["victron", "pylontech_hv"])
def test_a_system_that_follows_only_the_voltage_stops_before_the_contactors_open(protocol):
    keys = {"load": [BY_VOLTAGE | {"current_a": 30}], "command": [command("disconnect", 5)], "initial": {"soc": [0.3]}}
    run = start(**suited(protocol), **keys)
    assert run.until(5).current_a > 20
    assert (run.until(11)["connected"], run.trouble) == (False, set())


@pytest.mark.parametrize(
    ("pack", "faults"), [("home-16", []), ("home-jk", [fault("monitor_silent", module=n) for n in (1, 2, 3)])]
)
def test_a_low_pack_that_is_frozen_or_has_never_been_read_is_not_charged_at_the_start(pack, faults):
    keys = {"set": {"inverter.protocol": "victron"}, "initial": {"soc": [0.05], "ambient_c": -5}}
    run = start(*faults, pack=pack, load=[BY_VOLTAGE], **keys)
    assert max(run.until(tenths / 10).current_a for tenths in range(80)) < 2


@pytest.mark.long
def test_a_system_that_follows_only_the_voltage_is_steered_to_a_derated_limit():
    settings = {"inverter.protocol": "victron", "climate.heater": False}
    run = start(pack="home-16", set=settings, initial={"ambient_c": 4}, load=[BY_VOLTAGE])
    currents_a = [run.until(time_s).current_a for time_s in range(40, 160)]
    assert sum(currents_a) / len(currents_a) == pytest.approx(run.master.limits.charge.current_a, rel=0.25)
    assert (max(currents_a) < 35, run["contactor_openings"]) == (True, [])


def test_the_soc_is_zero_where_the_loads_window_ends():
    status = snapshot(start(set={"inverter.protocol": "sungrow"}, initial={"soc": [0.12]}).until(1).master)
    assert status["voltage_v"] == pytest.approx(324, abs=2)
    assert (status["soc"] < 0.02, status["available_wh"] < 80) == (True, True)


@pytest.mark.parametrize("rotate", [False, True])
def test_a_low_section_that_the_window_keeps_from_resting_rules_the_energy_left(rotate):
    settings = {"inverter.protocol": "sungrow", "reconfiguration.rotate": rotate}
    status = snapshot(start(set=settings, initial={"soc": [0.12] + [0.6] * 7}).until(1).master)
    assert status["available_wh"] == pytest.approx(0.12 * status["ratings"]["energy_wh"], rel=0.2)


def test_a_late_but_obedient_inverter_is_not_made_to_discharge_by_a_stop():
    settings = {"inverter.protocol": "victron", "simulation.load_lag_s": 5}
    run = start(hot(1, 10, 51), pack="home-16", current_a=50, set=settings).until(10)
    assert min(run.until(10 + halves / 2).current_a for halves in range(30)) > -15
