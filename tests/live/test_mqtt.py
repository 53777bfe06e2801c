"""A real gateway and a real Mosquitto. All tests share one pack, and each has an id of its own on the broker."""

import asyncio
import contextlib
import gc
import json
import os
import shutil
import signal
import ssl
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import aiomqtt
import pytest
import pytest_asyncio
from structlog.testing import capture_logs

from battery.events import Event
from master.gateway.mqtt.bridge import run_mqtt
from master.gateway.mqtt.connection import connect
from master.gateway.mqtt.settings import Broker, Settings
from master.gateway.source import Source
from master.snapshot import snapshot
from tests.live.conftest import SMALL, count, eventually, running, spawn, status_when, under_load
from tests.support.mosquitto import PASSWORD, PROGRAM, USERNAME, Mosquitto
from tests.support.runs import fault
from tests.support.served_pack import ServedPack

pytestmark = pytest.mark.asyncio(loop_scope="module")
shared = pytest_asyncio.fixture(scope="module", loop_scope="module")


@shared
async def place():
    if not PROGRAM:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Mosquitto is not installed: run .ci/mqtt-setup")
    path = Path(tempfile.mkdtemp(prefix="bms-test-"))
    yield path
    shutil.rmtree(path)


@shared
async def broker(place):
    broker = Mosquitto(place)
    await broker.start()
    yield broker
    await broker.stop()


@shared
async def rig(place):
    # Slowed, the pack takes less CPU, and a busy machine is less likely to look like a silent node.
    async with running(place, overrides=SMALL | {"timing.slowdown": 2}) as rig:
        await status_when(rig, under_load)
        yield rig


class Reader:
    def __init__(self, client, pack_id):
        self.client, self.root, self.heard = client, f"bms/v1/{pack_id}", []
        self.config = f"homeassistant/device/bms-{pack_id}/config"

    def all(self, leaf):
        texts = [text for topic, text in self.heard if topic in (leaf, f"{self.root}/{leaf}")]
        return texts if leaf == "availability" else [json.loads(text) for text in texts]

    async def latest(self, leaf, condition=bool):
        return await eventually(lambda: (found := self.all(leaf)) and condition(found[-1]) and found[-1])

    async def available(self, word):
        await self.latest("availability", word.__eq__)

    async def event(self, name, module=None):
        return await eventually(lambda: [e for e in self.all("event") if (e["name"], e["module"]) == (name, module)])

    async def fresh(self, **command):
        return {"session": (await self.latest("state"))["session"], "unix_s": time.time()} | command

    async def ask(self, command, retain=False):
        before = len(self.all("ack"))
        payload = command if isinstance(command, str) else json.dumps(command)
        await self.client.publish(f"{self.root}/command", payload, qos=1, retain=retain)
        return (await eventually(lambda: self.all("ack")[before:]))[0]


@contextlib.asynccontextmanager
async def background(work):
    task = asyncio.create_task(work)
    try:
        yield
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


@contextlib.asynccontextmanager
async def reading(broker, pack_id):
    async def collect():
        async for message in client.messages:
            reader.heard.append((message.topic.value, message.payload.decode()))

    async with aiomqtt.Client("127.0.0.1", broker.port, username=USERNAME, password=PASSWORD, timeout=30) as client:
        reader = Reader(client, pack_id)
        await client.subscribe([(f"{reader.root}/#", 1), (reader.config, 1)])
        async with background(collect()):
            yield reader


@contextlib.asynccontextmanager
async def bridged(run_dir, broker, folder, pack_id, connection=None, **settings):
    """The MQTT part in this process, which saves starting another."""
    folder.mkdir(exist_ok=True)
    source, address = Source(run_dir), Broker("127.0.0.1", broker.port, None, USERNAME, PASSWORD, 30)
    settings = Settings(replace(address, **connection or {}), pack_id, **settings)
    async with background(source.run()), background(run_mqtt(source, settings, folder)):
        yield


@contextlib.asynccontextmanager
async def own_broker(folder, *settings):
    broker = Mosquitto(folder, *settings)
    await broker.start()
    try:
        yield broker
    finally:
        await broker.stop()


def served(folder, **scenario):
    return ServedPack(folder, {"pack": "traction-96", "duration_s": 600, "set": SMALL} | scenario, asyncio.Event())


async def raise_event(rig, module):
    """A refused command changes nothing, and its event carries the number."""
    assert not (await rig.ask({"ask": "command", "action": "insert", "module": module}))["accepted"]


def logged(logs, name):
    return [line for line in logs if line["event"] == name]


