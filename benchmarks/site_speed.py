"""Whether 100 packs on one Mosquitto lose an event, also while the broker restarts, and how late events arrive."""

import asyncio
import json
import logging
import signal
import statistics
import sys
import tempfile
import threading
import time
from contextlib import AsyncExitStack
from pathlib import Path

import structlog
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from master.commands import Action, Command
from master.gateway.mqtt.bridge import run_mqtt
from master.gateway.mqtt.settings import Broker, Settings
from master.gateway.source import Source
from master.operator import obey

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.support.mosquitto import PASSWORD, PROGRAM, USERNAME, Mosquitto
from tests.support.served_pack import ServedPack

PACKS, STEPS, DOWN_AT, UP_AT = 100, 30, 12, 16
# One step of each pack is then a second.
SMALL = {"layout.sections": 2, "reconfiguration.min_sections": 2, "timing.slowdown": 50}


def start_reader(broker: Mosquitto, heard: list[tuple[str, dict, float]]) -> Client:
    """With a lasting session, as any reader that must miss nothing. Its thread reconnects by itself."""

    def hear(_client, _data, message) -> None:
        heard.append((message.topic.split("/")[2], json.loads(message.payload), time.time()))

    client, subscribed = Client(CallbackAPIVersion.VERSION2, "site", clean_session=False), threading.Event()
    client.username_pw_set(USERNAME, PASSWORD)
    client.reconnect_delay_set(1, 1)
    client.on_message, client.on_subscribe = hear, lambda *_: subscribed.set()
    client.connect("127.0.0.1", broker.port)
    client.subscribe("bms/v1/+/event", qos=1)
    client.loop_start()
    if not subscribed.wait(30):
        raise TimeoutError("the broker does not answer the reader")
    return client


async def measure(folder: Path, stack: AsyncExitStack) -> bool:
    broker = Mosquitto(folder, "persistence true", f"persistence_location {folder}/", "max_queued_messages 100000")
    stack.push_async_callback(broker.stop)
    await broker.start()
    heard, packs, tasks = [], {}, []
    reader = start_reader(broker, heard)
    address = Broker("127.0.0.1", broker.port, None, USERNAME, PASSWORD)
    for number in range(PACKS):
        name, scenario = f"pack-{number}", {"pack": "traction-96", "duration_s": 3600, "seed": number, "set": SMALL}
        (folder / name).mkdir()
        packs[name] = await stack.enter_async_context(ServedPack(folder / name, scenario, asyncio.Event()).serving())
    for name in packs:
        source = Source(folder / name)
        tasks += map(asyncio.create_task, (source.run(), run_mqtt(source, Settings(address, name), folder / name)))

    for step in range(1, STEPS + 1):
        if step == DOWN_AT:
            await broker.stop(signal.SIGTERM)
        if step == UP_AT:
            await broker.start()
        next_s = time.monotonic() + 1
        for pack in packs.values():
            obey(pack.simulation.master, Command(Action.RESET))
            pack.run_until(step)
            await asyncio.sleep(0)
        await asyncio.sleep(next_s - time.monotonic())

    raised = {(name, index + 1, event.name) for name, pack in packs.items() for index, event in enumerate(pack.raised)}
    deadline_s = time.monotonic() + 60
    while (lost := raised - {(name, e["id"], e["name"]) for name, e, _ in heard}) and time.monotonic() < deadline_s:
        await asyncio.sleep(0.5)
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)
    reader.disconnect()
    reader.loop_stop()

    delays_s = {(name, event["uid"]): at_s - event["unix_s"] for name, event, at_s in reversed(heard)}
    print(f"{PACKS} packs: {len(raised)} events raised, {len(lost)} lost, {len(heard) - len(delays_s)} repeated")
    print(f"delay: median {statistics.median(delays_s.values()):.2f} s, longest {max(delays_s.values()):.1f} s")
    return not lost


async def main() -> int:
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="bms-site-")))
        return 0 if await measure(folder, stack) else 1


if __name__ == "__main__":
    sys.exit(asyncio.run(main()) if PROGRAM else "This needs Mosquitto: run .ci/mqtt-setup")
