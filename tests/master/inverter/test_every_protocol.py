"""What must hold for each protocol, against the simulated inverter."""

import random

import cantools
import pytest

from battery.config.plugins import INVERTERS
from bus.frame import Frame
from tests.support.inverters import HIGH_VOLTAGE, LOW_VOLTAGE, Bench, suited
from tests.support.runs import command, fault, hot, start

NEW = [(protocol, {}) for protocol in (*LOW_VOLTAGE, *HIGH_VOLTAGE)]
DIALECTS = [(name, {"dialect": dialect}) for name in INVERTERS.built_in for dialect in INVERTERS.load(name).dialects]
CHOICES = [pytest.param(*choice, id="-".join((choice[0], *choice[1].values()))) for choice in NEW + DIALECTS]


@pytest.mark.parametrize(("protocol", "inverter"), CHOICES)
def test_a_load_keeps_to_the_limit_and_stops_before_the_contactors_open(bms, protocol, inverter):
    keys = {"current_a": 200, "at_s": 0, "command": [command("disconnect", 10.2)]}
    bench = Bench(protocol, played=False, inverter=inverter, **keys)
    run, pack = bench.run, bench.run.master.pack
    assert run.until(10.1).current_a == pytest.approx(pack.limits.charge_a, rel=0.06)
    run.until(16 if protocol == "byd_modbus" else 13)
    assert [opening["current_a"] for opening in run["contactor_openings"]] == [pytest.approx(0, abs=0.1)]
    assert (run.trouble, run["violations"]) == (set(), [])
    if not pack.inverter.is_serial:
        scenario = suited(protocol, **inverter)
        settings = [f"--set={key}={str(value).lower()}" for key, value in scenario["set"].items()]
        exported = cantools.database.load_string(bms("dbc", scenario["pack"], "--channel=inverter", *settings).out)
        known = {(message.frame_id, message.is_extended_frame) for message in exported.messages}
        assert {(frame.id, frame.extended) for _, frame in bench.sent} <= known
        assert len({frame.extended for _, frame in bench.sent}) == 1  # the other kind faults an inverter


def garbage(draw, run):
    """Random bytes, on the ids and with the first bytes that the protocol listens to."""
    if run.master.pack.inverter.is_serial:
        starts = (b"", b"\x15\x03", b"\x15\x10", b"\x15\x2b", b"\x15\x08", b"\x15\x17", b"~2002", b"\r")
        return [Frame(0, b"".join(draw.choice(starts) + draw.randbytes(draw.randrange(9)) for _ in range(60)))]
    known = [
        (message.frame_id, message.is_extended_frame) for message in run.master.inverter.protocol.messages.values()
    ]
    return [
        Frame(frame_id, draw.randbytes(draw.choice([0, 1, 4, 8, 8, 8])), extended)
        for frame_id, extended in draw.choices([*known, (0x4200, True), (0x7FF, False)], k=60)
    ]


@pytest.mark.long
@pytest.mark.parametrize("protocol", [*LOW_VOLTAGE, *HIGH_VOLTAGE, "pylontech", "pylontech_hv"])
def test_a_flood_of_garbage_or_silence_changes_nothing_in_protection(protocol):
    outcomes, draw = [], random.Random(1)
    for link in ("sound", "flooded", "silent"):
        silence = [fault("inverter_silent", 5)] * (link == "silent")
        run = start(hot(1, 6), *silence, **suited(protocol), current_a=-5).until(5)
        while run.time_s < 9:
            if link == "flooded":  # more than the wire could carry
                run.master.inverter.hear(run.time_s, garbage(draw, run))
            run.until(run.time_s + 0.02)
        outcomes.append((run.times("cell_overtemperature", "error"), run.opened_s, run["violations"]))
    assert outcomes[0] == outcomes[1] == outcomes[2]


@pytest.mark.long
@pytest.mark.parametrize("protocol", [*LOW_VOLTAGE, *HIGH_VOLTAGE])
def test_the_load_comes_back_after_a_restart_of_the_master_and_a_start_without_a_node(protocol):
    faults = fault("node_silent", module=2, until_s=6), fault("master_restart", 22, until_s=23)
    run = start(*faults, **suited(protocol), current_a=-20, at_s=0)
    assert [run.until(time_s).current_a for time_s in (5, 21, 23.2, 36)] == pytest.approx([0, -20, 0, -20], abs=0.2)
    assert run["violations"] == []


@pytest.mark.parametrize("protocol", ["solax", "byd_modbus", "sma_hv"])
def test_the_inverters_permission_is_needed_but_never_enough(protocol):
    run = start(fault("emergency_stop", 15), **suited(protocol), current_a=-20, command=[command("disconnect", 12)])
    run.plant.load.inverter.wants_connection = False
    assert not run.until(4).named("precharge_started")
    run.plant.load.inverter.wants_connection = True
    assert run.until(12)["connected"]
    run.until(14).master.connect_wanted = False
    run.until(16).master.connect_wanted = True
    assert len(run.until(20).named("precharge_started")) == 1
    assert (run.master.inverter.permits_connection, run["connected"]) == (True, False)


@pytest.mark.long
@pytest.mark.parametrize(
    ("protocol", "inverter", "cut_off_s"), [("pylontech", {"silence_s": 70}, 70), ("victron", {}, 600)]
)
def test_a_silent_load_that_keeps_to_its_limit_is_cut_off_after_its_protocols_time(protocol, inverter, cut_off_s):
    """At the full limit, so that an early derating would make it look disobedient."""
    scenario = suited(protocol, **inverter)
    run = start(fault("inverter_silent", 5.5), **scenario, current_a=-100, initial={"soc": [0.9]}).until(cut_off_s + 7)
    assert (run.times("inverter_silent")[0], run.opened_s) == pytest.approx((10, 5 + cut_off_s), abs=0.5)


def test_a_sofar_that_falls_silent_is_not_missed():
    run = start(fault("inverter_silent", 3), **suited("sofar"), current_a=-20).until(10)
    assert (run.master.inverter.heard_s < 3, run.trouble) == (True, set())
