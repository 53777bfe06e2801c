import numpy as np
import pytest

from tests.support.runs import fault, simulate, start


def test_a_demand_beyond_the_rating_is_clamped_not_tripped():
    run = simulate(6, current_a=-200)
    assert run.current_a == pytest.approx(-88, abs=0.1)
    assert run.trouble == set()


@pytest.mark.parametrize(("soc", "current_a"), [(0.96, 33), (0.06, -88)])
@pytest.mark.parametrize("lag_s", [0.2, 1.0])
def test_near_either_end_the_current_tapers_and_no_cell_reaches_its_alert(soc, current_a, lag_s):
    run = start(current_a=current_a, initial={"soc": soc}, set={"simulation.load_lag_s": lag_s}).until(15)
    currents_a = np.abs([run.until(time_s).current_a for time_s in range(16, 61)])
    assert currents_a[-1] < 0.6 * currents_a[0]
    assert np.diff(currents_a).max() < 1
    assert run.trouble == set()


def test_a_frozen_pack_may_discharge_but_not_charge():
    run = simulate(5, current_a=20, initial={"ambient_c": -5})
    assert run.current_a == pytest.approx(0, abs=0.01)
    assert run.master.limits.charge == (0, "cold")
    assert run.master.limits.discharge.current_a > 40
    assert run.trouble == set()


def test_a_charger_that_ignores_the_cold_is_cut_off():
    run = simulate(6, current_a=20, obey=False, initial={"ambient_c": -5})
    assert "charge_undertemperature" in run.trouble
    assert not run["connected"]


def test_a_hot_pack_is_derated():
    limits = simulate(4, initial={"ambient_c": 52}).master.limits
    assert limits.charge == (0, "heat")
    assert limits.discharge == (pytest.approx(88 * 0.55, abs=8), "heat")


def test_a_pulse_is_allowed_for_its_time_and_no_longer():
    run = simulate(14, current_a=-105, obey=False)
    assert run.opened_s == pytest.approx(12, abs=0.15)
    assert run.trouble == {
        "discharge_overcurrent",
        "i2t_overcurrent",
        "inverter_ignores_limit",
        "discharge_pulse_too_long",
    }


def test_a_brief_sag_lowers_the_discharge_limit_but_not_the_soc():
    run = start(fault("cell_voltage", 4, until_s=4.5, module=1, cell=1, value=2.97), current_a=-40).until(4.3)
    assert run.master.limits.discharge == (pytest.approx(25, abs=15), "cell voltage")
    assert run.until(7).master.limits.discharge.current_a == 88
    assert run["soc_error_max"] < 0.02


def test_the_charge_voltage_follows_the_modules_inserted():
    run = start(command=[{"at_s": 3, "action": "bypass", "module": 1}])
    assert run.until(2.9).master.limits.charge_v == pytest.approx(96 * 4.2)
    assert run.until(3.5).master.limits.charge_v == pytest.approx(84 * 4.2)
