"""Our frames against real captures, and each protocol through a whole pack."""

import math
from itertools import pairwise

import cantools
import pytest

from battery.config.inverter import HighVoltage
from battery.config.loading import load_pack
from bus.frame import Frame
from master.inverter.link import MakersLink
from master.inverter.protocols.elcon_charger import elcon
from master.inverter.protocols.pylontech_high_voltage import pylontech_hv
from master.inverter.protocols.pylontech_low_voltage import pylontech
from master.inverter.protocols.sma_low_voltage import sma
from master.inverter.report import Extremes, Report
from tests.support.fault_cases import SMALL
from tests.support.runs import command, fault, hot, simulate, start

CALM = Report(
    **dict.fromkeys(Report._fields, 0)
    | dict.fromkeys(("cells_v", "cells_c", "modules_v", "modules_c"), Extremes(1, 2))
    | {"warnings": frozenset(), "alarms": frozenset(), "soh": 1, "strings": 1, "connected": True}
)


def link(protocol, **dialect):
    return MakersLink(
        load_pack("home-16", {"inverter.protocol": protocol} | {f"inverter.hv.{k}": v for k, v in dialect.items()})
    )


def frames(protocol, dialect=None, **values):
    speaker, report = link(protocol, **dialect or {}), CALM._replace(**values)
    arguments = [HighVoltage(**dialect or {})] if protocol == "pylontech_hv" else []
    signals = {"elcon": elcon, "pylontech": pylontech, "pylontech_hv": pylontech_hv, "sma": sma}[protocol]
    return {f.hex_id: f.data.hex(" ").upper() for f in speaker.frames(signals(report, *arguments))}


def test_pylontech_equals_the_capture_of_a_real_battery():
    limits = {"charge_v": 53.2, "charge_a": 370, "discharge_a": 370, "discharge_v": 46}
    assert frames("pylontech", **limits, soc=0.26, voltage_v=48.66, temperature_c=33, strings=10) == {
        "351": "14 02 74 0E 74 0E CC 01",
        "355": "1A 00 64 00",
        "356": "02 13 00 00 4A 01",
        "359": "00 00 00 00 0A 50 4E",
        "35C": "C0 00",
        "35E": b"PYLON   ".hex(" ").upper(),
    }


def test_sma_equals_the_capture_of_a_real_battery():
    limits = {"charge_v": 57.9, "charge_a": 100, "discharge_a": 195, "discharge_v": 46.4}
    readings = {"soc": 0.59, "voltage_v": 52.01, "current_a": -32.6, "temperature_c": 23.4, "cycles": 26}
    cells = {"cells_v": Extremes(3.245, 3.257), "cells_c": Extremes(22, 23), "capacity_ah": 304}
    captured = {
        "351": "43 02 E8 03 9E 07 D0 01",
        "355": "3B 00 64 00 0C 17 00 00",
        "356": "51 14 BA FE EA 00 1A 00",
        "35A": "AA AA AA 02 AA AA AA 02",
        "373": "AD 0C B9 0C 27 01 28 01",
        "379": "30 01 00 00 00 00 00 00",
    }
    assert frames("sma", **limits, **readings, **cells).items() >= captured.items()


HV = {
    "voltage_v": 246.9,
    "temperature_c": 18.1,
    "soc": 0.46,
    "charge_v": 270,
    "discharge_v": 202.5,
    "charge_a": 105,
    "discharge_a": 105,
}


@pytest.mark.parametrize(
    ("dialect", "current_a", "expected"),
    [
        ({}, 0, {"00004210": "A5 09 30 75 9D 04 2E 64", "00004220": "8C 0A E9 07 4A 79 4A 79"}),
        ({"discharge_limit": "negative"}, 0, {"00004220": "8C 0A E9 07 4A 79 16 71"}),
        ({"byte_order": "big", "address": 1}, 0, {"00004211": "09 A5 75 30 04 9D 2E 64"}),
        ({"positive": "discharge"}, 1, {"00004210": "A5 09 26 75 9D 04 2E 64"}),
        ({"current_offset": False}, -1, {"00004210": "A5 09 F6 FF 9D 04 2E 64"}),
    ],
)
def test_high_voltage_equals_the_samples_and_follows_each_disputed_point(dialect, current_a, expected):
    assert frames("pylontech_hv", dialect, **HV, current_a=current_a).items() >= expected.items()


def test_elcon_equals_the_published_command_and_stops_without_a_zero_voltage():
    assert frames("elcon", charge_v=98, charge_a=16) == {"1806E5F4": "03 D4 00 A0 00 00 00 00"}
    assert frames("elcon", charge_v=98) == {"1806E5F4": "03 D4 00 00 01 00 00 00"}


