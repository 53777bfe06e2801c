"""Faults in simulated field logs. `benchmarks/health_findings.py` does the same for many more packs."""

from functools import cache

import numpy as np
import pytest

from master.health import tridiagonal
from tests.support.field_logs import DAY_S, Faults, examined, field_log, found_in

FAULTS = Faults(
    leak_per_day={3: 0.001},
    capacity_lost={6: 0.05},
    resistance_added={9: 0.8},
    soc_offset={12: -0.06, 15: 0.06},
    bias_v={18: -0.03},
    noise_v={21: 0.01},
    stuck=(24,),
    missing=(27,),
)


@cache
def sound(days=6, cells=12):
    return field_log(0, days=days, cells=cells)


def with_cell(log, cell, change):
    cells_v = log.cells_v.copy()
    cells_v[:, cell - 1] = change(cells_v[:, cell - 1])
    return log._replace(cells_v=cells_v)


def part(log, rows):
    return log._replace(**{name: getattr(log, name)[rows] for name in log._fields[:4]})


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in (1, 3))])
def test_each_fault_gets_its_own_name_in_time_and_no_other_cell_is_named(seed):
    log = field_log(seed, days=25, cells=48, faults=FAULTS)
    assessed = examined(log)
    found = found_in(assessed)
    assert list(found)[:3] == [(3, "self_discharge"), (6, "low_capacity"), (9, "high_resistance")]
    assert {place: finding["detail"] for place, finding in found.items() if place[1] == "sensor"} == {
        (18, "sensor"): "offset",
        (21, "sensor"): "noisy",
        (24, "sensor"): "stuck",
        (27, "sensor"): "missing",
    }
    assert sorted(list(found)[7:]) == [(12, "low_soc"), (15, "high_soc")]
    assert found[3, "self_discharge"]["size"] == pytest.approx(0.001, rel=0.25)
    assert found[6, "low_capacity"]["size"] == pytest.approx(0.05, abs=0.01)
    assert np.interp(found[6, "low_capacity"]["since_s"], log.time_s, log.cycles) < 10
    assert found[18, "sensor"]["size"] == pytest.approx(-0.03, abs=0.006)
    assert abs(assessed["capacity_ah"] - log.capacity_ah) < 3 * assessed["capacity_std_ah"] < 0.25 * log.capacity_ah
    assert (assessed["level"], assessed["chemistry"], assessed["cannot_tell"]) == ("act", "nmc", [])


@pytest.mark.long
@pytest.mark.parametrize(("seed", "chemistry"), [(0, "nmc"), (1, "nmc"), (2, "nmc"), (0, "lfp"), (1, "lfp")])
def test_a_sound_pack_never_gets_a_finding(seed, chemistry):
    assessed = examined(field_log(seed, chemistry, days=30, cells=48), rows_at_once=400)
    assert (assessed["ever"], assessed["level"], assessed["chemistry"]) == (set(), "good", chemistry)


@pytest.mark.long
def test_on_lfp_a_wrong_reading_a_bad_joint_and_a_small_cell_are_told_apart():
    faults = Faults(bias_v={2: 0.03}, resistance_added={5: 1.0}, capacity_lost={8: 0.12})
    log = field_log(1, "lfp", days=25, cells=16, faults=faults)
    assessed = examined(log)
    assert list(found_in(assessed)) == [(8, "low_capacity"), (5, "high_resistance"), (2, "sensor")]
    assert assessed["capacity_ah"] == pytest.approx(log.capacity_ah, rel=0.06)


def test_lfp_that_stays_on_its_plateau_is_given_no_capacity():
    log = field_log(1, "lfp", days=6, cells=8)
    median_v = np.median(log.cells_v, axis=1)
    assessed = examined(part(log, (median_v > 3.26) & (median_v < 3.34)), nameplate_ah=log.capacity_ah)
    assert (assessed["capacity_ah"], assessed["soh"], assessed["findings"]) == (None, None, [])
    assert any(text.startswith("The capacity") for text in assessed["cannot_tell"])


