"""The SOC that a user sees, after a long rest and under currents too small to measure."""

import numpy as np
import pytest

from tests.support.runs import simulate, start


@pytest.mark.parametrize(("pack", "current_a"), [("home-16", 50), ("ebike-10s4p", 7)])
def test_it_moves_smoothly_when_charging_begins_after_a_long_rest(pack, current_a):
    loads = [{"current_a": -current_a}, {"at_s": 1200, "current_a": 0}, {"at_s": 6000, "current_a": current_a}]
    run = start(pack=pack, load=loads, set={"timing.slowdown": 100})
    steps = np.diff([run.until(time_s).master.tracker.gauge.soc for time_s in range(5900, 7000, 50)])
    counted = 0.5 * 50 / 3600
    assert steps[2:].min() >= 0
    assert steps.max() < counted + 0.0005 * 50 + 0.001
    assert steps.sum() == pytest.approx(0.5 * 950 / 3600, abs=0.04)


@pytest.mark.long
def test_days_of_a_current_within_the_sensors_error_stay_bounded_or_ask_for_a_full_charge():
    run = simulate(2 * 86400, pack="home-16", current_a=-0.15, set={"timing.slowdown": 1000}, initial={"soc": 0.97})
    estimator, truth = run.master.tracker.estimator, run.plant.modules.cells.soc.ravel()
    assert truth.max() < 0.91
    assert np.abs(estimator.soc - truth).max() < 0.05 or run.master.tracker.gauge.wants_full_charge
