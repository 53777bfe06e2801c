"""Latching, the fuse, the watchdog, and failures of the board's own parts."""

import pytest

from tests.support.fault_cases import PARALLEL, SMALL
from tests.support.runs import command, fault, simulate, start

BREAKS_1000_A = SMALL | {"contactors.breaking_a": 1000}


@pytest.mark.parametrize("kind", ["emergency_stop", "interlock_open", "service_disconnect", "insulation_alarm"])
def test_a_reset_is_refused_while_the_cause_stands_and_nothing_closes_without_one(kind):
    run = simulate(5.9, fault(kind, 2, until_s=4), set=SMALL, command=[command("reset", 3), command("reset", 6)])
    assert (run["connected"], len(run.named("command_reset_refused"))) == (False, 1)
    assert run.until(8)["connected"]


def test_contactors_stay_closed_over_a_current_that_they_cannot_break_until_the_fuse_has():
    run = simulate(3, fault("load_short", 2, value=0.005), set=BREAKS_1000_A | {"simulation.fuse_s": 0.2})
    assert run["peak_current_a"] > 1000
    assert [opening["current_a"] for opening in run["contactor_openings"]] == [0]


def test_a_fuse_that_does_not_blow_is_not_waited_for_forever():
    settings = BREAKS_1000_A | {"simulation.fuse_s": 100, "contactors.fuse_wait_s": 0.2, "switch.kind": "none"}
    run = simulate(3, fault("load_short", 2, value=0.001), set=settings, safe=False)
    assert 0.2 < run.opened_s - 2 < 0.35
    assert "fuse_did_not_blow" in run.trouble
    assert "opened_above_breaking_current" in {violation["name"] for violation in run["violations"]}


@pytest.mark.parametrize("later_s", [0.1, 0.2, 0.3, 0.4])
def test_a_master_that_dies_while_it_waits_for_a_silent_node_adds_no_time(later_s):
    run = simulate(3.5, fault("node_silent", 2, module=1), fault("master_restart", 2 + later_s), set=SMALL)
    assert run.opened_s <= 2.6


def test_a_silent_node_costs_only_its_own_string():
    run = simulate(5, fault("node_silent", 3, module=1), current_a=-20, **PARALLEL)
    assert (run.plant.closed, run.current_a) == ([False, True], pytest.approx(-20, abs=0.1))


def test_a_bypass_asked_for_during_the_precharge_waits_for_it():
    run = simulate(3, set=SMALL, command=[command("bypass", 0.7, 2)])
    assert (run.trouble, run["connected"], run.moves) == (set(), True, [(2, "bypassed")])


def test_no_planned_move_is_made_into_an_overcurrent():
    settings = SMALL | {"timing.current_debounce_s": 2}
    run = simulate(4, current_a=-150, obey=False, set=settings, command=[command("bypass", 2.5, 2)])
    assert run.moves == []


@pytest.mark.parametrize("kind", ["bleed_stuck_on", "bleed_stuck_off"])
def test_a_stuck_bleed_switch_is_named_under_load_and_no_other(kind):
    run = simulate(14, fault(kind, module=3, cell=2), set=SMALL, current_a=-40)
    assert [(e.name, e.module, e.cell) for e in run.events if e.severity != "info"] == [("bleed_switch_stuck", 3, 2)]


def test_an_open_wire_that_still_reads_plausibly_is_found_by_the_monitors_own_test():
    run = simulate(7, fault("sense_wire_open", 2, module=1, cell=3, value=0), set=SMALL)
    assert [(event.module, event.cell) for event in run.named("sense_wire_open")] == [(1, 3)]
    assert (run.moves, run["connected"]) == ([(1, "bypassed")], True)


@pytest.mark.parametrize("kind", ["thermistor_open", "thermistor_shorted"])
def test_a_broken_thermistor_is_named_and_is_no_temperature(kind):
    run = simulate(5, fault(kind, 2, module=1, cell=3), set=SMALL)
    assert [(event.module, event.cell) for event in run.named(kind)] == [(1, 3)]
    assert not any("temperature" in name for name in run.trouble)
    assert (run.moves, run["connected"]) == ([(1, "bypassed")], True)


def test_a_cell_with_twice_the_resistance_is_no_internal_short():
    run = start(set=SMALL, current_a=-85, at_s=6, initial={"soc": 0.95})
    run.plant.modules.cells.resistance_scale[1, 1] = 2
    assert run.until(100).plant.modules.cells_c[1, 1] > run.plant.modules.cells_c[1, 0] + 2
    assert run.trouble == set()


def test_a_reset_lets_a_node_back_that_was_restarted_on_purpose():
    restarts = [fault("node_restart", at_s, module=2, until_s=at_s + 0.1) for at_s in (2, 4.5, 7)]
    run = simulate(9, *restarts, set=SMALL, command=[command("reset", 9.1)])
    assert (run["modules"][1], run.until(17)["modules"][1]) == ("bypassed", "inserted")


@pytest.mark.parametrize("step", range(8))
def test_no_contactor_closes_while_a_node_is_about_to_bypass_itself(step):
    """The debounce ends about when the precharge does, which varies with what the load's capacitor holds."""
    run = simulate(3, fault("cell_temperature", module=1, value=75), set=SMALL, initial={"link_v": 1.5 * step})
    assert (run["connected"], run.moves) == (True, [(1, "bypassed")])
    assert run.times("connected")[0] > run["switchings"][0]["time_s"]


@pytest.mark.parametrize("seed", range(4))
def test_a_trickle_inside_the_sensors_error_does_not_go_on_charging_a_frozen_pack(seed):
    run = simulate(5, set=SMALL, current_a=0.12, obey=False, seed=seed, initial={"ambient_c": -5})
    assert run.named("charge_undertemperature", "error")


def test_a_switch_whose_feedback_cannot_be_read_is_held_and_its_string_opens():
    run = start(set=SMALL, current_a=-20).until(3)
    run.stations[1].board.switch.sense = lambda: None
    assert (run.until(4).moves, run["connected"]) == ([], False)
    # The judge is not told of this fault, so it sees no reason for the opening, and nothing else.
    assert [violation["name"] for violation in run["violations"]] == ["opened_without_need"]


def test_a_load_that_does_not_wait_for_the_modules_to_step_in_is_cut_off_and_then_met_through_the_resistor():
    run = simulate(8, current_a=-20, at_s=0, obey=False, set={"precharge.method": "modules"})
    assert (len(run["contactor_openings"]), run.trouble >= {"too_few_modules"}, run["connected"]) == (1, True, True)


def test_a_dead_masters_last_command_does_not_put_a_module_back_into_a_short():
    run = simulate(
        2.9, fault("load_short", 2), fault("master_restart", 2.01), set=SMALL, initial={"ambient_c": -5, "soc": 0.38}
    )
    assert {state for _, state in run.moves} == {"bypassed"}
