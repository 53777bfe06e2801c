"""An empty pack can still be charged and a full one discharged, and nothing else passes a cell beyond its limit."""

import pytest

from tests.support.fault_cases import SMALL
from tests.support.runs import command, fault, simulate, start

QUICK = {"timing.slowdown": 10}
HARD = {
    "layout.modules_per_section": 1,
    "layout.sections": 2,
    "reconfiguration.min_sections": 1,
    "precharge.max_gap_v": 1,
}


def forced(value, modules=(2,), at_s=0, **keys):
    return [fault("cell_voltage", at_s, module=module, cell=2, value=value, **keys) for module in modules]


@pytest.mark.parametrize(("pack", "settings"), [("home-16", {}), ("stationary-128", HARD)])
def test_a_pack_found_below_its_error_level_is_charged_gently_and_then_serves_again(pack, settings):
    loads = [{"current_a": 45}, {"at_s": 700, "current_a": -10}]
    run = start(pack=pack, initial={"soc": 0}, load=loads, set=QUICK | settings)
    while run.until(run.time_s + 1).plant.modules.cells_v.min() < 2.5:
        assert -1 < run.current_a < 0.101 * run.scenario.pack.cell_model.capacity_ah or not run["connected"]
    assert run.until(690).current_a > 0.2 * run.scenario.pack.cell_model.capacity_ah
    assert run.until(720).current_a == pytest.approx(-10, abs=0.5)
    assert (run.master.faults.active, run["violations"]) == ([], [])


@pytest.mark.parametrize(("soc", "volts", "current_a"), [(0.05, 2.6, 1), (0.95, 4.3, -20)])
@pytest.mark.parametrize("reconfiguration", [True, False])
def test_only_the_healing_direction_is_allowed(soc, volts, current_a, reconfiguration):
    loads = [{"current_a": -current_a}, {"at_s": 10, "current_a": current_a}]
    keys = {"initial": {"soc": soc}, "load": loads, "reconfiguration": reconfiguration}
    run = simulate(9.9, *forced(volts, (1, 2, 3)), set=SMALL, **keys)
    assert (run["connected"], run.current_a) == (True, pytest.approx(0, abs=0.01))
    assert run.until(12).current_a == pytest.approx(current_a, abs=0.1)
    assert run["violations"] == []


@pytest.mark.parametrize(("soc", "volts"), [(0.6, 2.7), (0.6, 4.3), (0.05, 2.2), (0.95, 4.4)])
def test_a_lone_or_damaged_cell_gets_no_current_in_either_direction(soc, volts):
    run = simulate(9, *forced(volts), set=SMALL, initial={"soc": soc}, reconfiguration=False)
    assert run.named("connected") == []


def test_an_empty_module_stays_out_while_the_rest_discharge_and_returns_when_they_charge():
    loads = [{"current_a": -5}, {"at_s": 100, "current_a": 5}, {"at_s": 200, "current_a": -5}]
    settings = SMALL | QUICK | {"reconfiguration.rotate": False}
    run = start(*forced(2.7), set=settings, load=loads, initial={"soc": [0.5, 0.05, 0.5]}).until(99)
    assert (run["modules"][1], run.current_a) == ("bypassed", pytest.approx(-5, abs=0.1))
    assert (run.until(190)["modules"][1], run.current_a) == ("inserted", pytest.approx(1.1, abs=0.1))
    assert (run.until(900)["modules"][1], run.current_a) == ("bypassed", pytest.approx(-5, abs=0.1))
    assert (run["contactor_openings"], run["violations"]) == ([], [])


def test_a_load_that_drains_a_recovering_pack_is_tried_until_the_budget_is_spent_and_a_reset_gives_more():
    keys = {"initial": {"soc": 0.05}, "reconfiguration": False, "command": [command("reset", 1300)]}
    run = simulate(1290, *forced(2.7), set=SMALL | QUICK, current_a=-2, obey=False, **keys)
    assert len(run["contactor_openings"]) == 3
    assert len(run.until(1400)["contactor_openings"]) == 4


def test_a_node_tolerates_the_error_only_while_it_hears_the_master():
    run = simulate(11, *forced(2.7, (1, 2, 3)), fault("master_silent", 10), set=SMALL, initial={"soc": 0.05})
    assert run.named("connected")
    assert run["modules"] == ["bypassed"] * 3


def test_a_current_sensor_that_drifts_within_its_accuracy_does_not_strand_a_frozen_pack():
    drifts = [fault("sensor_offset", 200 + 1500 * n, value=0.03) for n in range(5)]
    run = start(*drifts, set=SMALL | {"timing.slowdown": 80}, initial={"ambient_c": -5}, reconfiguration=False)
    assert (run.until(10_000)["connected"], "charge_undertemperature" in run.trouble) == (True, True)


def test_a_cell_that_relaxes_after_a_spell_of_charging_is_not_taken_for_drained():
    volts = [(0, 2.5), (9, 2.7), (11, 2.55)]
    faults = [fault("cell_voltage", at_s, module=2, cell=2, value=value) for at_s, value in volts]
    loads = [{"at_s": 8, "current_a": 1}, {"at_s": 11, "current_a": 0}]
    run = simulate(14, *faults, set=SMALL, initial={"soc": 0.05}, reconfiguration=False, load=loads)
    assert (run["connected"], run.named("recovery_failed")) == (True, [])
