import math

import pytest

from battery.config.loading import load_pack
from battery.model.switches import ringing_peak_a
from dbc.records import SwitchState
from sim.plant.transients import Transients
from tests.sim.test_plant import Bench
from tests.support.runs import command, fault, hot, simulate, start

STEPWISE = {"precharge.method": "modules"}


def test_hard_switching_reproduces_the_published_peaks():
    inductance_h = 0.08807**2 * 900e-6
    assert ringing_peak_a(50.4, 0.023, inductance_h, 900e-6) == pytest.approx(470.8, rel=0.03)
    assert ringing_peak_a(50.4, 0, inductance_h, 900e-6) == pytest.approx(572.2, rel=0.001)
    transients = Transients(load_pack("traction-96", {"switch.kind": "hard", "precharge.load_capacitance_f": 750e-6}))
    eighth = [transients.of_move(0, 7, 50.4, load_a, 8 * 0.02125 + 0.00168, 25).peak_a for load_a in (0, -88)]
    assert eighth == pytest.approx([200, 280], rel=0.06)


def test_a_soft_transition_reproduces_the_published_junction_peak():
    move = Transients(load_pack("traction-96")).of_move(0, 0, 50.4, 0, 0.17, 95.85)
    assert (move.peak_a, move.junction_c) == pytest.approx((100, 148.6), abs=0.3)


@pytest.mark.parametrize(
    ("settings", "current_a", "violations"),
    [
        ({}, -88, set()),
        ({}, -105, {"switching_overcurrent"}),
        ({"switch.kind": "hard"}, -10, {"switching_overcurrent"}),
    ],
)
def test_a_wrong_choice_of_moment_or_switch_is_a_violation(settings, current_a, violations):
    bench = Bench(current_a=current_a, set=settings)
    bench.harness.gates[0] = SwitchState.BYPASSED
    bench.connect().run(0.1).harness.gates[0] = SwitchState.INSERTED
    assert bench.run(0.1).violations == violations


def test_switching_too_often_overheats_the_junction():
    bench = Bench(current_a=-40).connect()
    for state in (SwitchState.BYPASSED, SwitchState.INSERTED) * 2:
        bench.harness.gates[0] = state
        bench.run(0.1)
    assert bench.violations == {"switch_overheated"}


def test_the_limit_is_lowered_first_when_there_is_no_headroom():
    settings = {"precharge.load_capacitance_f": 0.004, "precharge.resistor_ohm": 30}
    run = start(current_a=-88, set=settings, command=[command("bypass", 3, 1), command("insert", 5, 1)]).until(4.9)
    currents_a = [run.until(4.9 + n / 10).current_a for n in range(40)]
    assert (currents_a[0], currents_a[-1]) == pytest.approx((-88, -88), abs=0.1)
    assert -60 < max(currents_a) < -40
    assert (run.moves, run["violations"]) == ([(1, "bypassed"), (1, "inserted")], [])


def test_a_move_waits_for_a_hot_junction_but_a_fault_does_not():
    run = start(hot(2, 4), current_a=-40, command=[command("bypass", 3, 1)])
    run.harness.module_c[:2, 3] = 118
    assert run.until(6).moves == [(2, "bypassed")]
    assert run.until(16).moves == [(2, "bypassed"), (1, "bypassed")]


def test_the_pack_precharges_and_shuts_down_module_by_module():
    run = simulate(12, fault("precharge_open"), current_a=-40, set=STEPWISE, command=[command("disconnect", 8)])
    assert run.moves[8:] == [(n, state) for state in ("inserted", "bypassed") for n in range(1, 9)]
    assert run["switchings"][15]["time_s"] < run.times("connected")[0] < 5
    assert run["delivered_wh"] > 10
    assert run["switchings"][-1]["time_s"] < run.opened_s
    assert (abs(run.plant.link_v) < 1, run.trouble) == (True, set())


def test_a_load_that_is_still_charged_is_met_through_the_resistor_instead():
    run = simulate(4, set=STEPWISE, initial={"link_v": 200})
    assert (run["connected"], run.moves) == (True, [])


@pytest.mark.parametrize("setting", ['switch.kind="hard"', "switch.ramp_s=0.0002", "reconfiguration.max_v=250"])
def test_hardware_that_cannot_do_what_is_asked_is_refused(bms, setting):
    assert bms("check", "traction-96", "--set", "precharge.method=modules").status == 0
    assert bms("check", "traction-96", "--set", "precharge.method=modules", "--set", setting).status == 2


def test_critical_damping_is_no_special_case():
    peaks = [ringing_peak_a(1, resistance_ohm, 1, 1) for resistance_ohm in (1.9999, 2, 2.0001)]
    assert peaks == pytest.approx([1 / math.e] * 3, rel=1e-3)
