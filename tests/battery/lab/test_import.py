"""`bms import` on measured exports, and what it writes."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from battery.lab.logs import read_log

HEADER = "time_s,current_a,voltage_v,temperature_c\n"
EXPORTS = {
    "arbin_a123_ocv.csv": (3690, 42894.0, [3.3004, 3.5851], [-0.076757, 0], None),
    "arbin_calce_cs2.xlsx": (383, 12959.4, [2.6999, 4.2001], [-1.1001, 0.98882], None),
    "arbin_new_style.csv": (13, 271.2, [3.5346, 3.5996], [0, 2.6501], 24.7),
    "basytec.txt": (74, 70.2, [3.5256, 3.5329], [0, 0.45351], 25.5),
    "biologic_btlab.txt": (1397, 139.5, [3.4854, 3.5181], [-0.90006, 0], 22.2),
    "bitrode_leaf_cell_1c.csv": (2287, 66040.4, [3.0, 4.201], [-30.6, 15.3], None),
    "bitrode_leaf_6s_2c.csv": (2209, 1553.2, [19.66, 24.91], [-130, -0.02], 25.0),
    "digatron_1c.csv": (397, 3921.5, [2.7999, 4.1927], [-3.0011, 0], 23.9),
    "maccor_diag.078": (1689, 26470.3, [3.0, 4.3], [-4.7059, 4.7063], None),
    "neware_flat.csv": (2176, 118753, [0.05, 2.957], [-0.00024875, 0], None),
    "neware_three_layer.csv": (2827, 31094, [3.9, 4.7], [-0.5, 0.5], 26.6),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_gives_its_records_units_and_sign_and_reads_back_the_same(bms, measured, name):
    records, span_s, voltage_v, current_a, first_c = EXPORTS[name]
    Path("log").write_bytes((measured / "exports" / name).read_bytes())
    facts = bms("import", "log", "-o", "out.csv", "--cells", "--json").json
    assert (facts["records"], facts["span_s"]) == (records, pytest.approx(span_s, abs=0.06))
    assert facts["voltage_v"] == pytest.approx(voltage_v, rel=5e-5)
    assert facts["current_a"] == pytest.approx(current_a, rel=5e-5)
    original, copy = read_log(Path("log")), read_log(Path("out.csv"))
    assert original.temperature_c[0] == pytest.approx(first_c or np.nan, abs=0.06, nan_ok=True)
    assert original.cells_v.shape == (records, 6 if "6s" in name else 0)
    for field in ("time_s", "current_a", "voltage_v", "temperature_c", "cells_v"):
        np.testing.assert_array_equal(getattr(copy, field), getattr(original, field))


@pytest.mark.parametrize("name", ["ageing/B0005.csv", "a123-lfp/ocv_25C.csv", "panasonic-18650pf/hwfet_n10C.csv"])
def test_a_normalised_log_is_kept_whole_under_any_names(measured, tmp_path, name):
    expected = np.loadtxt(measured / name, delimiter=",", skiprows=1, usecols=range(4))
    renamed = tmp_path / "renamed.csv"
    renamed.write_text((measured / name).read_text().replace(HEADER.strip(), "t (s),I (A),U (V),T (C)"))
    for log in map(read_log, (measured / name, renamed)):
        actual = np.column_stack([log.time_s, log.current_a, log.voltage_v, log.temperature_c])
        np.testing.assert_array_equal(actual, expected)


@pytest.mark.parametrize("name", ["maccor_diag.078", "neware_three_layer.csv", "bitrode_leaf_cell_1c.csv"])
def test_an_export_stripped_of_its_signs_gets_them_back_from_its_modes(measured, tmp_path, name):
    original = measured / "exports" / name
    (tmp_path / "log").write_bytes(original.read_bytes().replace(b",-", b",").replace(b"\t-", b"\t"))
    assert read_log(tmp_path / "log").current_a == pytest.approx(read_log(original).current_a, abs=0.05)


def test_the_output_has_our_header_every_digit_and_nothing_for_unknown(bms):
    Path("log.csv").write_text("Volts,Amps,Test Time (s)\n3.712345678901235,0,5\n,-1.5e-9,6.25\n")
    result = bms("import", "log.csv", "-o", "out.csv")
    assert Path("out.csv").read_text() == HEADER + "5.0,0.0,3.712345678901235,\n6.25,-1.5e-09,,\n"
    assert "2 records" in result.out
    assert "voltage: column 1 'Volts', in V, unknown in 1 record(s)" in result.out


def test_cell_voltages_are_written_only_on_request(bms):
    Path("log.csv").write_text("Time (s),Current (A),Cell 1 (mV),Cell 2 (mV)\n0,0,3700,3650\n")
    bms("import", "log.csv", "-o", "out.csv")
    assert Path("out.csv").read_text() == HEADER + "0.0,0.0,7.35,\n"
    bms("import", "log.csv", "-o", "out.csv", "--cells")
    assert Path("out.csv").read_text() == HEADER.strip() + ",cell_1_v,cell_2_v\n0.0,0.0,7.35,,3.7,3.65\n"


def test_a_log_without_voltage_is_imported_only_when_that_is_meant(bms):
    Path("log.csv").write_text("time_s,current_a\n0,1\n")
    assert "--voltage-column" in bms("import", "log.csv", "-o", "out.csv").err
    assert bms("import", "log.csv", "-o", "out.csv", "--voltage-column", "none", "--json").json["voltage_v"] is None
    assert Path("out.csv").read_text() == HEADER + "0.0,1.0,,\n"


def test_neither_the_input_nor_an_earlier_output_is_harmed(bms):
    Path("log.csv").write_text(HEADER + "0,1,3.7,25\n1,oops,3.7,25\n")
    Path("out.csv").write_text("earlier")
    assert "also an input" in bms("import", "log.csv", "-o", "log.csv").err
    assert bms("import", "log.csv", "-o", "out.csv").status == 2
    assert Path("out.csv").read_text() == "earlier"
    assert sorted(path.name for path in Path().iterdir()) == ["log.csv", "out.csv"]


def test_a_text_log_needs_no_heavy_package(tmp_path):
    (tmp_path / "log.csv").write_text(HEADER + "0,1,3.7,25\n")
    code = (
        "import json, sys; from bms.cli import main; main(['import', 'log.csv', '-o', 'out.csv']);"
        "print(json.dumps(list(sys.modules)))"
    )
    out = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert not {"openpyxl", "pandas", "scipy", "matplotlib"} & set(json.loads(out.splitlines()[-1]))