async def test_the_gateway_publishes_over_tls_keeps_its_password_to_itself_and_leaves_a_will(rig, broker, tmp_path):
    (tmp_path / "login").write_text(f"{USERNAME}\n{PASSWORD}\n")
    flags = [f"--run-dir={rig.folder}", f"--state-dir={tmp_path}", "--listen=127.0.0.1:0", "--mqtt-id=tls"]
    flags += [f"--mqtt=mqtts://127.0.0.1:{broker.tls_port}", f"--mqtt-ca={broker.certificate}"]
    gateway = await spawn("gateway", *flags, f"--mqtt-credentials={tmp_path / 'login'}")
    try:
        async with reading(broker, "tls") as reader:
            await reader.available("online")
            ack = await reader.ask(await reader.fresh(id="1", action="disconnect"))
            assert (ack["accepted"], "commands are off" in ack["message"]) == (False, True)
    finally:
        gateway.kill()
        out, err = await gateway.communicate()
    assert PASSWORD.encode() not in out + err

    async with reading(broker, "tls") as late:
        await late.available("offline")
        state, config = await late.latest("state"), await late.latest(late.config)
        assert (state["connected"], state["current_a"]) == (True, pytest.approx(-40, abs=2))
        assert state["power_w"] == pytest.approx(-40 * 24 * state["cell_min_v"], rel=0.1)
        assert len((await late.latest("module/2"))["cells_v"]) == 12
        assert {entity["platform"] for entity in config["components"].values()} == {"sensor", "binary_sensor"}
    assert (await rig.ask({"ask": "status"}))["connect_wanted"]


@pytest.mark.parametrize("cause", ["Not authorized", "certificate verify failed"])
async def test_a_wrong_password_or_an_unknown_certificate_is_named(broker, tmp_path, cause):
    untrusting = {"port": broker.tls_port, "tls": ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)}
    wrong = {"password": "hunter2"} if cause == "Not authorized" else untrusting
    with capture_logs() as logs:
        async with bridged(tmp_path, broker, tmp_path, "refused", wrong):
            lines = await eventually(lambda: logged(logs, "mqtt_offline"))
    assert cause in lines[0]["cause"]
    assert "hunter2" not in str(logs)


async def test_a_broker_that_stalls_stops_and_comes_back_empty_gets_everything_again(rig, broker, tmp_path):
    before, tls = len(rig.events), ssl.create_default_context(cafile=broker.certificate)
    connection = {"port": broker.tls_port, "tls": tls, "timeout_s": 1}
    with capture_logs() as logs:
        async with bridged(rig.folder, broker, tmp_path, "outage", connection, interval_s=0.1):
            async with reading(broker, "outage") as reader:
                await reader.available("online")
            logs.clear()
            broker.process.send_signal(signal.SIGSTOP)
            await raise_event(rig, 101)
            await eventually(lambda: logged(logs, "mqtt_offline"))
            await broker.stop()
            await raise_event(rig, 102)
            # An event sent before the reader is back would reach nobody, so until then the handshake must fail.
            tls.verify_flags |= ssl.VERIFY_CRL_CHECK_LEAF
            await broker.start()
            async with reading(broker, "outage") as reader:
                assert reader.heard == []
                tls.verify_flags &= ~ssl.VERIFY_CRL_CHECK_LEAF
                await reader.available("online")
                await reader.latest(reader.config)
                await reader.event("command_insert_refused", 101)
                await reader.event("command_insert_refused", 102)
    assert under_load(await rig.ask({"ask": "status"}))
    assert {event["name"] for event in list(rig.events)[before:]} == {"command_insert_refused"}


async def test_a_restarted_gateway_keeps_its_id_and_sends_only_what_it_missed(rig, broker, tmp_path):
    with capture_logs() as logs:
        async with bridged(rig.folder, broker, tmp_path, None):
            pack_id = (await eventually(lambda: logged(logs, "mqtt_connected")))[0]["id"]
            async with reading(broker, pack_id) as reader:
                await raise_event(rig, 201)
                await raise_event(rig, 202)
                await reader.event("command_insert_refused", 202)
    await raise_event(rig, 203)
    async with reading(broker, pack_id) as reader, bridged(rig.folder, broker, tmp_path, None):
        await reader.event("command_insert_refused", 203)
    # The stop may have come before the broker's confirmation of the last one.
    assert [event["module"] for event in reader.all("event")] in ([203], [202, 203])


