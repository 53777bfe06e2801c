"""A log and a lot of cells are read by the same rules."""

from pathlib import Path

import pytest

from battery.errors import InputError
from battery.lab.logs import read_log
from battery.lab.matching.reading import read_lot
from battery.lab.matching.table import Hints


def as_log_and_lot(folder, field):
    Path(folder, "log.csv").write_text(f"time_s;current_a;voltage_v\n0;0;3.61\n1;0;{field}\n2;0;3.63\n")
    Path(folder, "lot.csv").write_text(f"id;resistance_mohm;voltage_v\na;20;3.61\nb;20;{field}\nc;20;3.63\n")
    return (
        lambda: read_log(folder / "log.csv").voltage_v[1],
        lambda: read_lot(folder / "lot.csv", Hints()).values["voltage_v"][1],
    )


@pytest.mark.parametrize(
    ("field", "value"),
    [
        *((mark, float("nan")) for mark in ("?", "", "N/A", "--")),
        *((text, 3.62) for text in ("3.62", "'3.62", "3.62 V", "3.62V", "362e-2", "+3.62", "\uff13.62")),
    ],
)
def test_both_read_a_field_alike(tmp_path, field, value):
    assert [read() for read in as_log_and_lot(tmp_path, field)] == pytest.approx([value] * 2, nan_ok=True)


@pytest.mark.parametrize("field", ["3.6.2", "3_62", "inf", "3.62 A", "three", "3,62"])
def test_both_refuse_a_field_alike(tmp_path, field):
    for read in as_log_and_lot(tmp_path, field):
        with pytest.raises(InputError, match=r"csv:3: "):
            read()


@pytest.mark.parametrize("field", ["(3.62)", "3.62-"])
def test_a_cells_reading_in_brackets_is_not_taken_for_a_negative_one(tmp_path, field):
    with pytest.raises(InputError, match=r"lot.csv:3: "):
        as_log_and_lot(tmp_path, field)[1]()
