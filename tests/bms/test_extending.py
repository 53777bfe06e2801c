"""docs/extending.md: the example plug-in once it is installed, and the example fault."""

import json
import os
import re
import textwrap
from pathlib import Path

import cantools
import numpy as np
import pytest

from battery.errors import RunError
from bms import load_pack
from bms.commands.common.overrides import override_flags
from bms.extending import CanProtocol
from dbc.inverters import encode
from master.faults import table
from master.faults.table import cells
from master.snapshot import snapshot
from module_node.drivers.monitor import check_monitor, open_monitor
from tests.conftest import ROOT
from tests.support import plugin
from tests.support.fault_cases import SMALL
from tests.support.runs import hot, simulate

EXAMPLE = {"inverter.protocol": "example"}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return plugin.install(tmp_path_factory.mktemp("plugin"))


@pytest.fixture
def installed(site, monkeypatch):
    monkeypatch.syspath_prepend(site)


def offer(monkeypatch, folder, group, target):
    """As a package would that has only this entry point."""
    (info := folder / "other-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: other\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[modular_bms.{group}]\n{target}\n")
    monkeypatch.syspath_prepend(folder)


def test_a_plugins_protocol_drives_the_load_and_another_tool_reads_its_frames(installed, bms):
    settings, frames = SMALL | EXAMPLE | {"inverter.settings.reserve_soc": 0.2}, []
    run = simulate(6, current_a=-150, set=settings, tap=lambda channel, _, frame: frames.append((channel, frame)))
    assert (run.trouble, run.current_a) == (set(), pytest.approx(-88, abs=1))

    database = cantools.database.load_string(bms("dbc", "home-16", "--channel=inverter", *override_flags(EXAMPLE)).out)
    latest = {f.id: database.decode_message(f.id, f.data) for channel, f in frames if channel == "inverter"}
    assert latest[0x301] == {
        "soc_percent": pytest.approx(50, abs=2),
        "current_a": pytest.approx(88, abs=1),
        "alarm": 0,
    }


def test_a_plugins_monitor_reads_its_module_and_what_is_old_is_unknown(installed, tmp_path):
    pack = load_pack(
        "traction-96", plugin.PACK | {"node_board.monitor.settings": {"folder": str(tmp_path), "max_age_s": 5}}
    )
    monitor, path = open_monitor(pack, module=2), tmp_path / "module-2.json"
    path.write_text(json.dumps({"cells_v": [3.7] * 12, "cells_c": [21] * 12}))
    assert (monitor.voltages().tolist(), [check.fix for check in check_monitor(pack, 2)]) == (
        [3.7] * 12,
        [None, None, None],
    )
    os.utime(path, (0, 0))
    assert str(monitor.voltages().max()) == "nan"
    assert [bool(check.fix) for check in check_monitor(pack, 2)] == [True, True, False]


def test_a_monitor_that_leaves_a_cell_out_stops_its_node(installed, monkeypatch):
    monkeypatch.setattr("bms_example.monitor.JsonFile.voltages", lambda _: [3.7] * 11)
    monitor = open_monitor(load_pack("traction-96", plugin.PACK | {"node_board.monitor.settings.folder": "."}))
    with pytest.raises(RunError, match="json_file gave 11 voltages, but a module has 12 cells"):
        monitor.voltages()


MONITOR = plugin.PACK | {"node_board.monitor.settings.folder": "."}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"inverter.protocol": "exampel"}, "inverter.protocol is 'exampel', which is not known. Did you mean example?"),
        (EXAMPLE | {"inverter.settings.reserve_soc": 20}, "inverter.settings.reserve_soc is 20, but it is a share"),
        (
            EXAMPLE | {"inverter.settings.reserve": 0.1},
            "settings.reserve is not a known key. Did you mean reserve_soc?",
        ),
        ({"inverter.settings.reserve_soc": 0.1}, "inverter.settings cannot be given: vehicle has none"),
        (plugin.PACK, "node_board.monitor.settings.folder is missing"),
        (MONITOR | {"node_board.monitor.speed_hz": 500_000}, "monitor.speed_hz applies only to an LTC68xx"),
        (MONITOR | {"balancing.method": "voltage"}, "chip is 'json_file', which cannot balance"),
        (MONITOR | {"simulation.monitor": "emulated"}, "there is no emulator of json_file"),
    ],
)
def test_a_plugins_keys_are_checked_like_any_other(installed, bms, settings, message):
    result = bms("check", "traction-96", *override_flags(settings))
    assert (result.status, message in result.err) == (2, True), result.err


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ("mine = no_such_module:Mine", "cannot be loaded: ModuleNotFoundError"),
        ("mine = json:loads", "json:loads is not a subclass of"),
        ("mine = bms.extending:CanProtocol", "which fails: AttributeError"),
        ("example = other:Example", "which two plug-ins offer"),
    ],
)
def test_a_broken_plugin_is_named_and_harms_no_pack_that_does_not_use_it(installed, bms, monkeypatch, target, message):
    offer(monkeypatch, Path.cwd(), "inverters", target)
    result = bms("check", "home-16", "--set", f"inverter.protocol={target.split()[0]}")
    assert (result.status, message in result.err) == (2, True), result.err
    assert bms("check", "home-16").status == 0


