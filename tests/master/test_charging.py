"""A whole charge: CC-CV, the tail, balancing, float and the next charge."""

import numpy as np
import pytest

from master.restart_state import StateKeeper
from master.snapshot import snapshot
from tests.support.fault_cases import SMALL
from tests.support.runs import start

ONE_HIGH = [0.985] + [0.965] * 15


def stage(run):
    return run.master.limits.charger.stage


def until_stage(run, wanted, step_s=10, within_s=20_000):
    deadline_s = run.time_s + within_s
    while stage(run.until(run.time_s + step_s)) != wanted:
        assert run.time_s < deadline_s, stage(run)
    return run


@pytest.mark.parametrize(
    ("pack", "settings", "soc", "current_a", "seconds"),
    [
        ("home-16", {"balancing.method": "off"}, ONE_HIGH, 50, 200),
        ("traction-96", SMALL | {"reconfiguration.rotate": False}, 0.9, 33, 120),
        ("traction-96", SMALL | {"reconfiguration.rotate": False}, 0.12, -88, 90),
    ],
)
def test_with_an_inverter_five_seconds_late_no_cell_passes_its_alert_and_the_current_does_not_swing(
    pack, settings, soc, current_a, seconds
):
    run = start(pack=pack, current_a=current_a, initial={"soc": soc}, set=settings | {"simulation.load_lag_s": 5})
    alert, currents_a = run.scenario.pack.limits.alert, []
    for time_s in range(1, seconds):
        cells_v = run.until(time_s).plant.modules.cells_v
        assert alert.cell_min_v < cells_v.min() <= cells_v.max() < alert.cell_max_v
        currents_a.append(abs(run.current_a))
    falling_a = np.array(currents_a[np.argmax(currents_a) :])
    assert falling_a[-1] < 0.7 * falling_a[0]
    assert (falling_a - np.minimum.accumulate(falling_a)).max() < 0.05 * abs(current_a)
    assert run.trouble == set()


def test_the_ebikes_charge_ends_at_its_tail_current_and_begins_again_after_use():
    run = start(pack="ebike-10s4p", load=[{"current_a": 7}], initial={"soc": 0.93}, set={"timing.slowdown": 100})
    until_stage(run, "absorbing")
    while stage(run) == "absorbing":
        last_a = run.current_a
        run.until(run.time_s + 10)
    assert last_a == pytest.approx(0.15, abs=0.07)
    until_stage(run, "full").until(run.time_s + 600)
    assert (run.current_a, run.master.limits.charge) == (pytest.approx(0, abs=0.001), (0, "full"))
    run.plant.load._entries[0] = run.plant.load._entries[0].model_copy(update={"current_a": -5})
    until_stage(run, "bulk", within_s=400)
    assert run.master.tracker.gauge.soc > 0.95


def test_cells_get_their_time_to_balance_and_float_is_ramped_without_draining_the_pack():
    settings = {"timing.slowdown": 100, "charging.balance_s": 900}
    run = until_stage(
        start(pack="home-16", load=[{"current_a": 10}], initial={"soc": ONE_HIGH}, set=settings), "balancing"
    )
    began_s = run.time_s
    assert any(module["balancing"] for module in snapshot(run.master)["modules"])
    assert until_stage(run, "floating").time_s - began_s == pytest.approx(900, abs=20)
    volts, currents_a = zip(
        *((run.until(run.time_s + 10).master.limits.charge_v, run.current_a) for _ in range(700)), strict=True
    )
    assert -0.02 < np.diff(volts).min() <= np.diff(volts).max() <= 0
    assert volts[-1] == pytest.approx(16 * 3.4, abs=0.01)
    # The frame's least step of 0.1 V draws a little for a moment. The whole 2.4 V at once would draw the limit.
    assert min(currents_a) > -0.1 / run.plant.modules.resistances_ohm[0][0] - 2
    assert np.mean(currents_a) > -1
    assert run.trouble == set()


def test_a_floating_lfp_pack_is_charged_to_full_again_when_its_days_are_up_even_across_a_restart():
    requests = []
    settings = {"timing.slowdown": 500, "charging.full_every_days": 0.25, "charging.balance_s": 0}
    run = start(
        pack="home-16",
        load=[{"current_a": 5}],
        initial={"soc": 0.98},
        set=settings,
        tap=lambda _, __, f: f.id == 0x35C and requests.append(f.data[0] & 8),
    )
    began_s = until_stage(run, "floating", 100).time_s
    assert not any(requests)
    memory = StateKeeper(run.until(began_s + 10_000).master, None).memory()
    fresh = start(pack="home-16", set=settings).master
    StateKeeper(fresh, memory)
    assert fresh.limits.charger.since_full_s == pytest.approx(10_000, abs=200)
    assert until_stage(run, "bulk", 50).time_s - began_s == pytest.approx(21_600, abs=200)
    until_stage(run, "floating", 100).until(run.time_s + 1000)
    assert (any(requests), requests[-1]) == (True, 0)
