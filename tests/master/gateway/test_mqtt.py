"""What needs no broker. tests/live/test_mqtt.py has the rest."""

import asyncio
import copy
import json
import re
import shutil
import tempfile
import time
from pathlib import Path

import jinja2
import pytest

from battery.events import Event
from master.gateway.mqtt.commands import BURST, SPACING_S, Commands
from master.gateway.mqtt.connection import RefusedError
from master.gateway.mqtt.cursor import FILE_NAME, Cursor, Position
from master.gateway.mqtt.discovery import device_config
from master.gateway.mqtt.energy import EnergyMeter
from master.gateway.mqtt.events import catch_up
from master.gateway.mqtt.settings import Broker, Settings, parse_address, read_credentials
from master.gateway.mqtt.state import description, module_state, pack_state
from master.gateway.mqtt.topics import Topics
from master.gateway.source import Source
from master.gateway.status import completed
from master.runtime.control_client import SOCKET_NAME
from master.runtime.control_server import serve
from master.snapshot import snapshot
from tests.conftest import ROOT
from tests.support.runs import command, fault, start
from tests.support.served_pack import ServedPack
from tests.support.statuses import as_released, bare, boards, plain, status_of, uneven, unheard_boards

SMALL = {"pack": "traction-96", "duration_s": 60, "set": {"layout.sections": 2, "reconfiguration.min_sections": 2}}


@pytest.fixture
async def served():
    folder = Path(tempfile.mkdtemp(prefix="bms-test-"))
    async with ServedPack(folder, SMALL, asyncio.Event()).serving() as pack:
        source = Source(folder)
        polling = asyncio.create_task(source.run())
        while not source.status:
            await source.next_poll()
        yield pack, source
        polling.cancel()
    shutil.rmtree(folder)


async def delivered(source, cursor):
    sent = []

    async def send(event):
        sent.append(event)

    await catch_up(source, cursor, send)
    return sent


async def test_events_that_the_master_no_longer_holds_are_counted_in_an_event(served, tmp_path):
    (pack, source), cursor = served, Cursor(tmp_path)
    pack.record([Event(0, "first")])
    assert [event["name"] for event in await delivered(source, cursor)] == ["first"]
    pack.record([Event(0, "later")] * 1007)
    lost, *rest = await delivered(source, cursor)
    assert (lost["name"], lost["value"]) == ("events_lost", 7)
    assert [event["id"] for event in rest] == list(range(9, 1009))
    assert await delivered(source, cursor) == []


@pytest.mark.parametrize("last_sent", [2, 3, 50])
async def test_a_log_that_began_anew_is_sent_from_its_start(served, tmp_path, last_sent):
    (pack, source), cursor = served, Cursor(tmp_path)
    cursor.position = Position(last_sent, 1000.0)
    pack.record([Event(0, name) for name in "abc"])
    assert [event["name"] for event in await delivered(source, cursor)] == ["event_log_restarted", *"abc"]


@pytest.mark.parametrize("cause", ["Quota exceeded", "Packet too large"])
async def test_no_event_is_passed_over_while_the_broker_takes_nothing(served, tmp_path, cause):
    async def refuse(_event):
        raise RefusedError(cause)

    (pack, source), cursor = served, Cursor(tmp_path)
    pack.record([Event(0, name) for name in "ab"])
    with pytest.raises(RefusedError):
        await catch_up(source, cursor, refuse)
    assert [event["name"] for event in await delivered(source, cursor)] == ["a", "b"]


@pytest.mark.parametrize("text", ["", '{"version":1,"gat', '{"version":2,"gateway":"0123456789abcdef"}', "\0\xff"])
def test_a_damaged_cursor_starts_over_and_an_unchanged_one_is_not_written(tmp_path, text):
    (path := tmp_path / FILE_NAME).write_text(text)
    cursor = Cursor(tmp_path)
    assert cursor.position is None
    cursor.position = Position(5, 1.5)
    cursor.save()
    assert (Cursor(tmp_path).gateway, Cursor(tmp_path).position) == (cursor.gateway, (5, 1.5))
    path.unlink()
    cursor.save()
    assert not path.exists()


def test_a_released_cursor_still_opens():
    cursor = Cursor(ROOT / "tests/stored/mqtt-1")
    assert (cursor.gateway, cursor.position) == ("0123456789abcdef", (5, 1797640192.5))


def reset(commands, name, unix_s):
    return json.dumps({"id": name, "action": "reset", "session": commands.session, "unix_s": unix_s}).encode()


async def test_a_clock_that_is_set_back_does_not_make_an_old_command_fresh(served):
    ahead_s = 3600
    commands = Commands(served[1], True, lambda: time.time() + ahead_s)
    an_hour_old = reset(commands, "old", time.time())
    ahead_s = 0
    assert "stale" in (await commands.answer(an_hour_old, False))["message"]
    assert (await commands.answer(reset(commands, "new", time.time()), False))["accepted"]


