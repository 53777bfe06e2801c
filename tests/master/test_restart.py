"""What a killed master comes back with. The ways in which forgetting does harm are in outcome_cases.py."""

import json
from dataclasses import replace

import pytest

from master.restart_state import RestartState, StateKeeper
from master.runtime.state_file import StateFile
from master.snapshot import snapshot
from tests.conftest import ROOT
from tests.support.fault_cases import SMALL
from tests.support.runs import command, fault, simulate, start

SHORTED_CELL = fault("internal_short", 2, until_s=11, module=2, cell=2, value=0.05)


def latches(run):
    return [(each["name"], each["module"], each["cell"]) for each in snapshot(run.master)["faults"] if each["latched"]]


def test_a_state_file_of_version_2_opens_whole(tmp_path):
    stored = (ROOT / "tests" / "stored" / "state-2.json").read_text()
    (tmp_path / "state.json").write_text(stored)
    run = start(set=SMALL)
    again = StateKeeper(run.master, StateFile(tmp_path).remembered).memory()
    new_keys = dict.fromkeys(("probes_aside", "charged_wh", "discharged_wh"), True)
    new_keys |= {key: {"__all__": {"at_probe"}} for key in ("latched", "latched_away")}
    assert json.loads(again.model_dump_json(exclude=new_keys)) == json.loads(stored) | {"version": 4}
    status = snapshot(run.until(3).master)
    assert (status["held_open"], run.named("precharge_started")) == (True, [])
    assert status["modules"][2]["swap"]["stage"] == "ready"


def test_a_latch_of_version_1_whose_rule_no_longer_latches_still_needs_its_reset():
    latch = {"signal": "COLDEST_CHARGING_C", "name": "charge_undertemperature", "number": 2}
    memory = RestartState.model_validate(
        {"version": 1, "settled": True, "modules": [], "latched": [latch], "held_out": []}
    )
    run = start(set=SMALL, command=[command("reset", 12)])
    StateKeeper(run.master, memory)
    assert latches(run.until(11)) == [("charge_undertemperature", 2, None)]
    assert run.until(15).master.faults.active == []


def test_what_had_not_reached_the_disk_is_lost():
    run = simulate(8, fault("master_restart", 4.04), set=SMALL, command=[command("disconnect", 4)])
    assert run["connected"]


def test_a_swap_goes_on_after_a_restart():
    faults = [fault("master_restart", 4), fault("module_replaced", 7, until_s=9, module=2, value=0.6)]
    run = simulate(18, *faults, set=SMALL, command=[command("swap", 2, 2)])
    assert (run.moves, len(run.named("swap_done"))) == ([(2, "bypassed"), (2, "inserted")], 1)


def test_a_module_that_is_put_back_after_a_while_ends_its_swap():
    run = simulate(25, fault("node_restart", 4, until_s=16, module=2), set=SMALL, command=[command("swap", 2, 2)])
    assert run.named("swap_done")


def test_a_module_that_was_replaced_while_the_master_was_down_is_not_taken_for_the_old_one():
    faults = [fault("master_restart", 12, until_s=15), fault("module_replaced", 13, until_s=14, module=2, value=0.6)]
    run = simulate(16, SHORTED_CELL, *faults, set=SMALL)
    assert latches(run) == [("internal_short", 2, 2)]
    assert (latches(run.until(24)), run["modules"], run["violations"]) == ([], ["inserted"] * 3, [])


@pytest.mark.parametrize("place", [2, 3])
def test_a_latch_returns_with_its_module_wherever_that_is_put(place):
    faults = [SHORTED_CELL, fault("module_replaced", 12, until_s=13, module=2, value=0.6), fault("master_restart", 20)]
    run = simulate(25, *faults, set=SMALL)
    assert latches(run) == []
    station = run.stations[place - 1]
    station.board = replace(station.board, serial=lambda: 1002)
    assert latches(run.until(27)) == [("internal_short", place, 2)]
    assert latches(run.until(40)) == [("internal_short", place, 2)]
    assert run["modules"][place - 1] == "bypassed"


def test_a_latch_that_no_longer_fits_the_pack_file_is_reported_and_nothing_connects_unasked():
    latch = {"signal": "HOTTEST_C", "name": "thermal_runaway", "number": 7}
    run = start(set=SMALL, command=[command("connect", 4)])
    StateKeeper(
        run.master, RestartState.model_validate({"settled": True, "modules": [], "latched": [latch], "held_out": []})
    )
    assert (run.until(4).trouble, run["connected"], run.until(6)["connected"]) == ({"latch_not_restored"}, False, True)
