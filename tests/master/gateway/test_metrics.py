import time
from functools import cache

import pytest
from prometheus_client.parser import text_string_to_metric_families

from master.gateway.metrics import render
from master.gateway.source import Source
from master.gateway.status import completed
from master.snapshot import snapshot
from tests.conftest import ROOT
from tests.support.runs import fault, hot, simulate
from tests.support.statuses import as_released, bare, boards, plain, uneven, unheard_boards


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


def test_energy_in_and_out_are_counters():
    values = scrape(overheated() | {"charged_wh": 2.0, "discharged_wh": 0.5})
    assert values["bms_pack_charged_energy_joules_total",] == 7200
    assert values["bms_pack_discharged_energy_joules_total",] == 1800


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
    names = {name for status in (overheated(), uneven(), bare(), boards()) for name, *_ in scrape(status)}
    assert {name for name in names if f"`{name}`" not in page} == set()


def named(values, name):
    return {key[1:]: value for key, value in values.items() if key[0] == name}


def test_only_a_module_with_a_probe_on_each_cell_has_cell_temperatures():
    values, modules = scrape(uneven()), uneven()["modules"]
    assert {module for _, module, _ in named(values, "bms_cell_temperature_celsius")} == {"3", "4"}
    probes = named(values, "bms_probe_temperature_celsius")
    assert [probes["2", str(probe), "1"] for probe in range(1, 6)] == modules[1]["probes_c"]
    assert len(probes) == 1 + 5 + 32 + 1
    assert named(values, "bms_probe_set_aside") == {("1", "2", "1"): 1}
    assert values["bms_fault_active", "", "1", "probe_set_aside", "2", "alert", "1"] == 1
    assert values["bms_module_probes_age_seconds", "2", "1"] == modules[1]["probes_age_s"]


def test_a_smart_bms_has_mosfets_and_alarms_unless_it_cannot_be_heard():
    values = scrape(boards())
    mosfets = {("charge", "1"): 1, ("discharge", "1"): 1, ("charge", "2"): 0, ("discharge", "2"): 1}
    assert named(values, "bms_string_mosfet_on") == mosfets
    assert named(values, "bms_string_board_alarm") == {("overvoltage", "2"): 1}
    assert named(values, "bms_string_board_up") == {("1",): 1, ("2",): 1, ("3",): 0}
    assert named(values, "bms_string_contactor_closed") == {}
    assert ("bms_pack_connected",) not in scrape(unheard_boards())


def test_assumed_contactors_have_a_metric_of_their_own():
    values = scrape(bare())
    assert named(values, "bms_string_contactor_closed") == {}
    assert named(values, "bms_string_contactor_assumed_closed") == {("precharge", "1"): 0, ("positive", "1"): 1}


def test_a_released_master_lacks_only_what_it_does_not_know():
    old, new = scrape(completed(as_released(plain()))), scrape(plain())
    unknown = ("_age_", "string_capacity", "charged_energy")
    assert old == {key: value for key, value in new.items() if not any(part in key[0] for part in unknown)}
