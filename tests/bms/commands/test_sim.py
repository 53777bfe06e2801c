import csv
import json
from pathlib import Path

import can
import cantools
import numpy as np
import pytest

from battery.config.loading import load_pack
from bus.bits import frame_bits
from bus.frame import Frame
from tests.conftest import ROOT

HEAD = 'pack = "traction-96"\nduration_s = 6\n'
LOAD = HEAD + "[[load]]\nat_s = 3\ncurrent_a = -40\n"


def sim(bms, text, *flags):
    Path("run.toml").write_text(text)
    return bms("sim", "run.toml", *flags)


def test_the_summary_has_its_documented_keys(bms):
    result = sim(bms, LOAD, "--json")
    summary = result.json
    assert (result.status, result.err) == (0, "")
    assert (summary["connected"], summary["modules"], summary["violations"]) == (True, ["inserted"] * 8, [])
    assert summary["switchings"] == summary["contactor_openings"] == []
    assert {"time_s", "name", "severity", "module", "cell"} <= summary["events"][0].keys()
    assert summary["peak_current_a"] == pytest.approx(40, abs=0.1)
    assert summary["delivered_wh"] == pytest.approx(40 * 355 * 3 / 3600, rel=0.02)
    assert 0 < summary["soc_error_max"] < 0.02


def test_a_seed_fixes_every_frame(bms):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        sim(bms, f"seed = {seed}\n{LOAD}", "--can-log", name)
    assert Path("a").read_text() == Path("b").read_text() != Path("c").read_text()


def test_other_tools_read_the_can_log_with_the_exported_dbc(bms):
    summary = sim(bms, LOAD, "--json", "--can-log", "can.log").json
    databases = {
        channel: cantools.database.load_string(bms("dbc", "traction-96", "--channel", channel).out)
        for channel in ("pack", "inverter")
    }
    latest, bits = {}, 0
    for message in can.LogReader("can.log"):
        definition = databases[message.channel].get_message_by_frame_id(message.arbitration_id)
        latest[definition.name] = definition.decode(message.data)
        bits += frame_bits(Frame(message.arbitration_id, bytes(message.data))) * (message.channel == "pack")
    assert latest["S1_ShuntCurrent"]["current_a"] == pytest.approx(-40, abs=0.2)
    assert latest["M08_CellVoltages4"]["cell_12_v"] == pytest.approx(3.7, abs=0.05)
    assert latest["M03_NodeStatus"]["switch"] == "inserted"
    assert latest["PackLimits"]["discharge_a"] == pytest.approx(88)
    assert summary["bus_load"] == pytest.approx(bits / 500_000 / 6, abs=0.001)
    assert summary["bus_load"] <= 0.25


def test_the_csv_has_a_row_a_second_and_leaves_the_unknown_empty(bms):
    sim(bms, HEAD + "[[load]]\nat_s = 3\npower_w = -10000\n", "--csv", "run.csv")
    rows = list(csv.DictReader(Path("run.csv").read_text().splitlines()))
    assert [row["time_s"] for row in rows] == list("0123456")
    assert rows[0]["soc_estimate"] == ""
    assert float(rows[-1]["current_a"]) * float(rows[-1]["voltage_v"]) == pytest.approx(-10_000, rel=0.002)


def test_a_profile_is_scaled_holds_up_to_each_row_and_then_ends(bms):
    Path("log.csv").write_text("time_s,current_a\n100,0\n101,-2\n102,5\n")
    sim(bms, HEAD + '[[load]]\nat_s = 2.5\nprofile = "log.csv"\nscale = 3\n', "--csv", "run.csv")
    assert np.genfromtxt("run.csv", delimiter=",", names=True)["current_a"][3:6] == pytest.approx([-6, 15, 0], abs=0.01)


