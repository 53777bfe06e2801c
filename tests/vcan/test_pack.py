"""A whole pack as real processes on SocketCAN."""

import json
import os
import tempfile
from pathlib import Path

import cantools
import pytest

from battery.errors import RunError
from bms.cli import main
from bms.commands.common.overrides import override_flags
from master.runtime.control_client import ask
from sim.boards.harness import Harness
from sim.scenario import load_scenario
from tests.vcan.processes import Processes
from tests.vcan.tools import Interface, wait_for

PACK = "traction-96"
SCENARIO = f'pack = "{PACK}"\nduration_s = 3600\n[[load]]\ncurrent_a = -40\n'
SETTINGS = {
    "layout.sections": 2,
    "reconfiguration.min_sections": 2,
    "timing.slowdown": int(os.environ.get("BMS_VCAN_SLOWDOWN", 1)),
    "bus.interface": "socketcan",
    "bus.channel": "vcan0",
    "inverter.interface": "socketcan",
    "inverter.channel": "vcan1",
}
FLAGS = override_flags(SETTINGS)


@pytest.fixture
def folder():
    """Short enough for a Unix socket's path."""
    with tempfile.TemporaryDirectory(prefix="bms-test-") as name:
        yield Path(name)


def status(folder):
    try:
        return ask(folder, {"ask": "status"})
    except RunError:
        return {"connected": False}


def decoded(dbc_text, frames):
    """The signals of each frame, by the name of its message. An unknown id or a wrong length raises."""
    database, messages = cantools.database.load_string(dbc_text, "dbc"), {}
    for frame in frames:
        can_id, data = frame.split("#")
        message = database.get_message_by_frame_id(int(can_id, 16))
        messages.setdefault(message.name, []).append(message.decode(bytes.fromhex(data), allow_excess=False))
    return messages


def test_a_pack_connects_opens_when_its_interface_goes_down_and_reconnects_unaided(vcan, folder, capsys):
    assert main(["dbc", PACK, *FLAGS]) == 0
    dbc_text = capsys.readouterr().out
    (scenario := folder / "scenario.toml").write_text(SCENARIO)
    harness = Harness(load_scenario(scenario, SETTINGS).pack, folder)

    with Interface("vcan1") as inverter, vcan.candump(folder / "can.log") as seen, Processes(folder) as processes:

        def until(condition):
            wait_for(lambda: processes.check() or condition(), timeout_s=150, pause_s=0.25)

        inverter.create()
        processes.start("plant", "plant", f"--scenario={scenario}", "--json", *FLAGS)
        for number in (1, 2):
            processes.start(f"node {number}", "module", f"--id={number}", f"--pack={PACK}", *FLAGS)
        until(lambda: harness.plant_seen_s[0] > 0 and harness.node_seen_s.min() > 0)
        processes.start("master", "master", "--connect", f"--state-dir={folder}", f"--pack={PACK}", *FLAGS)
        # The load draws only what the limits on the second channel allow.
        until(lambda: (now := status(folder))["connected"] and (now["current_a"] or 0) < -3)

        vcan.set("down")
        until(lambda: not harness.contacts.any())
        before = len(seen())
        vcan.set("up")
        until(lambda: status(folder)["connected"])

        processes.stop("master")
        summary = json.loads(processes.stop("plant"))
        frames = seen()
        for name in ("master", "node 1", "node 2"):
            assert processes.events(name).count("can_lost") == 1
        assert processes.events("master").count("connected") == 2

    assert summary["violations"] == summary["switchings"] == []
    first, second = decoded(dbc_text, frames[:before]), decoded(dbc_text, frames[before:])
    assert min(signals["current_a"] for signals in first["S1_ShuntCurrent"]) < -3
    for module in ("M01", "M02"):
        for messages in (first, second):
            assert {f"{module}_{name}" for name in ("NodeCommand", "NodeIdentity", "CellTemperatures1")} < set(messages)
            assert messages[f"{module}_NodeStatus"][-1]["switch"] == "inserted"
        assert 3.4 < second[f"{module}_CellVoltages4"][-1]["cell_12_v"] < 4.2
