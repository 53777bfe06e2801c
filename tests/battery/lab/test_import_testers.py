"""What particular testers and chargers write."""

import numpy as np
import pytest

import bms as api
from battery.errors import InputError
from battery.lab.logs import LogOptions, read_log


@pytest.fixture
def read(tmp_path):
    def reading(*lines, end="\n", **options):
        (tmp_path / "log").write_text("\n".join(lines) + end)
        return read_log(tmp_path / "log", LogOptions(**options))

    return reading


def zketech(steps, listed=None):
    """Each step is a current and a number of rows, 2 s apart. A charge tapers off."""
    currents_a = [amperes * np.linspace(1, 0.3 if amperes > 0 else 1, rows) for amperes, rows in steps]
    modes = {1: "C-CV", 0: "Wait", -1: "D-CC"}
    titles = [
        f"*{at // 2 + 1}-{at % 2 + 1},{modes[np.sign(step[0])]},{1.01 * abs(step.sum()) / 1800:.3f},1.0"
        for at, step in enumerate(currents_a)
    ]
    current_a = np.concatenate([[0], *currents_a]).round(2)
    voltage_v = 3.3 + 0.004 * current_a + np.cumsum(current_a) / 50_000
    rows = [f"{2 * row},{abs(current_a[row]):.2f},{voltage_v[row]:.3f}" for row in range(len(current_a))]
    return ["*Step,Mode,Capacity,Energy", *titles[:listed], "Title:x", "Time(S),Cur(A),Vol(V)", *rows], current_a


@pytest.mark.parametrize(
    "steps",
    [
        [(-4, 100)],
        [(4, 200), (0, 20), (-2, 100)],
        [(-3, 200), (3, 200), (-3, 200)],
        [(-5, 900), (0, 30), (-10, 10), (0, 20), (8, 10), (0, 30)] * 3,
        [(2, 100), (6, 100), (-1, 5)],
    ],
)
def test_zketechs_current_gets_its_sign_from_the_listed_steps(read, steps):
    lines, current_a = zketech(steps)
    assert list(read(*lines).current_a) == list(current_a)


@pytest.mark.parametrize("listed", [0, 1])
def test_a_discharge_that_zketechs_steps_do_not_list_is_not_read_as_a_charge(read, listed):
    with pytest.raises(InputError, match="--sign"):
        read(*zketech([(8, 200), (0, 20), (-5, 100)], listed)[0])


@pytest.mark.parametrize("name", ["Test Time (s)", "Time (s)"])
def test_a_zero_that_opens_a_step_is_no_restart(read, name):
    rows = [f"{time},{step},0,3.7" for time, step in zip([0, 5, 10, 0, 15, 20, 0, 25], "11122233", strict=True)]
    assert list(read(f"{name},Step,I (A),U (V)", *rows).time_s) == [0, 5, 10, 10, 15, 20, 20, 25]


def test_novonixs_protocol_is_no_header_and_its_lines_may_be_quoted_whole(read):
    protocol = ["[Protocol]", "Time Current Voltage", "5 0.1 4.2", "[End Protocol]", "[Data]"]
    log = read(*protocol, '"Run Time (h),Current (A),Potential (V)"', '"0,0.1,3.5"', '"0.5,0.1,3.6"')
    assert (list(log.time_s), list(log.voltage_v)) == ([0, 1800], [3.5, 3.6])


@pytest.mark.parametrize(("other", "value"), [("|I|/A", ""), ("|I|/A", "0.001"), ("Current (A)", "")])
def test_an_amplitude_or_an_empty_column_is_not_the_current(read, other, value):
    assert list(read(f"time/s;{other};<I>/mA;Ewe/V", f"0;{value};-250;3.6").current_a) == [-0.25]


@pytest.mark.parametrize(("name", "amperes"), [("mAmps", -0.25), ("uAmps", -0.00025), ("Amps", -250)])
def test_maccor_names_its_current_by_the_unit(read, name, amperes):
    assert list(read(f"Test (Sec)\tmAmp-hr\t{name}\tVolts\tState", "0\t7\t250\t3.6\tD").current_a) == [amperes]


@pytest.mark.parametrize(
    ("last", "rows"), [("3", 30), ("30,0.5", 30), ("30,0.5,", 30), ("30,0.5,3.", 30), ("30,0.5,3.60", 31)]
)
def test_a_last_line_that_is_cut_off_is_left_out(read, last, rows):
    log = read("t (s),I (A),U (V)", *(f"{second},0.5,3.60" for second in range(30)), last, end="")
    assert (list(log.voltage_v), "not records: 1 cut-off last row(s)" in log.notes) == ([3.6] * rows, rows == 30)


def test_an_ichargers_log_needs_no_header(read):
    rows = [
        f"$1;1;{ms};3;0;{ca};12000;{2 * mv};0;250;0;{mv};{mv};0;0;0;0;0;0;17"
        for ms, ca, mv in ((0, 0, 3300), (500, 125, 3350))
    ]
    log = read("@Model:X8; Hardware:V1", rows[0], "$1;128;200;320;170;12;13;0;1", rows[1])
    assert (list(log.time_s), list(log.current_a), list(log.voltage_v)) == ([0, 0.5], [0, 1.25], [6.6, 6.7])
    assert log.cells_v.tolist() == [[3.3, 3.3], [3.35, 3.35]]


def test_a_flag_says_ten_milliamperes(read):
    assert list(read("t (s),I,U (V)", "0,125,3.7", current_unit="cA").current_a) == [1.25]


@pytest.mark.parametrize(("start_s", "step_s", "cause"), [(0, 1000, "Is it in ms?"), (1.7e12, 1, "Unix time in ms")])
def test_the_api_questions_a_table_in_milliseconds(start_s, step_s, cause):
    rows = np.arange(1800)
    table = {"time_s": start_s + step_s * rows, "current_a": np.full(1800, -1.0), "voltage_v": 3.35 - rows / 18000}
    with pytest.raises(InputError, match=cause):
        api.estimate(table, "a123-lfp")
