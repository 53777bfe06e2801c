import math

import numpy as np
import pytest

from battery.config.loading import load_pack
from master.core import Master
from master.snapshot import snapshot
from module_node.core import Node
from tests.support.runs import fault, hot, simulate, start


def test_nothing_is_valid_and_no_fault_is_raised_until_a_late_node_has_reported():
    run = start(fault("node_silent", 0, until_s=5, module=8)).until(4.9)
    status = snapshot(run.master)
    assert (status["soc"], status["connected"], status["faults"]) == (None, False, [])
    assert status["modules"][7]["cells_v"] == [None] * 12
    assert status["limits"]["charge_a"] == status["limits"]["discharge_a"] == 0
    assert run.until(8)["connected"]
    assert run.trouble == set()


def test_a_node_that_never_appears_is_named_and_the_contactors_stay_open():
    run = simulate(11, fault("node_silent", module=6))
    assert [event.module for event in run.named("node_missing")] == [6]
    assert run.named("precharge_started") == []


def test_a_master_that_restarts_while_a_module_is_missing_keeps_the_contactors_open():
    run = start(fault("node_silent", 3, module=2)).until(4)
    run.master = Master(run.scenario.pack, run.time_s)
    run.master.connect_wanted = True
    assert len(run.until(8).named("precharge_started")) == 1
    assert not run["connected"]


def test_a_silent_nodes_values_become_unknown_and_the_limits_go_to_zero():
    status = snapshot(simulate(3.7, fault("node_silent", 3, module=2), current_a=-40).master)
    assert status["modules"][1]["cells_v"] == status["modules"][1]["cells_c"] == [None] * 12
    assert status["modules"][1]["switch"] is None
    assert None not in status["modules"][0]["cells_v"]
    assert status["limits"]["charge_a"] == status["limits"]["discharge_a"] == 0


def test_a_silent_shunts_current_is_unknown_not_zero():
    assert snapshot(simulate(3.5, fault("sensor_silent", 3), current_a=-40).master)["current_a"] is None


@pytest.mark.parametrize(
    "cause", [{"kind": "node_silent", "module": 4}, {"kind": "sensor_silent"}, {"kind": "master_silent"}]
)
def test_the_pack_reconnects_through_a_precharge_when_a_silence_ends(cause):
    run = simulate(14, cause | {"at_s": 3, "until_s": 5}, current_a=-40)
    assert run.opened_s <= 3.6
    assert len(run.named("precharge_started")) == 2
    assert run.current_a == pytest.approx(-40, abs=0.1)
    assert run.moves == []


def test_without_a_master_nodes_hold_their_switches_and_still_protect_their_cells():
    run = simulate(8, fault("master_silent", 3), hot(3, 5), current_a=-40)
    assert run.moves == [(3, "bypassed")]
    assert len(run.named("master_silent")) == 8


def test_without_a_master_a_sections_first_node_bypasses_it_for_another_of_its_modules():
    layout = {"layout.sections": 4, "layout.modules_per_section": 2, "reconfiguration.min_sections": 3}
    assert simulate(6, fault("master_silent"), hot(4, 3), set=layout).moves == [(3, "bypassed"), (4, "bypassed")]


def test_a_node_with_other_settings_keeps_the_pack_from_connecting():
    run = start()
    station = run.stations[4]
    station.node = Node(load_pack("traction-96", {"limits.error.cell_max_v": 4.4}), 5, 0.0)
    assert [event.module for event in run.until(3).named("node_mismatch")] == [5]
    assert not run["connected"]


def test_a_cell_that_cannot_be_read_is_bypassed_rather_than_left_unprotected():
    run = start(current_a=-40, obey=False).until(3)
    monitor = run.stations[1].board.monitor
    monitor.voltages = lambda read=monitor.voltages: np.where(np.arange(12) == 6, math.nan, read())
    assert run.until(3.5).moves == [(2, "bypassed")]
    assert [(event.module, event.cell) for event in run.named("reading_missing")] == [(2, 7)]
    assert run.until(5)["connected"]