def test_a_plugin_cannot_replace_a_built_in_protocol(bms, monkeypatch):
    offer(monkeypatch, Path.cwd(), "inverters", "pylontech = no_such_module:Mine")
    assert bms("check", "home-16", "--set=inverter.protocol=pylontech").status == 0


def test_the_example_fault_needs_nothing_but_its_lines_in_the_table(monkeypatch):
    lines = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "extending.md").read_text(), re.DOTALL)[-1]
    names = dict(vars(cells))
    exec("def added(pack):\n" + textwrap.indent(lines, "    "), names)
    monkeypatch.setattr(table, "_PARTS", (*table._PARTS, names["added"]))
    run = simulate(64, hot(2, 1, 42), set=SMALL)
    (shown,) = snapshot(run.master)["faults"]
    assert (shown["label"], shown["detection"]) == ("Cell warm for a long time", "A cell is above 40 °C")
    assert (shown["module"], shown["cell"], shown["time_s"]) == (2, 2, pytest.approx(62, abs=1))


LIMITS = {"charge_v": 50, "charge_a": 1, "discharge_a": 1}


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("periodic", lambda *_: {"Limit": LIMITS}, "sends Limit, which is no message of example.dbc"),
        ("periodic", lambda *_: {"Limits": LIMITS | {"charge_A": 1}}, "gives charge_A, which is no signal of Limits"),
        ("periodic", lambda *_: {"Limits": {"charge_v": 50}}, "gives no value for charge_a of Limits"),
        ("periodic", lambda _, report: {"Limits": LIMITS | {"charge_v": int(report.soc)}}, "cannot convert float NaN"),
        ("periodic", CanProtocol.periodic, "would send nothing"),
        ("period_s", 1000, "period_s is 1000"),
        ("heartbeat", "Query", "lacks its heartbeat"),
    ],
)
def test_a_slip_in_a_protocol_is_found_by_the_check(installed, bms, monkeypatch, name, value, message):
    monkeypatch.setattr(f"bms_example.inverter.ExampleProtocol.{name}", value)
    result = bms("check", "home-16", *override_flags(EXAMPLE))
    assert (result.status, message in result.err) == (2, True), result.err


def test_a_protocol_may_use_floats_coarse_limits_and_numpys_types_and_none_is_unknown(installed):
    text = """BO_ 1 M: 8 BMSC
 SG_ soc : 0|32@1- (1,0) [0|1] "" X
 SG_ charge_a : 32|8@1+ (2,0) [0|500] "A" X
 SG_ discharge_a : 40|8@1+ (2,-500) [-500|0] "A" X
 SG_ alarm : 48|1@1+ (1,0) [0|1] "" X
SIG_VALTYPE_ 1 soc : 1;
"""
    (message,) = cantools.database.load_string(f'VERSION ""\n{text}').messages
    _, data, _ = encode(message, {"soc": 0.45, "charge_a": 51.2, "discharge_a": -51.2, "alarm": np.True_})
    assert message.decode(data) == {"soc": pytest.approx(0.45), "charge_a": 50, "discharge_a": -50, "alarm": 1}
    assert load_pack("home-16", EXAMPLE).inverter.new_protocol().frames({"Limits": LIMITS | {"charge_v": None}}) == []


def test_a_monitors_masked_reading_is_unknown_and_the_doctor_objects_to_millivolts(installed, monkeypatch):
    readings = np.ma.masked_array([3300.0] * 12, [True] + [False] * 11)
    monkeypatch.setattr("bms_example.monitor.JsonFile.voltages", lambda _: readings)
    pack = load_pack("traction-96", MONITOR)
    assert np.isnan(open_monitor(pack).voltages()).tolist() == [True] + [False] * 11
    readings.mask = False
    assert "volts" in check_monitor(pack)[0].fix
