"""One cause, one message: which faults lead in the status, and which are folded under them."""

import pytest
from rich.console import Console

from bms.views.status import status_view
from master.faults.causes import CONSEQUENCES, DANGERS, STRING_TOO_SHORT
from master.snapshot import snapshot
from tests.support.fault_cases import EMPTY, FIXED, PARALLEL, REBOOTS, RULES, SMALL, cell, node, other, pulses, surge
from tests.support.runs import command, fault, hot, start

WIRE = cell("sense_wire_open")
LONG_MODULES = {"set": SMALL | {"layout.cells_per_module": 8}}
FUSED = {"set": SMALL | {"contactors.breaking_a": 1000}}


def status_at(time_s, faults, **keys):
    run = start(*faults, **{"set": SMALL, "current_a": -20, "at_s": 1} | keys)
    return snapshot(run.until(time_s).master)


def messages(status):
    """Each cause's name and its module, or else its string, with the names of its consequences."""
    return [
        (cause["name"], cause["module"] or cause["string"], {each["name"] for each in cause["consequences"]})
        for cause in status["causes"]
    ]


def printed(status):
    (console := Console(record=True, width=200)).print(status_view(status))
    return console.export_text()


ONE_CAUSE = [
    ("sense_wire_open", "cell_overvoltage cell_undervoltage node_tripped", 5, WIRE, {}),
    ("sense_wire_open", "cell_overvoltage cell_undervoltage node_tripped too_few_modules", 5, WIRE, FIXED),
    ("sense_wire_open", "cell_overvoltage cell_undervoltage node_tripped cell_imbalance", 64, WIRE, {}),
    ("thermistor_open", "reading_missing node_tripped too_few_modules", 5, cell("thermistor_open"), FIXED),
    ("thermistor_shorted", "reading_missing node_tripped", 5, cell("thermistor_shorted"), {}),
    ("reading_frozen", "bleed_switch_stuck", 12, node("reading_frozen", 1), {"at_s": 2}),
    ("monitor_failed", "string_cannot_join", 12, [fault("monitor_failed", module=5)], PARALLEL),
    ("cell_overtemperature", "node_tripped too_few_modules", 5, [hot(2, 2)], FIXED),
    ("thermal_runaway", "cell_overtemperature node_tripped", 17, cell("cell_temperature", 120, ramp_s=20, at_s=0), {}),
    (
        "thermal_runaway",
        "cell_overtemperature node_tripped thermistor_shorted reading_missing",
        19,
        [hot(2, 0, 120, ramp_s=20), *cell("thermistor_shorted", at_s=17.5)],
        {},
    ),
    (
        "internal_short",
        "cell_undervoltage cell_overtemperature node_tripped",
        9.5,
        cell("internal_short", 0.005, at_s=3),
        {},
    ),
    ("cell_undervoltage", "recovering_from_empty node_tripped", 8, cell("cell_voltage", 2.7), EMPTY),
    (
        "recovery_failed",
        "cell_undervoltage node_tripped too_few_modules",
        10,
        cell("cell_voltage", 2.7),
        EMPTY | surge(-1, 9),
    ),
    ("short_circuit", "discharge_overcurrent i2t_overcurrent", 3, other("load_short", value=0.01), FUSED),
    ("inverter_ignores_limit", "discharge_overcurrent i2t_overcurrent", 9, [], pulses(-108)),
    (
        "sensor_offset",
        "charge_overcurrent charge_pulse_too_long i2t_overcurrent inverter_ignores_limit",
        12,
        other("sensor_offset", 0, value=60, string=2),
        PARALLEL,
    ),
    (
        "service_disconnect_open",
        "string_voltage_mismatch",
        5,
        other("fuse_blown") + other("service_disconnect", 4.6),
        {},
    ),
    ("loop_overrun", "node_silent sensor_silent", 3, other("master_stalled", until_s=2.43), {}),
    ("node_babbling", "reading_missing too_few_modules", 5, node("node_babbling", 3, value=10_000), {}),
    ("node_rebooting", "node_restarted", 7.6, REBOOTS, {}),
    ("switch_failed", "switch_not_following", 4, node("switch_dead"), {}),
]


@pytest.mark.parametrize(
    ("cause", "consequences", "time_s", "faults", "keys"), ONE_CAUSE, ids=[c[0] for c in ONE_CAUSE]
)
def test_one_failure_gives_one_message(cause, consequences, time_s, faults, keys):
    status = status_at(time_s, faults, **keys)
    assert [(name, folded) for name, _, folded in messages(status)] == [(cause, set(consequences.split()))]
    assert status["faults"][0]["name"] == cause


def test_the_list_of_faults_stays_complete_and_keeps_its_keys():
    run = start(*WIRE, set=SMALL, **FIXED).until(5)
    faults = snapshot(run.master)["faults"]
    active = [(each.rule.name, each.rule.reaction) for each in run.master.faults.active]
    assert sorted((each["name"], each["reaction"]) for each in faults) == sorted(active)
    assert len(active) > len({name for name, _ in active})
    event_keys = {"time_s", "name", "severity", "module", "cell", "string", "value", "source"}
    assert all(set(each) == event_keys | {"reaction", "latched", "advice", "label", "detection"} for each in faults)


