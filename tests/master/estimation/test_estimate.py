from pathlib import Path

import numpy as np
import pytest

from bms.cli import main
from master.estimation.gauge import usable_ah
from tests.support.synthetic import WORN_KOKAM, load, pulse_test, respond, save, table


@pytest.fixture(scope="module")
def kokam(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kokam")
    log = save(folder / "pulses.csv", respond(pulse_test(1.0), 1.0, **WORN_KOKAM))
    main(["fit", str(log), "--capacity-ah", "11.7", "--pairs", "2", "-o", str(folder / "cell.toml")])
    return folder / "cell.toml"


def estimate(bms, rows, cell, *flags):
    result = bms("estimate", save("log.csv", rows), "--cell", cell, "-o", "out.csv", *flags)
    assert (result.status, result.err) == (0, "")
    return table("out.csv")


def partial_cycles(count, step_s=10.0, **changes):
    """Between about 85 and 35 %, with no rest."""
    currents_a = np.tile(np.repeat([-11.0, 11.0], round(1700 / step_s)), count)
    return respond(np.r_[0, currents_a], step_s, **WORN_KOKAM | changes, soc=0.85)


def test_there_is_a_row_for_each_row_and_none_looks_ahead(bms, kokam):
    rows = partial_cycles(1)
    whole, half = estimate(bms, rows, kokam), estimate(bms, rows[:171], kokam)
    assert whole.dtype.names == ("time_s", "soc", "soc_std", "capacity_ah", "resistance_ohm")
    assert whole["time_s"].tolist() == rows[:, 0].tolist()
    assert whole[:171].tolist() == half.tolist()


def test_capacity_and_resistance_are_learned_from_partial_cycles(bms, kokam):
    out = estimate(bms, partial_cycles(8, capacity_ah=9.4, r0_ohm=0.0095), kokam)
    assert out["capacity_ah"][-1] == pytest.approx(9.4, rel=0.02)
    assert out["resistance_ohm"][-1] == pytest.approx(0.0095, rel=0.1)


def test_glitches_and_an_unlogged_charge_wreck_nothing(bms, kokam):
    first, second = partial_cycles(2)[:511], partial_cycles(2)
    second[:, 0] += 50_000
    rows = np.r_[first, second]
    rows[[100, 200, 300, 900], 2] = 8.39, 0.24, 3.2, np.nan
    out = estimate(bms, rows, kokam)
    assert np.abs(out["soc"] - rows[:, 4])[np.r_[:511, 530 : len(rows)]].max() < 0.03
    assert out["capacity_ah"] == pytest.approx(11.7, rel=0.03)


def test_the_filter_cancels_a_sensor_offset_that_counting_accumulates(bms, kokam):
    rows = partial_cycles(4)
    rows[:, 1] += 0.3
    errors = {
        m: estimate(bms, rows, kokam, "--method", m)["soc"][-1] - rows[-1, 4] for m in ("kalman", "gain", "counting")
    }
    assert abs(errors["kalman"]) < 0.01
    assert abs(errors["gain"]) < 0.02
    assert errors["counting"] == pytest.approx(0.3 * 13_600 / 3600 / 11.7, abs=0.015)


def test_counting_is_corrected_by_a_rest_and_claims_no_uncertainty(bms, kokam):
    rows = respond(np.zeros(250), 10.0, **WORN_KOKAM, soc=0.7)
    out = estimate(bms, rows, kokam, "--method", "counting", "--initial-soc", 0.3)
    assert out["soc"][[170, -1]] == pytest.approx([0.3, 0.7], abs=0.01)
    assert np.isnan(out["soc_std"]).all()


def test_a_fading_cell_gets_a_remaining_life(bms, kokam):
    currents_a = np.r_[0, np.repeat([-8.0, 0, 8.0, 0], [72, 12, 72, 12])]
    cycles = [
        respond(currents_a, 50.0, **WORN_KOKAM | {"capacity_ah": 11.7 * (1 - 0.001 * n)}, soc=0.95) for n in range(100)
    ]
    rows = np.concatenate(cycles)
    rows[:, 0] = np.arange(len(rows)) * 50
    cell = bms("estimate", save("log.csv", rows), "--cell", kokam, "-o", "out.csv", "--json").json["cells"][0]
    # Each cycle here is 0.68 of a full one, and 100 more of them reach 80 %.
    assert cell["soh"] == pytest.approx(0.9, abs=0.015)
    assert cell["remaining_cycles"] == pytest.approx(68, rel=0.3)


def test_a_log_of_the_wrong_cell_is_refused(bms):
    save("log.csv", partial_cycles(1) * [1, 1, 6, 1, 1])
    assert "spans" in bms("estimate", "log.csv", "--cell", "a123-lfp", "-o", "out.csv").err


@pytest.mark.parametrize(
    ("rooms", "least", "usable"),
    [
        ([7, 10, 10], 3, [7, 7, 7]),
        ([7, 10, 10], 2, [7, 10, 10]),
        ([1, 2, 10], 2, [1, 2, 3]),
        ([1, 2, 10], 1, [1, 2, 10]),
    ],
)
def test_usable_charge_depends_on_how_many_sections_must_be_in(rooms, least, usable):
    assert usable_ah(np.array([rooms], dtype=float), least)[0].tolist() == usable


def test_six_measured_cells_in_series_are_told_apart(bms, measured):
    log = measured / "exports" / "bitrode_leaf_6s_2c.csv"
    words = ("estimate", log, "--cell", "panasonic-18650pf", "--capacity-ah", 60, "-o", "out.csv", "--plot", "out.png")
    cells = bms(*words, "--json").json["cells"]
    out = table("out.csv")
    assert (len(cells), len(out), Path("out.png").exists()) == (6, 2209, True)
    assert out["soc"][-1] == out["cell_1_soc"][-1] < out["cell_2_soc"][-1] < 0.25


@pytest.mark.parametrize(
    ("cell", "cycle", "known", "lost"),
    [
        ("panasonic-18650pf", "us06_25C", 0.01, 0.015),
        ("panasonic-18650pf", "us06_0C", 0.015, 0.04),
        ("a123-lfp", "udds_n5C", 0.015, 0.06),
    ],
)
def test_measured_drive_cycles_are_followed_with_honest_uncertainty(bms, measured, cell, cycle, known, lost):
    rows = load(measured / cell / f"{cycle}.csv")
    midway = rows[np.argmax((rows[:, 4] <= 0.7) & (np.abs(rows[:, 1]) > 0.2)) :]
    for part, soc, std, most in ((rows, 1, 0.01, known), (midway, 0.4, 0.3, lost), (midway, 1, 0.3, lost)):
        out = estimate(bms, part, cell, "--initial-soc", soc, "--initial-soc-std", std)[600:]
        errors = out["soc"] - part[600:, 4]
        assert np.sqrt(np.mean(errors**2)) < most
        assert np.mean(np.abs(errors) <= 3 * out["soc_std"]) > 0.9


@pytest.mark.long
def test_a_measured_cell_is_followed_as_it_ages_from_a_fit_on_three_plain_cycles(bms, measured):
    rows, truth = load(measured / "ageing" / "B0005.csv"), load(measured / "ageing" / "B0005_capacity.csv")
    truth = truth[: np.argmax(truth[:, 1] < 1.4)]
    bms("fit", save("first.csv", rows[rows[:, 0] <= truth[2, 0]]), "--capacity-ah", 2, "-o", "cell.toml")
    out = estimate(bms, rows[rows[:, 0] <= truth[-1, 0]], "cell.toml")
    estimates_ah = out["capacity_ah"][out["time_s"].searchsorted(truth[:, 0], "right") - 1]
    assert np.abs(estimates_ah - truth[:, 1]).mean() <= 0.02 * 2
