import math

import numpy as np
import pytest

from battery.config.balancing import Balancing
from dbc.records import NodeCommand
from module_node.balancing import cells_to_balance
from tests.support.runs import command, fault, start

SETTINGS = Balancing()


def with_high_cells(*faults, cells=(4,), **keys):
    run = start(*faults, **keys)
    run.plant.modules.cells.soc[0, list(cells)] += 0.1
    return run


def bled(run, duration_s=1.0):
    """Every cell of module 1 whose bleed switch is on at some time, as a mask."""
    mask, end_s = 0, run.time_s + duration_s
    while run.time_s < end_s:
        mask |= int(run.until(run.time_s + 0.02).harness.bleed[0])
    return mask


@pytest.mark.parametrize(
    ("cells_v", "lowest_v", "board_c", "mask"),
    [
        ([3.70, 3.729, 3.731], 3.70, 25, 0b100),
        ([2.80, 2.99, 3.01], 2.80, 25, 0b100),
        ([3.70, 3.80, 3.80], 3.70, 61, 0),
        ([3.70, 3.80, 3.80], 3.70, math.nan, 0),
        ([3.70, math.nan, 3.80], 3.70, 25, 0),
        ([3.70, 3.80, 3.80], math.nan, 25, 0),
        ([4.0 + n / 1000 for n in range(12)], 3.7, 25, 0b111111000000),
    ],
    ids=["gap", "floor", "hot board", "unknown board", "unknown cell", "no target", "heat limit"],
)
def test_which_cells_are_bled(cells_v, lowest_v, board_c, mask):
    assert cells_to_balance(np.array(cells_v), board_c, NodeCommand(None, lowest_v, 0, False), SETTINGS) == mask


def test_only_the_high_cell_is_bled_and_its_readings_are_undisturbed():
    run = with_high_cells(set={"balancing.bleed_ohm": 2, "balancing.max_heat_w": 10}).until(2)
    assert bled(run) == 1 << 4
    for _ in range(20):
        run.until(run.time_s + 0.06)
        assert run.master.readings.cells_v[0] == pytest.approx(run.plant.modules.cells_v[0], abs=0.004)


def test_bleeding_stops_under_load():
    assert bled(with_high_cells(current_a=-40).until(3)) == 0


def test_a_node_that_loses_the_master_stops_bleeding():
    run = with_high_cells(fault("master_silent", 3)).until(2)
    assert bled(run) != 0
    assert bled(run.until(3.7)) == 0


def test_one_collapsed_reading_does_not_drain_the_other_cells():
    run = start(fault("cell_voltage", 2, module=2, cell=1, value=2.0), reconfiguration=False).until(1.9)
    assert bled(run, 3) == 0


@pytest.mark.long
def test_the_soc_counts_bleed_current_and_time_spent_bypassed():
    settings = {
        "timing.slowdown": 20,
        "estimation.method": "counting",
        "balancing.bleed_ohm": 8,
        "simulation.capacity_spread": 0,
        "limits.accuracy.current_a": 0,
    }
    load = [{"at_s": 900, "current_a": -10}]
    run = with_high_cells(set=settings, load=load, command=[command("bypass", 800, 2)]).until(60)
    true_before, believed_before = run.plant.modules.cells.soc, run.master.tracker.soc.copy()
    run.until(1800)
    true_change = run.plant.modules.cells.soc - true_before
    assert true_change[0, 4] - true_change[0, 3] < -0.005
    assert true_change[1].max() == pytest.approx(0, abs=1e-4)
    assert true_change[2].max() < -0.2
    assert run.master.tracker.soc - believed_before == pytest.approx(true_change, abs=0.003)