async def test_only_a_fresh_command_is_obeyed_and_only_once(rig, broker, tmp_path):
    async with reading(broker, "commands") as reader:
        old = {"id": "old", "action": "disconnect", "unix_s": time.time()}
        await reader.client.publish(f"{reader.root}/command", json.dumps(old), qos=1, retain=True)
        async with bridged(rig.folder, broker, tmp_path, "commands", commands=True):
            assert "retained" in (await reader.latest("ack"))["message"]
            await reader.available("online")
            stop = await reader.fresh(id="stop", action="disconnect")
            assert "retained" in (await reader.ask(stop, retain=True))["message"]
            for change in ({"unix_s": time.time() - 60}, {"unix_s": time.time() + 60}, {"session": "earlier"}):
                assert "stale" in (await reader.ask(stop | change))["message"]
            await reader.client.publish(f"{reader.root}/command", " " * 100_000, qos=1)  # the broker holds it back
            assert "action" in (await reader.ask(stop | {"action": "explode"}))["message"]

            refused = await reader.ask(await reader.fresh(id="bypass", action="bypass", module=1))
            assert (refused["accepted"], "at least 2 sections" in refused["message"]) == (False, True)

            button = (await reader.latest(reader.config))["components"]["reset"]
            pressed = button["command_template"].replace("{{ now().timestamp() }}", str(time.time()))
            first, second = await reader.ask(pressed), await reader.ask(pressed)
            assert (first["accepted"], first["repeat"], second) == (True, False, first | {"repeat": True})
            await raise_event(rig, 301)
            await eventually(lambda: any(event["module"] == 301 for event in rig.events))
    assert (count(rig, "command_reset"), count(rig, "command_disconnect")) == (1, 0)


async def test_home_assistants_birth_brings_discovery_and_state_again(rig, broker, tmp_path):
    async with reading(broker, "birth") as reader, bridged(rig.folder, broker, tmp_path, "birth", interval_s=3600):
        await reader.available("online")
        reader.heard.clear()
        await reader.client.publish("homeassistant/status", "online")
        await reader.latest(reader.config)
        await reader.latest("state")


async def test_home_assistant_is_told_the_cause_of_a_broken_sense_wires_faults(broker, folder):
    wire = fault("sense_wire_open", 2, module=2, cell=3)
    pack = served(folder, fault=[wire])
    pack.run_until(5)
    async with pack.serving(), reading(broker, "wire") as reader, bridged(folder, broker, folder, "wire"):
        state = await reader.latest("state", lambda state: state["problem"])
        entity = (await reader.latest(reader.config))["components"]["leading_cause"]
    assert (entity["state_topic"], entity["value_template"]) == ("bms/v1/wire/state", "{{ value_json.leading_cause }}")
    assert state["leading_cause"] == "Sense wire open, module 2 cell 3: Check this cell's sense wires."
    assert [cause["name"] for cause in state["causes"]] == ["sense_wire_open"]
    assert len({each["name"] for each in state["faults"]}) == 5


async def test_two_gateways_with_one_id_say_so(rig, broker, tmp_path):
    async with reading(broker, "twin") as reader, bridged(rig.folder, broker, tmp_path / "a", "twin"):
        await reader.available("online")
        assert "mqtt_id_shared" not in [event["name"] for event in reader.all("event")]
        async with bridged(rig.folder, broker, tmp_path / "b", "twin"):
            await reader.event("mqtt_id_shared")


async def test_a_master_that_cannot_be_heard_makes_the_pack_unavailable_and_its_values_unknown(rig, broker, folder):
    (way := folder / "master.sock").symlink_to(rig.folder / "master.sock")
    async with reading(broker, "stale") as reader, bridged(folder, broker, folder, "stale", commands=True):
        await reader.available("online")
        way.unlink()
        await reader.available("offline")
        assert {key for key, value in reader.all("state")[-1].items() if value is not None} == {"session", "unix_s"}
        assert reader.all("energy")[-1]["energy_out_wh"] is None
        assert reader.all("module/1")[-1]["cells_v"] == [None] * 12
        assert (await reader.ask(await reader.fresh(id="1", action="reset")))["accepted"] is False
        way.symlink_to(rig.folder / "master.sock")
        await reader.available("online")
        assert reader.all("state")[-1]["connected"]


