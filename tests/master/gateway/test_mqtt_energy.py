"""What Home Assistant's Energy dashboard makes of the totals."""

import random
from itertools import pairwise

import pytest

from master.gateway.mqtt.energy import FILE_NAME, EnergyMeter


def status(charged_wh, discharged_wh=0.0):
    return {"charged_wh": charged_wh, "discharged_wh": discharged_wh, "watch_only": False}


def shown(meter, charged_wh):
    meter.count(status(charged_wh))
    meter.save()
    return meter.totals(status(charged_wh))["energy_in_wh"]


def booked(values):
    """Each step that Home Assistant books for a `total_increasing` sensor. It passes over unknown values."""
    known = [value for value in values if value is not None]
    return [after if after < 0.9 * before else after - before for before, after in pairwise(known)]


@pytest.mark.parametrize("back_wh", [5950, 5100, 0])
def test_a_master_that_comes_back_lower_adds_only_what_flows_afterwards(tmp_path, back_wh):
    meter = EnergyMeter(tmp_path)
    assert [shown(meter, wh) for wh in (5000, 6000, back_wh, back_wh + 30)] == [0, 1000, 1000, 1030]


def test_a_restarted_gateway_adds_what_flowed_while_it_was_away(tmp_path):
    assert [shown(EnergyMeter(tmp_path), wh) for wh in (5000, 5010, 7000)] == [0, 10, 2000]


def test_a_spell_with_a_master_that_only_watches_books_no_jump(tmp_path):
    meter = EnergyMeter(tmp_path)
    for counters in (status(5000), status(0) | {"watch_only": True}, status(7) | {"watch_only": True}, status(5000)):
        meter.count(counters)
    assert shown(meter, 5010) == 17


def test_in_and_out_are_counted_apart(tmp_path):
    meter = EnergyMeter(tmp_path)
    for counters in (status(10, 20), status(13, 27)):
        meter.count(counters)
    meter.save()
    assert meter.totals(counters) == {"energy_in_wh": 3, "energy_out_wh": 7}


@pytest.mark.parametrize("text", ["", '{"version":1,"char', '{"version":2}'])
def test_a_damaged_file_begins_at_zero_and_books_nothing_twice(tmp_path, text):
    before = [shown(EnergyMeter(tmp_path), wh) for wh in (5000, 6000)]
    (tmp_path / FILE_NAME).write_text(text)
    assert booked(before + [shown(EnergyMeter(tmp_path), wh) for wh in (6000, 6030)]) == [1000, 0, 30]


def test_totals_are_unknown_without_the_masters_counters_or_a_disk_and_then_catch_up(tmp_path):
    meter = EnergyMeter(tmp_path)
    assert shown(meter, 100) == 0
    for uncounted in (None, status(None, None)):
        meter.count(uncounted)
        assert meter.totals(uncounted) == {"energy_in_wh": None, "energy_out_wh": None}
    (obstacle := (tmp_path / FILE_NAME).with_suffix(".part")).mkdir()
    assert shown(meter, 110) is None
    obstacle.rmdir()
    assert shown(meter, 120) == 20


@pytest.mark.parametrize("seed", range(5))
def test_no_order_of_kills_books_negative_energy_or_more_than_has_flowed(tmp_path, seed):
    rng, meter = random.Random(seed), EnergyMeter(tmp_path)
    flowed_wh = master_wh = master_saved_wh = 0
    values = [shown(meter, 0)]
    for _ in range(300):
        step_wh = rng.randrange(10)
        flowed_wh, master_wh = flowed_wh + step_wh, master_wh + step_wh
        if rng.random() < 0.2:
            master_saved_wh = master_wh
        if rng.random() < 0.01:  # the master's state file is lost
            master_wh = master_saved_wh = 0
        if rng.random() < 0.05:  # the master is killed
            master_wh = master_saved_wh
        if rng.random() < 0.05:  # the gateway is killed
            meter = EnergyMeter(tmp_path)
        heard = status(master_wh) if rng.random() < 0.9 else None
        meter.count(heard)
        if rng.random() < 0.2:
            meter.save()
        values.append(meter.totals(heard)["energy_in_wh"])
        assert sum(booked(values)) <= flowed_wh
    assert min(booked(values)) >= 0
    assert sum(booked(values)) > flowed_wh / 2
