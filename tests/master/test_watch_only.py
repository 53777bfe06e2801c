"""Watch-only masters and nodes, and the alarm output."""

import pytest
from rich.console import Console

from bms.views.status import status_view
from dbc.records import SwitchState
from master.core import Master
from master.cycle import run_step
from master.hardware import Contacts
from master.snapshot import snapshot
from master.watch_only import Undriven, WatchOnlyMaster
from module_node.watch_only import WatchOnlyNode
from sim.boards.master import SimulatedBoard
from tests.support.runs import command, fault, hot, start

SMALL = {"layout.sections": 3, "reconfiguration.min_sections": 2}


@pytest.mark.parametrize("wired", [True, False], ids=["to the contactors", "to nothing"])
def test_a_watcher_beside_a_working_master_sends_nothing_and_raises_only_true_faults(wired):
    heard, names = [], []
    run = start(
        hot(3, 7),
        current_a=-40,
        set=SMALL,
        command=[command("bypass", 3, 2), command("insert", 5, 2)],
        tap=lambda channel, _, frame: channel == "pack" and heard.append(frame),
    )
    watcher = WatchOnlyMaster(run.scenario.pack, 0)
    board = Undriven(SimulatedBoard(run.harness, lambda: run.time_s))
    for step in range(1, 501):
        run.until(step / 50)
        if wired:
            outputs = run_step(watcher, board, run.time_s, heard)
        else:
            outputs = watcher.step(run.time_s, heard, [Contacts()])
        heard.clear()
        assert outputs.pack_frames == outputs.inverter_frames == []
        names += [event.name for event in outputs.events if event.severity != "info"]
    assert "cell_overtemperature" in names
    assert set(names) == {event.name for event in run.events if event.severity != "info" and event.source != "node"}
    assert run["connected"]
    status = snapshot(watcher)
    assert [module["switch"] for module in status["modules"]] == run["modules"] == ["inserted", "inserted", "bypassed"]
    assert status["soc"] == pytest.approx(snapshot(run.master)["soc"], abs=0.01)
    (console := Console(record=True, width=120)).print(status_view(status))
    assert "watching only" in console.export_text()


def watched(*faults, master, **keys):
    run = start(*faults, **keys)
    run.master = master(run.scenario.pack, 0)
    for station in run.stations:
        station.node = WatchOnlyNode(run.scenario.pack, station.number, station.first_step / 50)
    return run


def test_a_pack_that_is_only_watched_raises_no_fault_and_latches_none():
    run = watched(fault("emergency_stop", 12, until_s=12.5), master=WatchOnlyMaster, set=SMALL)
    assert run.until(11.9).trouble == set()
    assert run.named("nodes_discovered")
    assert run.until(20).trouble == {"emergency_stop"}
    assert run.master.faults.active == []


def test_a_watching_node_obeys_no_command_and_does_not_act_on_its_own_trip():
    overrides = SMALL | {"climate.fan": True}
    run = watched(hot(1, 0), fault("cell_voltage", module=2, cell=1, value=4.1), master=Master, set=overrides)
    for step in range(1, 200):
        harness = run.until(step / 50).harness
        assert (set(harness.gates), harness.bleed.any(), harness.auxiliaries.any()) == ({SwitchState.INSERTED}, 0, 0)
    assert "local_overtemperature" in run.trouble
    assert "local_switch_failed" not in run.trouble


def test_the_alarm_sounds_for_5_s_at_an_alert_and_while_an_error_stands():
    run = start(fault("supply_voltage", 1, value=10.5), fault("emergency_stop", 8), set=SMALL)
    on = [run.until(time_s)._master_board.alarm_is_on for time_s in (1.9, 2.1, 6.9, 7.1, 8.1, 14)]
    assert on == [False, True, True, False, True, True]
