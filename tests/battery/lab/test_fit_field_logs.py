"""Logs that are not a tester's at its best: no temperature, late voltages, gaps and whole packs."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import bms as api
from battery.errors import InputError
from battery.lab.fitting.lag import find_lag
from battery.lab.fitting.preparing import prepare
from battery.lab.logs import Log, read_log
from tests.support.synthetic import pulse_test, respond, save

CAPACITY_AH, R0_OHM = 11.7, 0.006


def pulses(step_s=10.0, r0_ohm=R0_OHM, pairs=((0.003, 20_000),), count=4, soc=1.0):
    rows = respond(pulse_test(step_s, pulses=count), step_s, CAPACITY_AH, r0_ohm, pairs, soc)
    return dict(zip(("time_s", "current_a", "voltage_v"), rows.T, strict=False))


def late(log, rows):
    """Also by a part of a row, and early for a negative number."""
    index = np.arange(len(log["time_s"]))
    return log | {"voltage_v": np.interp(index - rows, index, log["voltage_v"])}


def with_cells(log, count):
    return log | {f"cell_{number}_v": log["voltage_v"].copy() for number in range(1, count + 1)}


def with_gap(log, row):
    return log | {"time_s": log["time_s"] + 36_000 * (np.arange(len(log["time_s"])) >= row)}


def written(name, log):
    np.savetxt(name, np.column_stack(list(log.values())), "%.8g", ",", header=",".join(log), comments="")
    return name


def fitted(logs, **stated):
    return api.fit_cell(logs, CAPACITY_AH, pairs=1, **stated).report


def lag_of(log, terminals_v=None):
    return find_lag(log["time_s"], log["current_a"], log["voltage_v"], terminals_v)


@pytest.fixture
def fit(bms):
    return lambda *words: bms("fit", *words, "--capacity-ah", CAPACITY_AH, "--pairs", 1, "-o", "cell.toml")


def test_each_log_gets_its_stated_temperature(fit):
    logs = written("warm.csv", pulses()), written("cold.csv", pulses(r0_ohm=3 * R0_OHM))
    result = fit(*logs, "--temperature-c", 25, "--temperature-c", -10, "--json")
    found = {tested["temperature_c"]: tested["r0_ohm"] for tested in result.json["temperatures"]}
    assert found == pytest.approx({25: R0_OHM, -10: 3 * R0_OHM}, rel=0.05)
    assert (result.json["warnings"], result.err) == ([], "")
    assert "--temperature-c has 3 values for 2 log(s)" in fit(*logs, *["--temperature-c", 5] * 3).err


@pytest.mark.parametrize(("other", "disagree"), [({"r0_ohm": 2 * R0_OHM}, True), ({"step_s": 30.0}, False)])
def test_logs_without_a_temperature_are_warned_of_and_so_is_their_disagreement(fit, other, disagree):
    result = fit(written("a.csv", pulses()), written("b.csv", pulses(**other)))
    for text in (result.err, result.out, Path("cell.toml").read_text().replace("\n# ", " ")):
        assert "a.csv, b.csv: no temperature is logged" in text
        assert ("the resistance in b.csv is" in text) == disagree


def test_a_logs_own_temperature_comes_before_the_stated_one():
    log = pulses()
    report = fitted([log | {"temperature_c": np.full(len(log["time_s"]), 40.0)}, log], temperature_c=10)
    assert [each["temperature_c"] for each in report["logs"]] == [40, 10]
    assert [warning[:40] for warning in report["warnings"]] == ["log 1: its own temperatures, around 40 °"]
    with pytest.raises(InputError, match="temperature_c is 298"):
        fitted(log, temperature_c=298)


@pytest.mark.parametrize("rows", [-2, -0.4, 0, 0.7, 1, 2.6, 8])
def test_a_lag_is_found(rows):
    assert lag_of(late(pulses(1.0), rows)).rows == pytest.approx(rows, abs=0.05)


@pytest.mark.parametrize(("rows", "words"), [(2, "lags the current by 2 row"), (-1, "leads the current by 1 row")])
def test_a_lag_is_corrected_and_reported(fit, rows, words):
    report = fit(written("log.csv", late(pulses(), rows)), "--temperature-c", 25, "--json").json
    assert (report["r0_ohm"], report["logs"][0]["lag_rows"]) == (pytest.approx(R0_OHM, rel=0.03), rows)
    assert words in report["warnings"][0]


@pytest.mark.parametrize("rows", [0, 0.7])
def test_a_single_step_gives_r0(rows):
    time_s = np.r_[0:20, 20:21:0.1, 30:2400:10]
    current_a, since_s = np.where(time_s > 20, -CAPACITY_AH, 0), (time_s - 20).clip(min=0)
    voltage_v = 4.15 - since_s / 4000 + current_a * (R0_OHM + 0.002 * (1 - np.exp(-since_s / 60)))
    log = {"time_s": time_s, "current_a": current_a, "voltage_v": voltage_v.round(3)}
    log["voltage_v"][21] += rows * R0_OHM * CAPACITY_AH
    assert api.fit_cell(log, CAPACITY_AH).report["r0_ohm"] == pytest.approx(R0_OHM, rel=0.05)


def test_the_terminals_tell_a_small_lag_from_a_fast_pair():
    on_time, fast = pulses(1.0), pulses(1.0, 0.001, [(0.005, 160)])
    assert lag_of(late(on_time, 0.3), on_time["voltage_v"]).rows == pytest.approx(0.3, abs=0.03)
    assert lag_of(fast, fast["voltage_v"]).rows == 0


@pytest.mark.parametrize("tau_s", [0.2, 0.5, 1, 3])
def test_a_small_r0_with_a_fast_pair_is_no_lag(tau_s):
    assert lag_of(pulses(1.0, 0.0002, [(0.005, tau_s / 0.005)])).rows == 0


def test_a_pair_that_shows_only_after_the_steps_row_is_no_lag_but_is_doubted():
    log = late(pulses(10.0, 0, [(0.005, 4000)]), 1)
    report = fitted(log | {"voltage_v": log["voltage_v"] + 0.001 * log["current_a"]}, temperature_c=25)
    assert report["logs"][0]["lag_rows"] == 0
    assert "moves more after a step" in report["warnings"][0]


@pytest.mark.parametrize(
    "name",
    [
        "a123-lfp/udds_n5C.csv",
        "panasonic-18650pf/us06_n10C.csv",
        "panasonic-18650pf/hppc_0C.csv",
        "exports/digatron_1c.csv",
    ],
)
def test_a_measured_log_has_no_lag_until_it_is_given_one(measured, name):
    log = read_log(measured / name)
    assert prepare(name, log, 3, None).lag.rows == 0
    late_v = np.pad(log.voltage_v, (2, 0), "edge")[:-2]
    assert prepare(name, replace(log, voltage_v=late_v), 3, None).lag.rows == 2


@pytest.mark.long
def test_a_real_module_with_late_cells_gives_the_resistance_that_its_terminals_show(measured):
    report = api.fit_cell(measured / "exports/bitrode_leaf_6s_2c.csv", 65).report
    assert report["temperatures"][0]["r0_ohm"] == pytest.approx(0.095 / 130, rel=0.25)


@pytest.mark.parametrize(("cells", "left_out"), [(12, 40), (96, 10)])
def test_marks_for_no_reading_are_ignored(cells, left_out):
    log = pulses()
    cells_v = np.tile(log["voltage_v"][:, None], cells)
    cells_v[40:60, 0], cells_v[100:110, 3], cells_v[150:160] = 0, 66.535, 66.535
    test = prepare("pack", Log(log["time_s"], log["current_a"], cells_v.sum(axis=1), cells_v[:, 0], cells_v), 11.7, 1)
    assert test.voltage_v[test.believed] == pytest.approx(log["voltage_v"][test.believed])
    assert left_out <= (~test.believed).sum() <= left_out + 6


@pytest.mark.parametrize(
    ("log", "cause"), [(with_gap(pulses(), 100), "1 gap(s)"), (pulses(soc=0.8), "starts at 4.00 V")], ids=["gap", "soc"]
)
def test_a_pack_whose_soc_cannot_be_counted_is_refused_and_a_module_is_warned_of(log, cause):
    with pytest.raises(InputError, match="bms health LOG --save-cell") as refusal:
        fitted(with_cells(log, 96))
    assert cause in str(refusal.value)
    (warning,) = fitted(with_cells(log, 12), temperature_c=25)["warnings"]
    assert cause.removeprefix("starts at ") in warning


def test_a_pack_with_a_stated_start_gives_its_median_cell():
    log = with_cells(pulses(soc=0.8), 96)
    log["cell_7_v"] += 10 * R0_OHM * log["current_a"]
    assert fitted(log, initial_soc=0.8)["r0_ohm"] == pytest.approx(R0_OHM, rel=0.03)


def test_a_model_that_misses_its_log_is_warned_of():
    log = pulses()
    log["voltage_v"] += np.random.default_rng(1).normal(0, 0.1, len(log["time_s"]))
    assert "misses half of its rows" in fitted(log, temperature_c=25)["warnings"][-1]


def test_the_plot_draws_no_line_across_a_gap(fit):
    rows = respond(pulse_test(10.0, pulses=4), 10.0, CAPACITY_AH, R0_OHM, [])
    rows[110:, 0] += 36_000
    fit(save("log.csv", rows), "--plot", "fit.png")
    picture = imread("fit.png")[..., :3]
    panel = picture[: picture.shape[0] // 2, : picture.shape[1] // 2]
    assert 0.02 < (np.ptp(panel, axis=2) > 0.3).any(axis=0).mean() < 0.3
