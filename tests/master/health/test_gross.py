"""Faults that are too large or too new for the fit, and sound packs that could pass for them."""

from functools import cache

import numpy as np
import pytest

from bms import health
from bms.cli import main
from tests.support.field_logs import DAY_S, Faults, examined, field_log, found_in, write_csv

pytestmark = pytest.mark.long


@cache
def sound(chemistry):
    return field_log(0, chemistry, days=9, cells=12)


def with_cell_3(log, volts):
    cells_v = log.cells_v.copy()
    cells_v[:, 2] = np.where((cells_v[:, 2] > 1) & (cells_v[:, 2] < 5), volts, cells_v[:, 2])
    return log._replace(cells_v=cells_v)


def details(assessed):
    return [(*place, finding["detail"]) for place, finding in found_in(assessed).items()]


def sinking(log, by_v):
    return with_cell_3(
        log, log.cells_v[:, 2] - by_v * np.linspace(1 - len(log.time_s) / 40, 1, len(log.time_s)).clip(0)
    )


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_a_dead_cell_is_never_sound_or_a_matter_of_balancing(chemistry):
    log = sound(chemistry)
    assessed = examined(with_cell_3(log, 1.5 + 0.001 * log.current_a))
    assert details(assessed) == [(3, "self_discharge", "collapsed")]
    assert (assessed["level"], assessed["advice"][:19]) == ("act", "Stop using the pack")


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_a_cell_that_sinks_in_the_last_twenty_minutes_is_named(chemistry):
    assert details(examined(sinking(sound(chemistry), 0.4))) == [(3, "self_discharge", "fallen")]


def test_a_cell_that_sinks_out_of_the_range_of_readings_is_named():
    log = sound("nmc")
    is_late = np.arange(len(log.time_s)) > len(log.time_s) - 40
    assert details(examined(with_cell_3(log, np.where(is_late, 0.2, log.cells_v[:, 2])))) == [(3, "sensor", "lost")]


def test_a_cell_that_runs_away_upwards_is_named():
    log = sound("lfp")
    assert details(examined(sinking(log, -0.9))) == [(3, "sensor", "overcharged")]


def test_a_fall_that_the_next_cell_mirrors_is_put_down_to_their_sense_wire():
    log = sinking(sound("nmc"), 0.3)
    log.cells_v[:, 3] += sound("nmc").cells_v[:, 2] - log.cells_v[:, 2]
    assert details(examined(log)) == [(3, "sensor", "shared_wire")]


def test_two_rows_of_a_glitch_at_the_end_of_a_trip_are_no_finding():
    log = sound("nmc")
    for end in np.flatnonzero(np.diff(log.time_s) > 600)[-4:]:
        volts = log.cells_v[:, 2].copy()
        volts[end - 1 : end + 1] = 1.0
        assert details(examined(with_cell_3(log, volts))) == []


def test_a_joint_that_went_bad_lately_is_not_outweighed_by_the_days_before():
    log = field_log(0, days=20, cells=12, faults=Faults(resistance_added={3: 3.0}, from_day=17))
    assert list(found_in(examined(log))) == [(3, "high_resistance")]


def test_an_lfp_cell_so_small_that_it_keeps_the_others_on_the_plateau_is_named():
    log = field_log(1, "lfp", days=10, cells=12, faults=Faults(capacity_lost={3: 0.4}))
    assessed = examined(log)
    assert ({cell for cell, _ in found_in(assessed)}, assessed["level"]) == ({3}, "act")


def test_a_reading_that_flickers_between_two_coarse_steps_is_not_noisy():
    log = sound("nmc")
    resting_v = np.r_[3.905, np.full(11, 3.9)] + np.random.default_rng(0).normal(0, 0.0006, log.cells_v.shape)
    assessed = examined(log._replace(cells_v=resting_v.round(2), current_a=0 * log.current_a))
    assert (assessed["findings"], assessed["level"]) == ([], "unknown")


def test_a_pack_that_is_overcharged_as_a_whole_gets_a_warning():
    log = sound("nmc")
    assert "overcharged" in examined(log._replace(cells_v=log.cells_v * 1.1))["warnings"][0]


def test_the_days_before_a_repair_can_be_left_out(tmp_path):
    faults = Faults(soc_offset={3: -0.12}, from_day=8)
    path = write_csv(field_log(0, days=14, cells=12, faults=faults), tmp_path / "log.csv")
    before, after = (health(path, sign="discharge-positive", from_day=day) for day in (1, 10))
    assert (list(found_in(before)), list(found_in(after))) == ([(3, "self_discharge")], [(3, "low_soc")])
    assert after["findings"][0]["since_s"] > 9 * DAY_S


def test_a_sudden_fall_is_drawn(tmp_path, capsys):
    path = write_csv(sinking(sound("nmc"), 0.4), tmp_path / "log.csv")
    assert main(["health", str(path), "--report", str(tmp_path / "report.html")]) == 0
    assert capsys.readouterr().out.startswith("Cell 3 has suddenly fallen.")
    assert "last reading" in (tmp_path / "report.html").read_text()