def test_each_kind_of_trouble_has_its_published_bit():
    trouble = {
        "alarms": frozenset({"overvoltage", "charge_current", "short"}),
        "warnings": frozenset({"cold_charging", "link"}),
    }
    assert frames("pylontech", **trouble)["359"] == "02 09 10 08 01 50 4E"
    assert frames("sma", **trouble)["35A"] == "A5 AA 99 02 A9 9A 6A 02"
    assert frames("pylontech_hv", **trouble)["00004250"] == "03 00 00 40 10 00 02 01"


def test_an_unknown_value_is_never_sent_and_a_huge_one_does_not_wrap():
    sent = frames("pylontech", soc=math.nan, current_a=-1e6, charge_v=56.8)
    assert ("355" in sent, sent["356"][6:11]) == (False, "00 80")


@pytest.mark.parametrize("protocol", ["vehicle", "pylontech", "sma", "pylontech_hv", "elcon"])
def test_a_load_is_held_to_the_limit_and_is_never_told_zero_volts(bms, protocol):
    dbc = cantools.database.load_string(
        bms("dbc", "home-16", "--channel", "inverter", "--set", f"inverter.protocol={protocol}").out
    )
    heard = []

    def tap(channel, time_s, frame):
        if channel == "inverter":
            heard.append(dbc.decode_message(frame.id | frame.extended << 31, frame.data))

    run = start(
        fault("node_silent", 8, module=1), pack="home-16", current_a=80, set={"inverter.protocol": protocol}, tap=tap
    )
    assert (run.until(7).current_a, run.trouble) == (pytest.approx(50, abs=0.1), set())
    assert not run.until(11)["connected"]
    limits = [values for values in heard if "charge_v" in values]
    volts = [values["charge_v"] for values in limits]
    assert (min(volts) > 52, max(volts), volts[-1] < 55.5) == (True, pytest.approx(56.8), True)
    assert limits[0]["charge_a"] == limits[-1]["charge_a"] == 0


def test_a_falling_limit_goes_out_early_but_no_faster_than_sma_accepts():
    times_s = []
    keys = {"set": {"inverter.protocol": "sma"}, "command": [command("disconnect", 6.25)]}
    simulate(8, pack="home-16", tap=lambda _, time_s, frame: frame.id == 0x351 and times_s.append(time_s), **keys)
    assert min(b - a for a, b in pairwise(times_s)) > 0.195
    assert any(6.25 < time_s < 6.5 for time_s in times_s)


def test_the_high_voltage_battery_speaks_only_when_asked():
    ids = []
    run = start(
        fault("inverter_silent"),
        pack="home-16",
        set={"inverter.protocol": "pylontech_hv"},
        tap=lambda channel, _, f: channel == "inverter" and ids.append(f.id),
    )
    run.until(2).inverter_wire.send([Frame(0x4200, bytes([2, *bytes(7)]), True), Frame(0x4200, b"", True)])
    run.until(3)
    assert ids == [0x4200, 0x4200, 0x7310, 0x7320, 0x7330, 0x7340]


def test_a_bypassed_modules_error_is_only_a_warning_to_the_inverter():
    sent = {}
    settings = SMALL | {"inverter.protocol": "pylontech"}
    run = simulate(6, hot(1, 2), hot(2, 6), set=settings, tap=lambda _, __, frame: sent.update({frame.id: frame.data}))
    assert sent[0x359][:4] == bytes([0, 0, 0x08, 0])
    assert (run.until(10)["connected"], sent[0x359][:2]) == (False, bytes([0x08, 0x08]))


@pytest.mark.parametrize("protocol", ["pylontech", "sma"])
def test_a_protocol_that_cannot_carry_the_voltage_is_refused(bms, protocol):
    result = bms("check", "traction-96", "--set", f"inverter.protocol={protocol}")
    assert (result.status, "at most 327.67 V, but this pack needs 408 V" in result.err) == (2, True)


def test_a_vehicle_connects_the_pack_by_asking_and_its_silence_stops_it_in_order():
    run = start(set=SMALL | {"inverter.requests_connection": True}, current_a=-20)
    inverter = run.plant.load.inverter
    for wanted, until_s in ((False, 2), (True, 5), (False, 7), (True, 10)):
        inverter.wants_connection = wanted
        assert run.until(until_s)["connected"] == wanted
    inverter._cycle.next_s = math.inf
    assert not run.until(12)["connected"]
    assert [opening["current_a"] for opening in run["contactor_openings"]] == pytest.approx([0, 0], abs=0.1)


def test_an_inverter_that_has_stopped_by_itself_is_not_opened_on_and_one_never_heard_is_no_fault():
    idle = simulate(400, fault("inverter_silent", 50), pack="home-16", set={"timing.slowdown": 10})
    assert (idle.trouble, idle["connected"]) == ({"inverter_silent"}, True)
    assert simulate(100, fault("inverter_silent"), pack="home-16", set={"timing.slowdown": 10}).trouble == set()