async def test_commands_are_rationed(served):
    commands, started_s = Commands(served[1], True), time.monotonic()
    acks = [await commands.answer(reset(commands, str(n), time.time()), False) for n in range(100)]
    assert BURST <= sum(ack["accepted"] for ack in acks) <= BURST + (time.monotonic() - started_s) / SPACING_S


@pytest.mark.parametrize(
    "change",
    [{"unix_s": float("nan")}, {"unix_s": None}, {"module": True}, {"id": ""}, {"force": True}, {"id": "x" * 600}],
)
async def test_a_malformed_command_is_refused(served, change):
    commands = Commands(served[1], True)
    payload = json.dumps(json.loads(reset(commands, "1", time.time())) | change).encode()
    for malformed in (payload, payload[:-3], b"\xff" + payload, b"[" * 500):
        assert (await commands.answer(malformed, False))["accepted"] is False
    assert served[0].simulation.master.events == []


def published(status, fresh=True):
    topics, current = Topics("a"), status if fresh else None
    documents = {topics.module(module["module"]): module_state(module, fresh) for module in status["modules"]}
    documents[topics.state] = pack_state(current) | {"event_refusal": None}
    documents[topics.energy] = EnergyMeter(ROOT / "tests/stored/energy-1").totals(current)
    return documents


def test_nothing_reads_zero_before_it_is_measured_and_every_entity_finds_its_value(served):
    status, topics = served[1].last_status, Topics("a")
    state = pack_state(status)
    assert [state[key] for key in ("soc", "current_a", "power_w", "link_v", "cell_min_v", "cell_max_c")] == [None] * 6
    documents = published(status)
    settings = Settings(Broker("127.0.0.1", 1), cell_entities=True)
    entities = device_config(settings, topics, description(status), "")["components"].values()
    for entity in entities:
        (key,) = set(re.findall(r"value_json\.(\w+)", entity["value_template"]))
        assert key in documents[entity["state_topic"]]
    assert sum("cells_v[" in entity["value_template"] for entity in entities) == 24


def status_with(*faults, pack="traction-96"):
    return snapshot(start(*faults, pack=pack).until(2).master) | {"last_event_id": 0}


def test_the_leading_cause_has_its_place_and_advice_and_counts_the_others():
    wire, shunt = fault("sense_wire_open", module=2, cell=3), fault("sensor_silent", 1, string=2)
    assert pack_state(status_with())["leading_cause"] == "no fault"
    assert pack_state(status_with(wire, shunt, pack="rack-384"))["leading_cause"] == (
        "Sensor silent, string 2: Check the shunt's supply, CAN wiring, ids and byte order. (+1 more)"
    )


def test_the_leading_cause_fits_a_home_assistant_state_however_long_the_advice():
    status = status_with(fault("emergency_stop"), fault("interlock_open"))
    status["causes"][0]["advice"] *= 20
    text = pack_state(status)["leading_cause"]
    assert (len(text), text.endswith(" (+1 more)")) == (255, True)


async def test_each_fault_of_a_master_that_names_no_causes_is_its_own():
    status = status_with(fault("emergency_stop"))
    status = as_released(status)
    with tempfile.TemporaryDirectory(prefix="bms-test-") as folder:
        async with serve(Path(folder) / SOCKET_NAME, lambda _: status), asyncio.timeout(30):
            source = Source(Path(folder))
            polling = asyncio.create_task(source.run())
            while not source.status:
                await source.next_poll()
            polling.cancel()
    assert pack_state(source.status)["leading_cause"] == "Emergency stop: Release the button, then reset."


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--mqtt=mqtt://me:hunter2@127.0.0.1"], "must not hold credentials"),
        (["--mqtt=http://127.0.0.1:1"], "must be mqtt://"),
        (["--mqtt=127.0.0.1:hunter2"], "must be mqtt://"),
        *(([f"--mqtt-id={name}"], "letters, digits") for name in ("a/b", "a+", "#", "", "a b", "ä", "a\n", "a" * 65)),
        (["--mqtt-discovery-prefix=ha/#"], "letters, digits"),
        (["--mqtt-ca=login"], "must begin with mqtts://"),
        (["--mqtt=mqtts://127.0.0.1:1", "--mqtt-ca=login"], "login: cannot be read as a PEM"),
        (["--mqtt=mqtts://127.0.0.1:1", "--mqtt-cert=login"], "login: must hold a PEM"),
        (["--mqtt-credentials=login"], "login: must be two lines"),
        (["--mqtt-credentials=absent"], "absent: cannot be read"),
    ],
)
def test_bad_flags_are_named_and_no_secret_is_repeated(bms, tmp_path, flags, words):
    (tmp_path / "login").write_text("me:hunter2\n")
    result = bms("gateway", "--run-dir=.", "--state-dir=.", "--listen=127.0.0.1:0", "--mqtt=127.0.0.1:1", *flags)
    assert (result.status, words in result.err, "hunter2" in result.err) == (2, True, False)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_credentials_saved_on_windows_are_the_same(tmp_path, encoding):
    (tmp_path / "login").write_bytes("me\r\n hünter2\r\n".encode(encoding))
    assert read_credentials(tmp_path / "login", {}) == ("me", " hünter2")