async def test_events_that_the_access_list_refuses_are_reported_and_wait_until_it_is_mended(place, folder):
    allowed = f"user {USERNAME}\ntopic readwrite #\n"
    (access := folder / "access").write_text(f"{allowed}topic deny bms/v1/denied/event\n")
    pack = served(folder)
    pack.record([Event(0, name) for name in "abc"])
    with capture_logs() as logs:
        async with (
            own_broker(folder, f"acl_file {access}") as broker,
            pack.serving(),
            reading(broker, "denied") as reader,
            bridged(folder, broker, folder, "denied", interval_s=0.1),
        ):
            await reader.latest("state", lambda state: state["event_refusal"] == "Not authorized")
            await reader.available("online")
            access.write_text(allowed)
            broker.process.send_signal(signal.SIGHUP)
            await reader.event("c")
            await reader.latest("state", lambda state: state["event_refusal"] is None)
    assert [event["name"] for event in reader.all("event")] == ["a", "b", "c"]
    (line,) = logged(logs, "mqtt_refused")
    assert (line["topic"], line["cause"]) == ("bms/v1/denied/event", "Not authorized")


async def test_an_event_that_is_too_large_gives_way_to_a_notice_and_a_refused_state_is_not_online(place, folder):
    pack = served(folder)
    pack.record([Event(0, name) for name in ("a", "b" * 500, "c")])
    with capture_logs() as logs:
        async with (
            own_broker(folder, "max_packet_size 500") as broker,
            pack.serving(),
            reading(broker, "large") as reader,
            bridged(folder, broker, folder, "large"),
        ):
            await reader.event("c")
            await reader.available("offline")
    sent = [(event["name"], event["value"]) for event in reader.all("event")]
    assert sent == [("a", None), ("event_refused", 2), ("c", None)]
    causes = {line["topic"]: line["cause"] for line in logged(logs, "mqtt_refused")}
    assert {causes[topic] for topic in (reader.config, "bms/v1/large/state", "bms/v1/large/event")} == {
        "Packet too large"
    }
    assert not logged(logs, "mqtt_offline")


async def test_a_message_that_ends_the_connection_is_named(place, folder):
    """Mosquitto answers with a code that MQTT does not allow in a PUBACK."""
    with capture_logs() as logs:
        async with (
            own_broker(folder, "message_size_limit 4000") as broker,
            served(folder).serving(),
            bridged(folder, broker, folder, "limit"),
        ):
            lines = await eventually(lambda: logged(logs, "mqtt_offline"))
    assert "bytes on homeassistant/device/bms-limit/config" in lines[0]["cause"]


async def test_a_connection_that_is_given_up_at_any_point_leaves_no_socket_and_no_error(broker, caplog):
    async def talk():
        async with connect(Broker("127.0.0.1", broker.port, None, USERNAME, PASSWORD), "brief", "will") as link:
            while True:
                await link.send("brief", "hello")

    gc.collect()
    before = len(os.listdir("/proc/self/fd"))
    for turns in range(60):
        async with background(talk()):
            for _ in range(turns):
                await asyncio.sleep(0.0001)
    await eventually(lambda: len(os.listdir("/proc/self/fd")) <= before)
    assert [record.message for record in caplog.records if record.name == "asyncio"] == []


async def test_energy_is_counted_across_a_restart_of_the_gateway_and_never_retained(broker, folder):
    pack = served(folder, load=[{"at_s": 2, "current_a": -40}])
    pack.run_until(5)
    before_wh = snapshot(pack.simulation.master)["discharged_wh"]
    async with pack.serving():
        async with reading(broker, "energy") as reader:
            async with bridged(folder, broker, folder, "energy", interval_s=0.1):
                await reader.latest("energy", lambda energy: energy["energy_out_wh"] == 0)
            pack.run_until(15)
            async with bridged(folder, broker, folder, "energy", interval_s=0.1):
                energy = await reader.latest("energy", lambda energy: energy["energy_out_wh"])
        async with reading(broker, "energy") as late:
            await late.client.publish(f"{late.root}/ack", '"after all that is retained"', qos=1)
            await late.latest("ack")
    rise_wh = snapshot(pack.simulation.master)["discharged_wh"] - before_wh
    assert (energy["energy_in_wh"], energy["energy_out_wh"]) == (0, pytest.approx(rise_wh, abs=0.05))
    assert (len(late.all("state")), late.all("energy")) == (1, [])


async def test_a_broker_that_dies_as_a_message_is_sent_fails_the_send_and_nothing_else(place, folder, caplog):
    async with own_broker(folder) as broker:
        async with connect(Broker("127.0.0.1", broker.port, None, USERNAME, PASSWORD), "last", "will") as link:
            broker.process.send_signal(signal.SIGKILL)
            time.sleep(0.2)  # holds the event loop, so that it sees the end in the same turn as the send
            await asyncio.sleep(0)
            with pytest.raises(ConnectionError):
                await link.send("last", "words")
        await broker.process.wait()
    assert [record.message for record in caplog.records if record.name == "asyncio"] == []
