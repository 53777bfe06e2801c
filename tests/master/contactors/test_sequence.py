import pytest

from master.contactors.sequence import CONNECTED, TRANSITIONS, State, deadlines_s
from tests.support.runs import command, fault, simulate, start


def test_a_healthy_pack_precharges_and_connects_without_a_fault():
    run = simulate(4, current_a=-40)
    assert run["connected"]
    assert run.trouble == set()
    (discovered_s,), (started_s,), (connected_s,) = map(
        run.times, ("nodes_discovered", "precharge_started", "connected")
    )
    assert discovered_s < started_s < connected_s
    assert run.current_a == pytest.approx(-40, abs=0.1)


def test_every_state_that_waits_has_a_deadline_that_leads_out():
    assert set(deadlines_s(start().scenario.pack)) == set(State) - {State.OPEN, State.CLOSED}
    for state in set(State) - {State.OPEN, State.CLOSED}:
        assert any(state in row.sources and "deadline" in row.reason for row in TRANSITIONS)


@pytest.mark.parametrize("kind", ["precharge_open", "load_short"])
def test_a_failed_precharge_never_closes_the_main_contactor_and_retries_are_few_and_spaced(kind):
    run = simulate(25, fault(kind), set={"precharge.cooldown_s": 4, "precharge.timeout_s": 1.5})
    assert run.named("connected") == []
    starts, timeouts = run.times("precharge_started"), run.times("precharge_timeout")
    assert len(starts) == len(timeouts) == 3
    assert all(again - failed >= 4 for failed, again in zip(timeouts, starts[1:], strict=False))


def test_a_reset_allows_another_attempt_but_cannot_hurry_the_resistors_cool_down():
    settings = {"precharge.cooldown_s": 5, "precharge.attempts": 1}
    run = simulate(12, fault("precharge_open", until_s=4), set=settings, command=[command("reset", 4.5)])
    assert run.times("precharge_started")[1] - run.times("precharge_timeout")[0] >= 5
    assert run["connected"]


@pytest.mark.parametrize("contactor", ["negative", "precharge", "positive"])
def test_a_weld_present_at_the_start_is_found_before_anything_closes(contactor):
    run = simulate(3, fault("contactor_welded", contactor=contactor), initial={"link_v": 360})
    assert "contactor_welded" in run.trouble
    assert sum(run.plant.contactors.contacts[0]) == 1
    assert run.named("precharge_started") == []


def test_a_weld_under_load_is_found_on_opening_and_stays_latched():
    commands = [command("disconnect", 3), command("reset", 5), command("connect", 5.1)]
    run = simulate(8, fault("contactor_welded", 2.5), current_a=-40, command=commands)
    assert run.trouble == {"contactor_welded", "command_reset_refused"}
    assert not run["connected"]


def test_a_charged_capacitor_is_no_weld_and_every_close_precharges():
    run = simulate(6, initial={"link_v": 300}, command=[command("disconnect", 2), command("connect", 3)])
    assert run.trouble == set()
    assert len(run.named("precharge_started")) == len(run.named("connected")) == 2


def test_a_stop_at_full_current_opens_only_after_the_current_has_fallen():
    run = simulate(6, current_a=-88, command=[command("disconnect", 4)])
    assert run["peak_current_a"] > 87
    assert abs(run["contactor_openings"][0]["current_a"]) < 2
    assert run.trouble == set()


def test_a_load_that_will_not_stop_is_opened_on_at_the_deadline_and_logged():
    run = simulate(9, current_a=-40, obey=False, command=[command("disconnect", 3)])
    assert run.opened_s == pytest.approx(8, abs=0.1)
    assert run["contactor_openings"][0]["current_a"] == pytest.approx(-40, abs=0.1)
    assert run.trouble == {"opened_under_load"}


@pytest.mark.parametrize("state", [State.CHECKING, State.PRECHARGING, State.CLOSING, *CONNECTED])
def test_a_fault_in_any_state_turns_the_outputs_off_and_keeps_them_off(state):
    stepwise = state in (State.STEPPING_UP, State.STEPPING_DOWN)
    keys = {"current_a": -40, "obey": stepwise, "command": [command("disconnect", 5)]}
    keys["set"] = {"precharge.method": "modules" if stepwise else "resistor"}
    rehearsal = start(**keys)
    while rehearsal.master.sequencers[0].state is not state:
        assert rehearsal.until(rehearsal.time_s + 0.02).time_s < 10
    silence = fault("sensor_silent", max(0.1, rehearsal.time_s - 0.44))
    run = start(silence, **keys).until(rehearsal.time_s + 0.6)
    assert "sensor_silent" in run.trouble
    while run.time_s < rehearsal.time_s + 3:
        assert not any(run.plant.contactors.contacts[0])
        assert not run.master.connected
        run.until(run.time_s + 0.1)


def test_parallel_strings_precharge_once_and_share_the_load():
    run = simulate(5, current_a=-96, at_s=3, pack="rack-384", set={"layout.strings": 2})
    assert run.plant.closed == [True, True]
    assert run.plant.strings_a == pytest.approx([-48, -48], abs=2.4)
    assert run.trouble == set()


def test_a_parallel_string_that_does_not_match_the_link_stays_open():
    run = simulate(6, pack="rack-384", set={"layout.strings": 2}, initial={"soc": [0.8] * 8 + [0.5] * 8})
    assert run.plant.closed == [True, False]