def test_addresses_and_credentials_from_the_environment():
    assert parse_address("broker") == ("broker", 1883, False)
    assert parse_address("mqtts://[::1]") == ("::1", 8883, True)
    login = read_credentials(None, {"BMS_MQTT_USERNAME": "me", "BMS_MQTT_PASSWORD": "hunter2"})
    assert login == ("me", "hunter2")
    assert "hunter2" not in repr(Settings(Broker("broker", 1883, None, *login)))


def entities(status, fresh=True):
    """What Home Assistant would show, by each entity's name. A button has no state."""
    settings, topics = Settings(Broker("127.0.0.1", 1), commands=True, cell_entities=True), Topics("a")
    documents, shown = published(status, fresh), {}
    for entity in device_config(settings, topics, description(status), "")["components"].values():
        template = jinja2.Template(entity.get("value_template", ""), undefined=jinja2.StrictUndefined)
        shown[entity["name"]] = template.render(value_json=documents.get(entity.get("state_topic")))
    return shown


def test_each_module_has_entities_for_its_own_cells_and_probes():
    shown, modules = entities(uneven()), uneven()["modules"]
    for kind, key in (("cell", "cells_v"), ("probe", "probes_c")):
        assert {name: text for name, text in shown.items() if re.fullmatch(rf"Module \d {kind} \d+", name)} == {
            f"Module {module['module']} {kind} {number}": str(value)
            for module in modules
            for number, value in enumerate(module[key], 1)
        }
    assert shown["Probes set aside"] == "1"
    assert shown["Fault cause"].startswith("Thermistor open, module 1 probe 2:")


def test_the_temperature_extremes_count_a_probe_that_is_no_cells_nearest():
    status = copy.deepcopy(uneven())
    status["modules"][1]["probes_c"][2] = 70.0
    assert pack_state(status)["cell_max_c"] == 70


def test_a_smart_bms_pack_has_entities_for_its_mosfets_and_claims_no_contactors():
    shown = entities(boards())
    assert [shown[f"String {string} charge MOSFET"] for string in (1, 2, 3)] == ["True", "False", "None"]
    assert [shown[f"String {string} board alarms"] for string in (1, 2, 3)] == ["no alarm", "overvoltage", "None"]
    assert shown["String 2 current"] == str(boards()["strings"][1]["current_a"])
    assert float(shown["Voltage"]) == pytest.approx(53.3, abs=0.5)
    assert {"Set limits to 0 A", "Disconnect", "Contactors closed"} & shown.keys() == {"Set limits to 0 A"}
    assert entities(unheard_boards())["Any MOSFET on"] == "None"
    silent = entities(boards(), fresh=False)
    assert silent.pop("Events refused") == "False"
    assert set(silent.values()) == {"None", ""}


def test_assumed_contactors_are_named_so_and_a_released_master_gives_the_same_entities():
    assert entities(bare())["Contactors assumed closed"] == "True"
    uncounted = {"Energy in": "None", "Energy out": "None", "Health verdict": "None"}
    assert entities(completed(as_released(plain()))) == entities(plain()) | uncounted


def test_the_released_voltage_entity_shows_the_battery_while_the_link_has_fallen():
    status = status_of(start(pack="home-16", command=[command("disconnect", 4)]).until(20))
    shown, battery_v = entities(status), sum(sum(module["cells_v"]) for module in status["modules"])
    assert float(shown["Voltage"]) == pytest.approx(battery_v, abs=0.1)
    assert float(shown["Link voltage"]) < battery_v - 5
    components = device_config(Settings(Broker("127.0.0.1", 1)), Topics("a"), description(status), "")["components"]
    assert (components["link_v"]["name"], components["link_v"]["unique_id"]) == ("Voltage", "modular-bms:a:link_v")


def test_the_energy_entities_are_of_the_kind_that_the_energy_dashboard_takes():
    components = device_config(Settings(Broker("127.0.0.1", 1)), Topics("a"), description(plain()), "")["components"]
    for key in ("energy_in_wh", "energy_out_wh"):
        kind = [components[key][name] for name in ("device_class", "state_class", "unit_of_measurement")]
        assert kind == ["energy", "total_increasing", "Wh"]
    assert (entities(plain())["Energy in"], entities(plain())["Energy out"]) == ("1500.5", "1200.0")


async def test_a_probe_number_reaches_the_master_with_set_aside_alone(served):
    commands = Commands(served[1], True)

    async def message(name, **keys):
        payload = json.dumps(json.loads(reset(commands, name, time.time())) | keys).encode()
        return (await commands.answer(payload, False))["message"]

    assert await message("a", action="set_aside", module=1, probe=13) == "set_aside needs a probe from 1 to 12"
    assert await message("b", action="set_aside", module=1, probe=12) == "the module's node cannot be heard"
    assert await message("c", action="put_back", module=1) == "none of that module's probes is set aside"
    assert await message("d", probe=1) == "reset takes no probe number"
