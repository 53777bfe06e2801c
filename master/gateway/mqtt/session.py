"""All that is said and heard during one connection. Each begins from nothing, as the broker may have."""

import asyncio
import json
import math
import random
import time
from contextlib import suppress
from functools import partial

import structlog

from master.gateway.mqtt.commands import Commands
from master.gateway.mqtt.connection import Connection
from master.gateway.mqtt.cursor import Cursor
from master.gateway.mqtt.discovery import device_config
from master.gateway.mqtt.energy import EnergyMeter
from master.gateway.mqtt.events import keep_delivering, notice
from master.gateway.mqtt.settings import Settings
from master.gateway.mqtt.state import description, module_state, pack_state
from master.gateway.mqtt.topics import OFFLINE, ONLINE, Topics
from master.gateway.source import Json, Source

# So that a site's packs do not all answer Home Assistant's birth at once.
_BIRTH_DELAY_S = (0.5, 2.0)


class Session:
    def __init__(
        self,
        link: Connection,
        source: Source,
        settings: Settings,
        topics: Topics,
        cursor: Cursor,
        meter: EnergyMeter | None = None,
    ) -> None:
        self._link, self._source, self._settings, self._topics, self._cursor = link, source, settings, topics, cursor
        self._meter = meter
        self._commands = Commands(source, settings.commands)
        self._birth_topic = settings.discovery_prefix and f"{settings.discovery_prefix}/status"
        self._announce_s = math.inf
        self._id_shared = False

    async def run(self) -> None:
        for topic in filter(None, (self._topics.command, self._topics.info, self._birth_topic)):
            await self._link.listen(topic)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._link.keep_alive())
            tasks.create_task(self._keep_hearing())
            tasks.create_task(self._keep_publishing())
            deliver = partial(self._link.deliver, self._topics.event)
            tasks.create_task(keep_delivering(self._source, self._cursor, deliver))

    async def _keep_publishing(self) -> None:
        announced: tuple[Json, str] | None = None
        shown: object = None
        available: str | None = None
        due_s = -math.inf
        while True:
            now_s, status, session = time.monotonic(), self._source.status, self._commands.session
            identity = description(self._source.last_status), session
            if identity != announced or now_s >= self._announce_s:
                announced, available, due_s, self._announce_s = identity, None, now_s, math.inf
                await self._announce(*identity)
            # An event, or a master that comes or goes, does not wait for the interval.
            news = status and (status["last_event_id"], status["connected"])
            if news != shown or now_s >= due_s:
                shown, due_s = news, now_s + self._settings.interval_s
                await self._publish_state(status, session)
            # After the state, so that the one from before never passes for live.
            is_live = status and self._topics.state not in self._link.refusals
            before, available = available, ONLINE if is_live else OFFLINE
            if available != before:
                await self._link.send(self._topics.availability, available, retain=True)
            await self._source.next_poll()

    async def _announce(self, pack: Json, session: str) -> None:
        settings, topics = self._settings, self._topics
        info = pack | {"gateway": self._cursor.gateway, "commands": settings.commands}
        await self._link.send(topics.info, info, retain=True)
        if pack and settings.discovery_prefix:
            topic = f"{settings.discovery_prefix}/device/bms-{topics.pack_id}/config"
            await self._link.send(topic, device_config(settings, topics, pack, session), retain=True)

    async def _publish_state(self, status: Json | None, session: str) -> None:
        stamp = {"unix_s": round(time.time(), 3)}
        layout = status or self._source.last_status
        for module in layout["modules"] if layout else ():
            state = module_state(module, fresh=status is not None) | stamp
            await self._link.send(self._topics.module(module["module"]), state, retain=True)
        own = {"session": session, "event_refusal": self._link.refusals.get(self._topics.event)}
        await self._link.send(self._topics.state, pack_state(status) | stamp | own, retain=True)
        if self._meter:
            # Not retained: a broker that was killed comes back with older totals, which would look like a fall.
            await self._link.send(self._topics.energy, self._meter.totals(status) | stamp)

    async def _keep_hearing(self) -> None:
        while True:
            message = await self._link.messages.get()
            topic, payload = message.topic, bytes(message.payload)
            if topic == self._topics.command and payload:  # an empty one only clears a retained message
                await self._link.send(self._topics.ack, await self._commands.answer(payload, message.retain))
            elif topic == self._birth_topic and payload == ONLINE.encode():
                self._announce_s = min(self._announce_s, time.monotonic() + random.uniform(*_BIRTH_DELAY_S))
            elif topic == self._topics.info:
                await self._notice_other_gateway(payload)

    async def _notice_other_gateway(self, info: bytes) -> None:
        other = self._cursor.gateway
        with suppress(ValueError, KeyError, TypeError, RecursionError):
            other = str(json.loads(info)["gateway"])[:16]
        if other != self._cursor.gateway and not self._id_shared:
            self._id_shared = True
            structlog.get_logger().error("mqtt_id_shared", id=self._topics.pack_id, advice="give each pack its own")
            await self._link.send(self._topics.event, notice("mqtt_id_shared", f"{self._cursor.gateway}-{other}"))
