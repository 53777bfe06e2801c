"""An operator can go on without one broken probe, and with nothing else."""

import json

import pytest

from master.restart_state import StateKeeper
from master.runtime.state_file import StateFile
from master.snapshot import snapshot
from tests.conftest import ROOT
from tests.support.fault_cases import SMALL
from tests.support.runs import fault, simulate, start

BROKEN = fault("thermistor_open", 2, module=1, cell=3)


def order(action, at_s, **keys):
    return {"action": action, "at_s": at_s, "module": 1, **keys}


def carried_on(duration_s, *faults, commands=(), **keys):
    commands = [order("set_aside", 5, probe=3), *commands]
    return simulate(duration_s, BROKEN, *faults, pack="home-16", current_a=-20, command=commands, **keys)


def test_the_pack_opens_for_a_broken_probe_and_serves_again_once_it_is_set_aside():
    run = carried_on(4.9)
    assert not run["connected"]
    status = snapshot(run.until(25).master)
    assert (run["violations"], run.current_a) == ([], pytest.approx(-20, abs=0.5))
    assert (status["modules"][0]["probe_aside"], status["modules"][0]["probes_c"][2]) == (3, None)
    assert [each["name"] for each in status["faults"]] == ["probe_set_aside"]


@pytest.mark.parametrize("restart", [fault("master_restart", 22), fault("node_restart", 22, module=1)])
def test_it_stays_aside_across_a_restart(restart):
    run = carried_on(45, restart)
    assert (run["connected"], snapshot(run.master)["modules"][0]["probe_aside"]) == (True, 3)
    assert [time_s for time_s in run.times("thermistor_open") if time_s > 22] == []


def test_the_other_probes_still_protect():
    run = carried_on(26, fault("cell_temperature", 22, module=1, cell=2, value=75))
    assert not run["connected"]
    assert {event.cell for event in run.named("cell_overtemperature") + run.named("local_overtemperature")} == {2}


def test_it_counts_again_whenever_it_reads_hot_and_bypassing_stays_the_masters_choice():
    faults = BROKEN | {"until_s": 15}, fault("cell_temperature", 16, module=1, cell=3, value=65)
    run = simulate(15.9, *faults, set=SMALL, current_a=-20, command=[order("set_aside", 4, probe=3)])
    assert run["modules"][0] == "inserted"
    assert (run.until(18.5)["modules"][0], run["violations"]) == ("bypassed", [])
    assert [[event.cell for event in run.named(f"{by}_overtemperature", "error")] for by in ("cell", "local")] == [
        [3]
    ] * 2


@pytest.mark.parametrize(
    ("faults", "commands"),
    [([], [order("put_back", 22)]), ([fault("module_replaced", 22, until_s=23, module=1, value=0.6)], [])],
    ids=["by the operator", "with a new module"],
)
def test_once_it_is_put_back_a_broken_probe_counts_again(faults, commands):
    run = carried_on(30, *faults, commands=commands)
    assert (run["connected"], snapshot(run.master)["modules"][0]["probe_aside"]) == (False, None)


@pytest.mark.parametrize(
    ("faults", "settings", "probe", "words"),
    [
        ([], {}, 3, "may be true"),
        ([fault("cell_temperature", 1, module=1, cell=3, value=90)], {}, 3, "may be true"),
        ([fault("cell_temperature", 1, module=1, cell=3, value=-8)], {}, 3, "may be true"),
        ([fault("cell_temperature", module=1, cell=3, value=52), BROKEN], {}, 3, "ask again in 30 min"),
        ([fault("thermistor_open", 1, module=1, cell=1)], {"layout.probes_per_module": 1}, 1, "only probe"),
        ([BROKEN, fault("thermistor_open", 1, module=1, cell=2)], {}, 3, "cannot all be read"),
        ([fault("node_silent", 1, module=1)], {}, 3, "cannot all be read"),
    ],
)
def test_a_probe_that_may_be_right_or_is_needed_stays(faults, settings, probe, words):
    run = simulate(5, *faults, set=SMALL | settings, command=[order("set_aside", 4, probe=probe)])
    assert words in run.master.probes_aside.objection(run.time_s, 0, probe - 1)
    assert run.master.readings.probes_aside == {}


def test_a_module_can_do_without_only_one():
    run = carried_on(9, fault("thermistor_open", 6, module=1, cell=5), commands=[order("set_aside", 8, probe=5)])
    assert (run.master.readings.probes_aside, run["connected"]) == ({0: 2}, False)


def test_a_state_file_of_version_3_opens_whole(tmp_path):
    stored = (ROOT / "tests" / "stored" / "state-3.json").read_text()
    (tmp_path / "state.json").write_text(stored)
    run = start(set=SMALL | {"layout.cells_per_module": [3, 4, 2], "layout.probes_per_module": 2})
    again = StateKeeper(run.master, StateFile(tmp_path).remembered).memory()
    assert json.loads(again.model_dump_json()) == json.loads(stored) | {
        "version": 4,
        "charged_wh": 0,
        "discharged_wh": 0,
    }
    status = snapshot(run.until(3).master)
    assert status["modules"][0]["probe_aside"] == 2
    assert ("thermal_runaway", 2, 2) in [(each["name"], each["module"], each.get("probe")) for each in status["faults"]]
