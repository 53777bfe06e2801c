"""The gateway's MQTT part: one connection after another, for as long as it runs."""

import asyncio
import random
import time
from pathlib import Path

import structlog

from master.gateway.mqtt.connection import connect
from master.gateway.mqtt.cursor import Cursor
from master.gateway.mqtt.energy import EnergyMeter
from master.gateway.mqtt.session import Session
from master.gateway.mqtt.settings import Settings
from master.gateway.mqtt.topics import Topics
from master.gateway.source import Source

_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.5, 30.0


async def run_mqtt(source: Source, settings: Settings, folder: Path) -> None:
    """Until it is cancelled."""
    cursor, meter = Cursor(folder), EnergyMeter(folder)
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(cursor.keep_saving())
        tasks.create_task(meter.keep_counting(source))
        tasks.create_task(_keep_connecting(source, settings, cursor, meter))


async def _keep_connecting(source: Source, settings: Settings, cursor: Cursor, meter: EnergyMeter) -> None:
    broker, topics = settings.broker, Topics(settings.pack_id or f"pack-{cursor.gateway[:8]}")
    log = structlog.get_logger().bind(broker=f"{broker.host}:{broker.port}", id=topics.pack_id)
    wait_s, logged = _FIRST_WAIT_S, None
    if not source.status:
        await source.next_poll()  # or every start would begin by calling the pack offline
    while True:
        started_s = time.monotonic()
        try:
            async with connect(broker, f"bms{cursor.gateway}", topics.availability) as link:
                log.info("mqtt_connected")
                logged = None
                # A task of its own: in Python 3.11 a failed task group leaves the task around it marked as cancelled.
                await asyncio.create_task(Session(link, source, settings, topics, cursor, meter).run())
        except* OSError as errors:
            if (cause := str(errors.exceptions[0]) or "the broker does not answer") != logged:
                log.warning("mqtt_offline", cause=cause)
                logged = cause
        # A task group that fails while it is being cancelled raises the failure in place of the cancellation.
        if (task := asyncio.current_task()) and task.cancelling():
            raise asyncio.CancelledError
        # A broker that accepts and then drops each connection is backed off from too.
        if time.monotonic() - started_s > _LONGEST_WAIT_S + broker.timeout_s:
            wait_s = _FIRST_WAIT_S
        await asyncio.sleep(wait_s * random.uniform(0.5, 1))
        wait_s = min(2 * wait_s, _LONGEST_WAIT_S)