def test_an_error_and_its_alert_are_one_message():
    status = status_at(5, other("supply_voltage", value=9))
    assert [each["severity"] for each in status["faults"]] == ["error", "alert"]
    assert messages(status) == [("supply_undervoltage", 1, set())]


def test_an_alert_whose_consequence_opens_the_string_says_so():
    status = status_at(4, node("node_deaf", 1), command=[command("bypass", 2, 2)])
    (cause,) = status["causes"]
    assert (cause["name"], cause["severity"], cause["reaction"]) == ("node_deaf", "error", "isolate")
    assert (status["faults"][0]["name"], status["faults"][0]["reaction"]) == ("node_deaf", "warn")


def test_a_high_cell_in_another_module_is_not_blamed_on_the_wire():
    status = status_at(5, [*WIRE, fault("cell_voltage", 3.5, module=5, cell=2, value=4.3)], **PARALLEL)
    assert messages(status) == [
        ("sense_wire_open", 2, {"cell_overvoltage", "cell_undervoltage", "node_tripped"}),
        ("cell_overvoltage", 5, {"node_tripped"}),
    ]


def test_a_high_cell_further_along_the_module_is_not_blamed_on_the_wire():
    faults = [fault("cell_voltage", 1, module=2, cell=7, value=4.235), *cell("sense_wire_open", at_s=3)]
    causes = status_at(6, faults, **LONG_MODULES)["causes"]
    assert [(each["name"], each["cell"]) for each in causes] == [("sense_wire_open", 2), ("cell_overvoltage", 7)]


def test_a_mended_wire_that_is_still_latched_does_not_hide_a_truly_high_cell():
    status = status_at(14, cell("sense_wire_open", until_s=4) + cell("cell_voltage", 4.3, at_s=12))
    assert messages(status) == [("sense_wire_open", 2, set()), ("cell_overvoltage", 2, {"node_tripped"})]


def test_a_hot_cell_is_not_blamed_on_its_neighbours_thermistor():
    status = status_at(6, [hot(2, 0), fault("thermistor_open", 2, module=2, cell=1)])
    assert {name for name, _, _ in messages(status)} == {"thermistor_open", "cell_overtemperature"}


def test_each_string_is_too_short_for_its_own_reason():
    faults = [*cell("thermistor_open"), fault("monitor_failed", 3, module=5)]
    status = status_at(8, faults, **PARALLEL, **FIXED)
    too_short = [
        (cause["name"], each["string"])
        for cause in status["causes"]
        for each in cause["consequences"]
        if each["name"] == "too_few_modules"
    ]
    assert too_short == [("thermistor_open", 1), ("monitor_failed", 2)]


def test_the_fault_that_takes_the_last_spare_module_leads():
    status = status_at(7, [*WIRE, hot(3, 5)])
    assert messages(status)[0] == ("cell_overtemperature", 3, {"node_tripped", "too_few_modules"})


def test_a_node_that_was_silent_long_before_a_stall_is_not_blamed_on_it():
    status = status_at(11, node("node_silent") + other("master_stalled", 10, until_s=10.6))
    assert [(name, number) for name, number, _ in messages(status)] == [("loop_overrun", 1), ("node_silent", 2)]


def test_a_short_inside_a_cell_leads_over_older_faults_with_stronger_reactions():
    faults = cell("internal_short", 0.05) + other("emergency_stop", 1.5) + other("insulation_alarm", 3)
    names = [name for name, _, _ in messages(status_at(12, faults))]
    assert names == ["internal_short", "insulation_low", "emergency_stop"]


def test_no_chain_of_consequences_runs_in_a_circle_and_only_a_danger_explains_a_danger():
    assert not set(STRING_TOO_SHORT) & set(CONSEQUENCES)
    above = set()
    for cause, rows in CONSEQUENCES.items():
        above.add(cause)
        explained = {name for row in rows for name in row.names}
        assert not explained & above, cause
        assert cause in DANGERS or not explained & set(DANGERS), cause


def test_bms_status_gives_the_causes_advice_and_only_names_its_consequences():
    status = status_at(5, WIRE)
    message, consequences = printed(status).splitlines()[-2:]
    assert message == "sense_wire_open module 2 cell 2: bypass, latched. Check this cell's sense wires."
    assert consequences.startswith("  led to: ")
    assert consequences.count("cell_overvoltage module 2 cell 2") == 1
    assert "charger" not in printed(status)


def test_bms_status_shows_every_fault_of_a_master_that_names_no_causes():
    status = status_at(5, WIRE)
    del status["causes"]
    assert all(each["advice"] in printed(status) for each in status["faults"])


def test_every_name_in_the_table_of_causes_is_a_fault():
    named = {*CONSEQUENCES, *DANGERS, *STRING_TOO_SHORT}
    named |= {name for rows in CONSEQUENCES.values() for row in rows for name in row.names}
    assert named <= {rule.name for rule in RULES.values()}
