import pytest

from tests.support.runs import command, fault, hot, simulate, start


@pytest.mark.parametrize("current_a", [-40, 20])
def test_a_hot_module_leaves_and_returns_while_the_load_never_drops(current_a):
    run = start(hot(3, 4, ramp_s=3, until_s=9), current_a=current_a).until(3.5)
    while run.time_s < 20:
        assert run.until(run.time_s + 0.02).current_a == pytest.approx(current_a, abs=2)
    assert run.moves == [(3, "bypassed"), (3, "inserted")]
    assert run["violations"] == []


def test_a_third_faulty_module_opens_the_string_because_the_load_needs_six():
    run = start(hot(1, 2), hot(2, 2), hot(3, 6), current_a=-40).until(5.9)
    assert run["connected"]
    run.until(9)
    assert not run["connected"]
    assert "too_few_modules" in run.trouble
    assert run["violations"] == []


def test_a_module_that_keeps_failing_stays_out_until_it_is_reset():
    spikes = [fault("cell_voltage", at_s, until_s=at_s + 1, module=2, cell=1, value=4.4) for at_s in (2, 9, 16)]
    run = start(*spikes, current_a=-10, command=[command("insert", 24, 2), command("reset", 25)]).until(24.5)
    assert run["modules"][1] == "bypassed"
    assert "command_insert_refused" in run.trouble
    assert run.until(26.5)["modules"][1] == "inserted"


def test_an_operator_can_bypass_and_insert_one_at_a_time_but_not_below_the_minimum():
    commands = [command("bypass", 3, n) for n in (1, 2, 3)] + [command("insert", 6, n) for n in (1, 2)]
    run = simulate(9, current_a=-40, command=commands)
    assert run.moves == [(1, "bypassed"), (2, "bypassed"), (1, "inserted"), (2, "inserted")]
    times = [move["time_s"] for move in run["switchings"]]
    assert min(times[1] - times[0], times[3] - times[2]) >= 0.95
    assert [event.module for event in run.named("command_bypass_refused")] == [3]


def test_no_command_inserts_a_module_whose_fault_stands():
    run = simulate(8, hot(3, 2), command=[command("reset", 5), command("insert", 6, 3)])
    assert run.moves == [(3, "bypassed")]
    assert "command_insert_refused" in run.trouble


def test_with_reconfiguration_off_nothing_is_ever_bypassed():
    run = simulate(8, hot(3, 3), reconfiguration=False, current_a=-40, command=[command("bypass", 2, 1)])
    assert run.moves == []
    assert not run["connected"]


def test_a_stuck_transistor_causes_no_short_and_the_string_opens_in_time():
    overvoltage = fault("cell_voltage", 3, module=3, cell=1, value=4.5)
    run = simulate(5, fault("switch_stuck", 1, module=3), overvoltage, current_a=-40, obey=False)
    assert run.moves == []
    assert run.opened_s <= 3.5
    assert "switch_failed" in run.trouble


def test_a_silent_module_that_was_confirmed_bypassed_does_not_open_the_string():
    commands = [command("bypass", 2, 5), command("insert", 5, 5)]
    run = simulate(7, fault("node_silent", 3, module=5), current_a=-40, command=commands)
    assert run.current_a == pytest.approx(-40, abs=0.1)
    assert [event.severity for event in run.named("node_silent")] == ["alert"]
    assert run.moves == [(5, "bypassed")]


def test_a_module_that_falls_silent_as_it_is_told_to_bypass_opens_the_string():
    run = simulate(4, fault("node_silent", 3, module=5), current_a=-40, command=[command("bypass", 3, 5)])
    assert not run["connected"]


def test_a_fault_in_any_module_of_a_section_bypasses_the_whole_section():
    layout = {"layout.sections": 4, "layout.modules_per_section": 2, "reconfiguration.min_sections": 3}
    run = simulate(6, hot(4, 3), current_a=-40, set=layout)
    assert run.moves == [(3, "bypassed"), (4, "bypassed")]
    assert run["connected"]


def test_a_hard_switch_moves_only_while_the_contactors_are_open():
    run = simulate(9, hot(3, 3), current_a=-40, set={"switch.kind": "hard"})
    assert run.opened_s < run["switchings"][0]["time_s"] < run.times("precharge_started")[1]
    assert run.current_a == pytest.approx(-40, abs=0.1)


def test_a_faulty_parallel_string_is_isolated_before_its_module_is_bypassed():
    run = simulate(8, hot(11, 4), current_a=-40, at_s=3, pack="rack-384", set={"layout.strings": 2})
    assert run.opened_s < run["switchings"][0]["time_s"]
    assert run.plant.closed == [True, False]
    assert run.current_a == pytest.approx(-40, abs=0.1)