def test_a_broken_invariant_exits_with_1(bms):
    welds = "".join(
        f'[[fault]]\nat_s = 2\nkind = "contactor_welded"\ncontactor = "{c}"\n' for c in ("negative", "positive")
    )
    result = sim(bms, HEAD + welds + "[[load]]\nat_s = 3\ncurrent_a = -150\nobey_limits = false\n")
    assert result.status == 1
    assert "s  overcurrent  string 1" in result.out


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('pack = "traction-96"', "duration_s is missing"),
        ('pack = "tracton-96"\nduration_s = 1', "run.toml:1: pack 'tracton-96' is neither"),
        (HEAD + "[initial]\nsoc = 60", "run.toml:4: initial.soc[1] is 60, but it is a share from 0 to 1. Did you mean 0.6?"),
        (HEAD + "[initial]\nsoc = [0.5, 0.6]", "one for each of 8 modules"),
        (LOAD + "[[load]]\ncurrent_a = 1\npower_w = 1", "run.toml:8: load[2].power_w cannot stand beside current_a"),
        (HEAD + '[[load]]\nprofile = "none.csv"', "none.csv: cannot be read"),
        (HEAD + '[[fault]]\nkind = "node_silnt"', "Did you mean node_silent?"),
        (HEAD + '[[fault]]\nkind = "node_silent"', "fault[1].module is missing"),
        (HEAD + '[[fault]]\nkind = "node_silent"\nmodule = 9', "run.toml:5: fault[1].module is 9"),
        (HEAD + '[[fault]]\nkind = "master_silent"\nmodule = 1', "does not apply to master_silent"),
        (HEAD + '[[fault]]\nkind = "cell_voltage"\nmodule = 1\nvalue = 4300', "takes 0 to 6.5"),
        (HEAD + '[[fault]]\nkind = "master_silent"\nat_s = 2\nuntil_s = 1', "must be after at_s"),
        (HEAD + '[[command]]\naction = "bypass"', "module is missing for bypass"),
        (HEAD + "[set]\nlimits.charge_a = 500", "limits.charge_a is 500"),
    ],
)  # fmt: skip
def test_a_bad_scenario_is_refused_with_place_and_cause(bms, text, message):
    result = sim(bms, text, "--json")
    assert (result.status, result.out) == (2, "")
    assert message in result.err


def test_an_output_never_replaces_an_input_and_a_failed_start_leaves_old_files_whole(bms):
    assert sim(bms, LOAD, "--csv", "run.toml").status == 2
    assert Path("run.toml").read_text() == LOAD
    Path("old.csv").write_text("old")
    assert "cannot be written" in sim(bms, LOAD, "--csv", "old.csv", "--can-log", "missing/can.log").err
    assert Path("old.csv").read_text() == "old"


def test_the_example_scenario_tells_its_story(bms):
    summary = bms("sim", ROOT / "examples" / "overheat.toml", "--json").json
    assert [(move["module"], move["state"]) for move in summary["switchings"]] == [(3, "bypassed"), (3, "inserted")]


@pytest.mark.long
def test_the_measured_us06_cycle_drives_the_pack_from_full_to_its_end(bms, measured):
    path = measured / "panasonic-18650pf" / "us06_25C.csv"
    log, scale = np.loadtxt(path, delimiter=",", skiprows=1), 11 / 2.9973
    load = f"[[load]]\nat_s = 8\nprofile = {json.dumps(str(path))}\nscale = {scale}\n"
    # Frames come four times less often, for speed. Errors keep their debounce, and the truth is held to the alert levels.
    timing = {"slowdown": 4, "voltage_debounce_s": 0.0375, "temperature_debounce_s": 0.275, "current_debounce_s": 0.01}
    flags = [f"--set=timing.{key}={value}" for key, value in timing.items()] + ["--csv=run.csv", "--csv-period=0.4"]
    scenario = f'pack = "traction-96"\nduration_s = {log[-1, 0] + 8}\n[initial]\nsoc = 1.0\n{load}'
    result = sim(bms, scenario, "--json", *flags)
    truth, alert = np.genfromtxt("run.csv", delimiter=",", names=True), load_pack("traction-96").limits.alert
    assert alert.cell_min_v < truth["cell_min_v"].min() < truth["cell_max_v"].max() < alert.cell_max_v
    assert -alert.discharge_a < truth["current_a"].min() < truth["current_a"].max() < alert.charge_a
    summary = result.json
    assert (result.status, summary["violations"], summary["connected"]) == (0, [], True)
    assert [event for event in summary["events"] if event["severity"] != "info"] == []
    assert summary["final_soc"] == pytest.approx([log[-1, 4]] * 8, abs=0.015)
    assert summary["soc_error_max"] < 0.03
