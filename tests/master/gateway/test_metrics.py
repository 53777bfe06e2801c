import time
from functools import cache

import pytest
from prometheus_client.parser import text_string_to_metric_families

from master.gateway.metrics import render
from master.gateway.source import Source
from master.snapshot import snapshot
from tests.conftest import ROOT
from tests.support.runs import fault, hot, simulate


@cache
def overheated():
    return snapshot(simulate(3, hot(2, 1), current_a=-20).master)


def scrape(status, age_s=-1e6):
    """By default it was heard in the future, so that a starved test cannot see it go stale."""
    source = Source(ROOT)
    source.last_status, source._heard_s = status, time.monotonic() - age_s
    body, _ = render(source)
    samples = [sample for family in text_string_to_metric_families(body.decode()) for sample in family.samples]
    values = {(name, *(labels[key] for key in sorted(labels))): value for name, labels, value, *_ in samples}
    assert len(values) == len(samples)
    return values


def test_values_are_in_base_units_under_their_place():
    status = overheated()
    values, module = scrape(status), status["modules"][3]
    assert values["bms_up",] == 1
    assert values["bms_pack_current_amperes",] == status["current_a"]
    assert values["bms_pack_available_energy_joules",] == status["available_wh"] * 3600
    assert values["bms_cell_voltage_volts", "7", "4", "1"] == module["cells_v"][6]
    assert values["bms_cell_capacity_coulombs", "7", "4", "1"] == pytest.approx(module["cells_capacity_ah"][6] * 3600)
    assert values["bms_fault_active", "2", "2", "cell_overtemperature", "error", "1"] == 1
    assert values["bms_module_switch_state", "4", "inserted", "1"] == 1


def test_a_silent_module_has_no_readings():
    values = scrape(snapshot(simulate(1, fault("node_silent", module=2), pack="home-16").master))
    assert values["bms_module_up", "2", "1"] == 0
    assert {key[2] for key in values if key[0] in ("bms_cell_voltage_volts", "bms_cell_balancing")} == {"1"}


def test_a_stale_status_leaves_only_up():
    assert scrape(overheated(), age_s=10) == {("bms_up",): 0}


def test_a_pack_name_stays_a_label():
    name = 'a"} 1\nbms_up 0'
    assert scrape(overheated() | {"pack": name})["bms_pack_info", name] == 1


def test_every_metric_is_documented():
    page = (ROOT / "docs/history.md").read_text()
    assert {name for name, *_ in scrape(overheated()) if f"`{name}`" not in page} == set()