@pytest.mark.long
def test_a_finding_dates_from_when_the_log_up_to_then_shows_it_however_the_log_is_cut_into_blocks():
    log = field_log(0, days=10, cells=12, faults=Faults(leak_per_day={4: 0.004}))
    whole = examined(log)
    (finding,) = whole["findings"]
    assert examined(log, rows_at_once=37) | {"ever": None} == whole | {"ever": None}
    assert 2 * DAY_S < finding["since_s"] < 8 * DAY_S
    assert (4, "self_discharge") in found_in(examined(part(log, log.time_s <= finding["since_s"])))
    assert (4, "self_discharge") not in found_in(examined(part(log, log.time_s < DAY_S)))


@pytest.mark.long
def test_a_reading_that_goes_wrong_midway_is_not_left_standing_as_a_leak():
    log = field_log(0, days=14, cells=12, faults=Faults(bias_v={4: -0.04}, from_day=6))
    (finding,) = examined(log)["findings"]
    assert (finding["cell"], finding["kind"], finding["since_s"] > 6 * DAY_S) == (4, "sensor", True)


def test_a_high_cell_that_a_balancer_brings_down_is_no_leak_and_its_finding_is_withdrawn():
    log = field_log(0, days=12, cells=12, faults=Faults(soc_offset={4: 0.065}, leak_per_day={4: 0.0055}))
    assessed = examined(log, rows_at_once=300)
    assert (assessed["ever"], assessed["findings"]) == ({(4, "high_soc")}, [])


def test_cells_that_are_logged_in_turn_are_still_compared():
    log = field_log(0, days=6, cells=12, faults=Faults(soc_offset={4: -0.08}), row_s=10)
    in_turn = np.arange(len(log.time_s))[:, None] % 3 == np.arange(12) // 4
    assert list(found_in(examined(log._replace(cells_v=np.where(in_turn, log.cells_v, np.nan))))) == [(4, "low_soc")]


def test_a_row_every_five_minutes_will_do():
    log = field_log(0, days=12, cells=12, faults=Faults(capacity_lost={4: 0.12}), row_s=300)
    assert list(found_in(examined(log))) == [(4, "low_capacity")]


@pytest.mark.long
def test_marks_in_the_current_and_rare_spikes_change_nothing():
    log, random = sound(), np.random.default_rng(0)
    spiky = with_cell(log, 3, lambda volts: volts + 0.5 * (random.random(len(volts)) < 0.001))
    marked = spiky._replace(current_a=np.where(random.random(len(log.time_s)) < 0.002, 6553.5, log.current_a))
    assessed = examined(marked)
    assert (assessed["ever"], assessed["capacity_ah"]) == (set(), pytest.approx(examined(log)["capacity_ah"], rel=0.04))


@pytest.mark.parametrize("rows", [1, 2, 15])
def test_a_few_rows_get_no_verdict(rows):
    assessed = examined(part(sound(), slice(rows)))
    assert (assessed["level"], assessed["findings"], assessed["capacity_ah"]) == ("unknown", [], None)


def test_two_cells_are_not_compared_but_get_their_capacity():
    log = sound()
    assessed = examined(with_cell(log, 1, lambda volts: volts - 0.1)._replace(cells_v=log.cells_v[:, :2]))
    assert (assessed["level"], assessed["findings"]) == ("unknown", [])
    assert assessed["capacity_ah"] == pytest.approx(log.capacity_ah, rel=0.15)


@pytest.mark.parametrize("size", [1, 49, 50, 333])
def test_the_tridiagonal_solver_agrees_with_a_dense_one(size):
    random = np.random.default_rng(size)
    diagonal, beside, right = 2 + random.random(size), -random.random(size - 1), random.normal(size=(size, 3))
    dense = np.diag(diagonal) + np.diag(beside, 1) + np.diag(beside, -1)
    assert tridiagonal.solve(diagonal, beside, right) == pytest.approx(np.linalg.solve(dense, right))
