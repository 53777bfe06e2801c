"""One connection to the broker, bounded in time and in memory.

paho speaks the protocol, and the event loop watches its socket. Only the blocking connect runs in a thread.
"""

import asyncio
import json
import math
import socket
import ssl
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any

import structlog
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from master.gateway.mqtt.settings import Broker
from master.gateway.mqtt.topics import OFFLINE
from master.gateway.source import Json

MAX_PACKET_BYTES = 4096
_MAX_WAITING_MESSAGES = 64
# The most that a PUBLISH adds to its topic and payload.
_HEADER_BYTES = 10
# CONNECT has no packet id, and no other packet has this one.
_CONNECT_ID = 0
_TOO_LARGE = "Packet too large"


class RefusedError(Exception):
    """The broker does not take a message, but the connection stands."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.is_for_this_message_only = cause in (_TOO_LARGE, "Payload format invalid")


class Connection:
    """Once it has ended, whatever waits on the broker raises ConnectionError."""

    def __init__(self, broker: Broker, client_id: str, will_topic: str) -> None:
        self.messages: asyncio.Queue[MQTTMessage] = asyncio.Queue(_MAX_WAITING_MESSAGES)
        self.refusals: dict[str, str] = {}  # the cause, for each topic whose latest message was refused
        self._broker, self._loop = broker, asyncio.get_running_loop()
        self._answers: dict[int, asyncio.Future[ReasonCode]] = {}
        self._ended: asyncio.Future[str] = self._loop.create_future()
        self._broker_max_bytes = math.inf
        self._client = Client(
            CallbackAPIVersion.VERSION2, client_id, protocol=MQTTProtocolVersion.MQTTv5, reconnect_on_failure=False
        )
        self._client.will_set(will_topic, OFFLINE, qos=1, retain=True)
        if broker.username is not None:
            self._client.username_pw_set(broker.username, broker.password)
        if broker.tls:
            self._client.tls_set_context(broker.tls)

    async def open(self) -> None:
        async with asyncio.timeout(self._broker.timeout_s):
            stream = await asyncio.to_thread(self._connect)
        # Not before now, so that no callback ever runs in the thread.
        client, loop = self._client, self._loop
        client.on_connect = lambda _client, _data, _flags, reason, properties: self._on_connect(reason, properties)
        client.on_publish = lambda _client, _data, packet_id, reason, _: self._on_answer(packet_id, reason)
        client.on_subscribe = lambda _client, _data, packet_id, reasons, _: self._on_answer(packet_id, reasons[0])
        client.on_message = lambda _client, _data, message: self._on_message(message)
        client.on_disconnect = lambda _client, _data, _flags, reason, _: self._end(f"disconnected: {reason}")
        client.on_socket_register_write = lambda *_: loop.add_writer(stream, self._run, client.loop_write)
        client.on_socket_unregister_write = self._stop_writing
        client.on_socket_close = self._stop_watching
        loop.add_reader(stream, self._run, self._read)
        if (reason := await self._answer(_CONNECT_ID, "the login")).is_failure:
            raise ConnectionError(f"the broker refuses the connection: {reason}")

    async def keep_alive(self) -> None:
        """Raises within a second of the connection's end."""
        while not self._ended.done():
            self._run(self._client.loop_misc)
            await asyncio.sleep(1)
        raise ConnectionError(self._ended.result())

    async def send(self, topic: str, payload: Json | str, retain: bool = False) -> None:
        """As `deliver`, but a refusal is only logged."""
        with suppress(RefusedError):
            await self.deliver(topic, payload, retain)

    async def deliver(self, topic: str, payload: Json | str, retain: bool = False) -> None:
        """Returns once the broker has it, so nothing piles up behind a broker that stalls."""
        data = (payload if isinstance(payload, str) else json.dumps(payload, separators=(",", ":"))).encode()
        if _HEADER_BYTES + len(topic) + len(data) > self._broker_max_bytes:
            cause = _TOO_LARGE  # to send it would end the connection
        else:
            packet_id = self._client.publish(topic, data, qos=1, retain=retain).mid
            reason = await self._answer(packet_id, f"{len(data)} bytes on {topic}")
            if not reason.is_failure:
                self.refusals.pop(topic, None)
                return
            cause = str(reason)
        if self.refusals.get(topic) != cause:
            self.refusals[topic] = cause
            structlog.get_logger().error("mqtt_refused", topic=topic, cause=cause, payload_bytes=len(data))
        raise RefusedError(cause)

    async def listen(self, topic: str) -> None:
        # Without retainAsPublished, a retained message looks ordinary to whoever was subscribed already.
        options = SubscribeOptions(qos=1, noLocal=True, retainAsPublished=True)
        _, packet_id = self._client.subscribe(topic, options=options)
        if packet_id is None:
            raise ConnectionError(await self._ended)
        if (reason := await self._answer(packet_id, f"the subscription to {topic}")).is_failure:
            structlog.get_logger().warning("mqtt_subscription_refused", topic=topic, cause=str(reason))

    def drop(self) -> None:
        """With no DISCONNECT, which would cancel the last will and wait on a stalled broker."""
        self._end("dropped")
        # paho calls these again when it is collected, perhaps in another thread.
        self._client.on_socket_close = self._client.on_socket_unregister_write = None
        if isinstance(stream := self._client.socket(), socket.socket) and stream.fileno() >= 0:
            self._stop_watching(self._client, None, stream)
            stream.close()

    def _connect(self) -> socket.socket:
        broker, properties = self._broker, Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.MaximumPacketSize = MAX_PACKET_BYTES
        keepalive_s = max(5, math.ceil(broker.timeout_s))
        # A clean start, so that the broker keeps no command for later.
        self._client.connect(broker.host, broker.port, keepalive_s, clean_start=True, properties=properties)
        if not isinstance(stream := self._client.socket(), socket.socket):
            raise ConnectionError("the broker closed the connection")
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._ended.done():  # the wait for this thread has been given up
            stream.close()
        return stream

    async def _answer(self, packet_id: int, subject: str) -> ReasonCode:
        answer: asyncio.Future[ReasonCode] = self._loop.create_future()
        self._answers[packet_id] = answer
        either: list[asyncio.Future[Any]] = [answer, self._ended]
        async with asyncio.timeout(self._broker.timeout_s):
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        if not answer.done():
            # Some brokers refuse a message by hanging up.
            raise ConnectionError(f"{self._ended.result()}, with no answer to {subject}")
        return answer.result()

    def _run(self, step: Callable[[], object]) -> None:
        try:
            step()
        except Exception as error:  # paho lets errors of any kind through when a packet is malformed
            self._end(f"the broker is not understood: {error!r}")

    def _read(self) -> None:
        self._client.loop_read()
        # What TLS has already decrypted does not wake the event loop.
        while isinstance(stream := self._client.socket(), ssl.SSLSocket) and stream.pending():
            self._client.loop_read()

    def _stop_writing(self, _client: Client, _data: None, stream: Any) -> None:
        self._loop.remove_writer(stream)

    def _stop_watching(self, _client: Client, _data: None, stream: Any) -> None:
        self._loop.remove_writer(stream)
        self._loop.remove_reader(stream)

    def _on_connect(self, reason: ReasonCode, properties: Properties | None) -> None:
        self._broker_max_bytes = getattr(properties, "MaximumPacketSize", math.inf)
        self._on_answer(_CONNECT_ID, reason)

    def _on_answer(self, packet_id: int, reason: ReasonCode) -> None:
        if answer := self._answers.pop(packet_id, None):
            answer.set_result(reason)

    def _on_message(self, message: MQTTMessage) -> None:
        with suppress(asyncio.QueueFull):
            self.messages.put_nowait(message)

    def _end(self, cause: str) -> None:
        if not self._ended.done():
            self._ended.set_result(cause)


@asynccontextmanager
async def connect(broker: Broker, client_id: str, will_topic: str) -> AsyncIterator[Connection]:
    """However the block ends, the broker publishes the last will."""
    connection = Connection(broker, client_id, will_topic)
    try:
        await connection.open()
        yield connection
    finally:
        connection.drop()
