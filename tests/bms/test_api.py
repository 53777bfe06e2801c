"""docs/python.md."""

import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bms as api
from tests.conftest import ROOT
from tests.support.fault_cases import SMALL
from tests.support.synthetic import WORN_KOKAM, pulse_test, respond, save

CELL = "panasonic-18650pf"


def drive():
    currents_a = np.repeat(np.random.default_rng(2).uniform(-15, 5, 120), 10)
    return respond(currents_a, 1.0, **WORN_KOKAM, soc=0.9)


def test_the_pages_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("pulses.csv", respond(pulse_test(step_s=2), 2, **WORN_KOKAM))
    save("drive.csv", rows := drive())
    names = {}
    for example in re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.DOTALL):
        exec(example, names)
    assert names["estimates"].soc[-1] == pytest.approx(rows[-1, 4], abs=0.01)
    assert api.load_cell("cell.toml").resistance_ohm == pytest.approx(names["fit"].model.resistance_ohm, rel=1e-3)


def test_importing_it_loads_nothing_heavy_and_every_name_is_there():
    script = "import sys, bms; print(*sys.modules); bms.read_log; print(*sys.modules)"
    bare, reading = map(str.split, subprocess.check_output([sys.executable, "-c", script], text=True).splitlines())
    assert not {"numpy", "pydantic"} & set(bare)
    assert not {"can", "master", "sim", "matplotlib", "pandas"} & set(reading)
    assert all(getattr(api, name) for name in dir(api))
    assert not hasattr(api, "simulat")


def test_a_run_is_what_the_command_gives(bms):
    Path("run.toml").write_text('pack = "ebike-10s4p"\nduration_s = 4\n[[load]]\nat_s = 2\ncurrent_a = -5\n')
    summary = bms("sim", "run.toml", "--json", "--csv", "run.csv").json
    by_keywords = api.simulate("ebike-10s4p", duration_s=4, loads=[{"at_s": 2, "current_a": -5}])
    for run in (api.simulate("run.toml"), by_keywords):
        assert run.summary == summary
        pd.testing.assert_frame_equal(pd.DataFrame(run), pd.read_csv("run.csv"), check_dtype=False, atol=1e-4)
    assert api.simulate("run.toml", seed=2).summary != summary


def test_a_file_a_table_the_command_and_single_samples_all_give_one_estimate(bms):
    rows = drive()
    rows[600:, 0] += 5000  # a gap
    log = pd.DataFrame(
        {"time_s": rows[:, 0], "current_a": rows[:, 1], "cell_1_v": rows[:, 2], "cell_2_v": rows[:, 2] - 0.02}
    )
    log.to_csv("log.csv", index=False)
    assert bms("estimate", "log.csv", "--cell", CELL, "--capacity-ah", 11.7, "-o", "out.csv").status == 0
    whole, estimator = api.estimate(log, CELL, capacity_ah=11.7), api.Estimator(CELL, 2, capacity_ah=11.7)
    pd.testing.assert_frame_equal(pd.DataFrame(whole), pd.read_csv("out.csv"), check_dtype=False, rtol=1e-4)
    assert api.estimate("log.csv", CELL, capacity_ah=11.7).soc == pytest.approx(whole.soc)
    steps = [estimator.step(row[0], row[1], row[2:]) for row in log.to_numpy()]
    assert np.array_equal([step.soc for step in steps], np.c_[whole.cell_1_soc, whole.cell_2_soc])


