"""Each of the master's events at least once, in order. The master's log is the only queue."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from battery.errors import RunError
from battery.events import Event, Severity
from master.gateway.mqtt.connection import RefusedError
from master.gateway.mqtt.cursor import Cursor, Position
from master.gateway.source import Json, Source

_RETRY_S = 2.0

Send = Callable[[Json], Awaitable[None]]


async def keep_delivering(source: Source, cursor: Cursor, send: Send) -> None:
    compared = False
    while True:
        if source.status and not (compared and source.status["last_event_id"] == _last_id(cursor)):
            try:
                await catch_up(source, cursor, send)
                compared = True
            except RefusedError:  # the event waits in the master's log until the broker takes it
                await asyncio.sleep(_RETRY_S)
            except RunError:
                pass
        await source.next_poll()


async def catch_up(source: Source, cursor: Cursor, send: Send) -> None:
    """The cursor moves only after `send` has returned."""
    while True:
        # From one earlier, to see that the last event sent is still the same event.
        reply = await source.ask({"ask": "events", "after": _last_id(cursor) - 1})
        if cursor.position and _is_another_log(cursor.position, reply):
            await send(notice("event_log_restarted", f"{cursor.position.id}-{cursor.position.unix_s}"))
            cursor.position = Position(0, None)
            continue
        fresh = [entry for entry in reply["events"] if entry["id"] > _last_id(cursor)]
        for entry in fresh:
            uid = f"{entry['id']}-{entry['unix_s']}"
            if cursor.position and (missing := entry["id"] - cursor.position.id - 1):
                await send(notice("events_lost", uid, missing))
            try:
                await send({key: entry.get(key) for key in ("id", "unix_s", *Event.__slots__)} | {"uid": uid})
            except RefusedError as refusal:
                if not refusal.is_for_this_message_only:
                    raise
                await send(notice("event_refused", uid, entry["id"]))
            cursor.position = Position(entry["id"], entry["unix_s"])
        cursor.position = cursor.position or Position(0, None)
        if not fresh or cursor.position.id >= reply["last_id"]:
            return


def notice(name: str, occasion: str, value: int | None = None) -> Json:
    """An event of the gateway's own. The same occasion gives the same uid."""
    event = Event(0.0, name, Severity.ALERT, value=value, source="gateway").as_dict()
    unknown = dict.fromkeys(("id", "time_s", "probe"))
    return event | unknown | {"unix_s": round(time.time(), 3), "uid": f"{name}-{occasion}"}


def _last_id(cursor: Cursor) -> int:
    return cursor.position.id if cursor.position else 0


def _is_another_log(position: Position, reply: Json) -> bool:
    replaced = any(entry["id"] == position.id and entry["unix_s"] != position.unix_s for entry in reply["events"])
    return replaced or reply["last_id"] < position.id
