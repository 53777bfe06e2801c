from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from battery.config.loading import load_pack, preset_text
from battery.model.cell_file import BUILT_IN, cell_text, load_cell
from tests.support.synthetic import OCV_V, SOCS, WORN_KOKAM, pulse_test, respond, save


@pytest.mark.long
@pytest.mark.parametrize(("step_s", "rate"), [(0.5, 1), (0.1, 3), (1.0, 1)])
def test_the_worn_kokam_sample_is_recovered_within_5_percent(bms, step_s, rate):
    save("pulses.csv", respond(pulse_test(step_s, rate), step_s, **WORN_KOKAM))
    report = bms("fit", "pulses.csv", "--capacity-ah", 11.7, "-o", "cell.toml", "--json").json
    assert report["r0_ohm"] == pytest.approx(WORN_KOKAM["r0_ohm"], rel=0.05)
    assert np.array([(p["r_ohm"], p["c_f"]) for p in report["pairs"]]) == pytest.approx(
        np.array(WORN_KOKAM["pairs"]), rel=0.05
    )
    assert report["logs"][0]["rms_error_v"] < 0.003
    socs = np.array([0.3, 0.5, 0.7, 0.9])
    assert load_cell("cell.toml").rest_v(socs, -np.ones(4)) == pytest.approx(np.interp(socs, SOCS, OCV_V), abs=0.003)


def test_a_fitted_file_is_drawn_and_a_pack_file_can_name_it(bms, tmp_path):
    rows = respond(pulse_test(2.0), 2.0, **WORN_KOKAM)
    rows[500, 2] = 8.39
    result = bms(
        "fit", save("pulses.csv", rows), "--capacity-ah", 11.7, "-o", "cell.toml", "--plot", "fit.png", "--pairs", 1
    )
    assert "1 left out" in result.out
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")
    (tmp_path / "packs").mkdir()
    text = preset_text("traction-96").replace("panasonic-18650pf", "../cell.toml")
    Path("packs/pack.toml").write_text(text.replace("capacity_ah = 11 ", "#").replace("resistance_ohm = 0.0016", ""))
    assert load_pack("packs/pack.toml").cell_model.capacity_ah == pytest.approx(11.7)


@pytest.mark.long
def test_a_resistance_that_is_flat_over_soc_shows_in_the_plot(bms):
    currents_a = np.repeat([0.0, -5.0, 0.0], [100, 4000, 100])
    save("log.csv", respond(currents_a, 2.0, **WORN_KOKAM))
    bms("fit", "log.csv", "--capacity-ah", 11.7, "-o", "cell.toml", "--plot", "fit.png")
    picture = imread("fit.png")[..., :3]
    panel = picture[picture.shape[0] // 2 :, picture.shape[1] // 2 :]
    coloured_columns = (np.ptp(panel, axis=2) > 0.7).any(axis=0)
    assert coloured_columns.mean() > 0.5


@pytest.mark.long
def test_charge_and_discharge_get_their_own_resistance(bms):
    currents_a = np.tile(np.repeat([0, -20, 0, 10], [30, 60, 30, 40]), 48).astype(float)
    rows = respond(currents_a, 1.0, 11.7, 0.005, [(0.003, 6000)])
    rows[:, 2] += 0.0025 * currents_a.clip(min=0)
    bms("fit", save("log.csv", rows), "--capacity-ah", 11.7, "-o", "cell.toml")
    ohms = load_cell("cell.toml").parameters(np.array([0.6]), np.array([25.0]))
    assert (ohms.discharge_ohm[0, 0], ohms.charge_ohm[0, 0]) == pytest.approx((0.005, 0.0075), rel=0.05)


def test_a_log_that_does_not_start_full_must_say_where_it_starts(bms):
    save("log.csv", respond(-pulse_test(2.0, pulses=10), 2.0, **WORN_KOKAM, soc=0.3))
    words = ("fit", "log.csv", "--capacity-ah", 11.7, "-o", "cell.toml")
    assert "--initial-soc" in bms(*words).err
    assert not Path("cell.toml").exists()
    assert bms(*words, "--initial-soc", 0.3).status == 0
    assert load_cell("cell.toml").rest_v(np.array([0.6]), np.ones(1)) == pytest.approx(3.86, abs=0.01)


@pytest.mark.parametrize(
    ("change", "capacity_ah", "message"),
    [
        ([1, 1, 1, 1, 1], 1.17, "--capacity-ah"),
        ([1, 0, 1, 1, 1], 11.7, "some current"),
        ([1, 1, 12, 1, 1], 11.7, "one cell"),
    ],
)
def test_a_log_that_cannot_be_fitted_is_refused(bms, change, capacity_ah, message):
    save("log.csv", respond(pulse_test(5.0), 5.0, **WORN_KOKAM) * change)
    result = bms("fit", "log.csv", "--capacity-ah", capacity_ah, "-o", "cell.toml")
    assert (result.status, result.err.startswith("log.csv"), message in result.err) == (2, True, True)


@pytest.mark.parametrize("path", sorted(BUILT_IN.glob("*.toml")), ids=lambda path: path.stem)
def test_a_cell_file_survives_being_read_and_written(path):
    assert path.read_text().endswith(cell_text(load_cell(path.stem), ""))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "reads version 1"),
        ("ocv_v = [\n    2.", "ocv_v = [\n    4.", "curve.ocv_v must rise"),
        ("r0_ohm = [\n    [", "r0_ohm = [\n    [0.01, ", "a value for each soc"),
        ("r0_ohm = [\n    [", "r0_ohm = [\n    [-", "must be above 0"),
        ("r3_ohm", "r4_ohm", "not a known key"),
        ("capacity_ah = 2.0725", "capacity_ah = 2072.5", "must be at most 2000"),
    ],
)
def test_a_broken_cell_file_is_refused(bms, old, new, message):
    Path("cell.toml").write_text((BUILT_IN / "a123-lfp.toml").read_text().replace(old, new, 1))
    result = bms("estimate", "log.csv", "--cell", "cell.toml", "-o", "out.csv")
    assert (result.status, result.err.startswith("cell.toml:"), message in result.err) == (2, True, True)