LOG = {"time_s": [0, 1, 2], "current_a": [0, -1, -1], "voltage_v": [3.7, 3.6, 3.6]}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: api.load_pack("traction96"), "Did you mean traction-96?"),
        (lambda: api.simulate("home-16"), "duration_s is missing"),
        (lambda: api.simulate("home-16", duration_s=1, faults=[{"kind": "hot"}]), "fault[1].kind is 'hot'"),
        (lambda: api.simulate("home-16", duration_s=1, loads={"current_a": 1}), "loads must be a list"),
        (lambda: api.simulate("home-16", duration_s=1e6, period_s=0.1), "limit of 1,000,000 rows"),
        (lambda: api.simulate(api.load_pack("home-16"), duration_s=1, overrides=SMALL), "takes no overrides"),
        (lambda: api.simulate(ROOT / "examples" / "overheat.toml", loads=[{}]), "is a scenario, so it takes no"),
        (lambda: api.read_log("log.csv", current_units="mA"), "Did you mean current_unit?"),
        (lambda: api.estimate({"time_s": [0]}, CELL), "has no column current_a"),
        (lambda: api.estimate(LOG | {"time_s": [0, 2, 1]}, CELL), "time_s goes back at index 2"),
        (lambda: api.estimate(LOG | {"time_s": pd.date_range("2026", periods=3)}, CELL), "time_s must hold plain"),
        (lambda: api.estimate(LOG | {"current_a": [0, None, 1]}, CELL), "current_a is unknown at index 1"),
        (lambda: api.estimate(LOG | {"voltage_v": [3.7]}, CELL), "voltage_v has the shape (1,)"),
        (lambda: api.estimate(LOG | {"voltage_v": [3700] * 3}, CELL), "is at about 3700.00 V"),
        (lambda: api.estimate(LOG, CELL, initial_soc=80), "initial_soc is 80, but it must be a number from 0 to 1"),
        (lambda: api.estimate(LOG, CELL, method="ekf"), "method is 'ekf'"),
        (lambda: api.fit_cell([LOG], 3, initial_soc=[1, 1]), "once for all or once for each"),
        (lambda: api.fit_cell(LOG, 3), "log 1: needs at least 20 rows"),
        (lambda: api.Estimator(CELL, 4).step(0, 0, 3.7), "voltage_v has 1 value(s), but there are 4"),
        (lambda: api.Estimator(CELL).step(0, -2900, 3.7), "Is it in mA?"),
        (lambda: api.Estimator(CELL).step(0, 0, 3.7, 298), "Is it in kelvin?"),
        (lambda: api.estimate(LOG | {"temperature_c": [298] * 3}, CELL), "Is it in kelvin?"),
        (lambda: api.estimate(LOG | {"cell_0_v": [3.7] * 3}, CELL), "must count from cell_1_v"),
        (
            lambda: api.estimate(dict(zip(LOG, drive().T * [[1], [-1], [1], [1], [1]], strict=False)), CELL),
            "positive when",
        ),
        (lambda: api.Estimator(CELL).step(0, 0, 3700), "is at about 3700.00 V"),
        (lambda: api.Estimator(CELL).step(float("nan"), 0, 3.7), "time_s is nan"),
    ],
)
def test_bad_input_is_refused_with_its_place_and_cause(call, message):
    with pytest.raises(api.InputError, match=re.escape(message)):
        call()


def test_a_pickled_estimator_goes_on_as_the_original_does():
    original, rows = api.Estimator(CELL, np.int64(1), capacity_ah=11.7), drive()[:, :4]
    for row in rows[:500]:
        original.step(*row)
    copy = pickle.loads(pickle.dumps(original))
    assert np.array_equal([copy.step(*row) for row in rows[500:]], [original.step(*row) for row in rows[500:]])


def test_a_column_that_is_set_as_an_attribute_is_the_column(tmp_path):
    log = api.read_log(save(tmp_path / "log.csv", rows := drive()))
    log.current_a = log.current_a / 2
    assert log["current_a"] == pytest.approx(rows[:, 1] / 2)


def test_numpys_numbers_are_taken_and_the_last_row_comes_once():
    run = api.simulate("ebike-10s4p", duration_s=2.1, period_s=0.3, seed=np.int64(3), initial={"soc": np.array([0.5])})
    assert run.time_s == pytest.approx(np.arange(8) * 0.3)
