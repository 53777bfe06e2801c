import pytest


def test_defaults_give_the_published_temperatures(bms):
    result = bms("airflow", "--json").json
    assert (result["outlet_c"], result["last_cell_c"]) == pytest.approx((40.68, 50.05), abs=0.02)
    assert result["gap_speed_m_s"] == pytest.approx(20.4)
    assert (result["in_range"], result["notes"]) == (True, [])
    assert "leaves at 40.68 °C" in bms("airflow").out


def test_speed_for_the_published_heat_and_temperature_is_the_published_speed(bms):
    result = bms("airflow", "--current-a", -60, "--parallel", 4, "--resistance-mohm", 30, "--max-c", 50.05, "--json")
    assert (result.json["heat_w"], result.json["speed_m_s"]) == pytest.approx((6.75, 2), abs=0.002)


@pytest.mark.parametrize(("max_c", "cause"), [(20, "already enters at 20 °C"), (25, "still stands at 28.1 °C")])
def test_a_limit_that_no_speed_holds_is_explained(bms, max_c, cause):
    result = bms("airflow", "--max-c", max_c, "--json")
    assert (result.status, result.json["speed_m_s"], result.json["last_cell_c"]) == (1, None, None)
    assert cause in result.json["notes"][0]


@pytest.mark.parametrize("speed_m_s", [0.15, 3.2])
def test_leaving_the_correlations_range_is_said(bms, speed_m_s):
    assert "range of 2000 to 40000 (0.157 to 3.15 m/s here)" in bms("airflow", "--speed-m-s", speed_m_s).out


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--pitch-mm", 2], "leaves no gap"),
        (["--parallel", 4], "needs --current-a"),
        (["--current-a", 0], "makes no heat"),
        (["--rows", 2.5], "not a whole number"),
        (["--speed-m-s", 3, "--max-c", 40], "not allowed with"),
    ],
)
def test_bad_input_is_refused(bms, flags, cause):
    result = bms("airflow", *flags)
    assert (result.status, result.out) == (2, "")
    assert cause in result.err
