"""The routes of /api/v1 and /metrics. docs/dashboard.md is their reference."""

import asyncio
import json
import math
import time

from aiohttp import web

from battery.errors import RunError
from master.commands import Action
from master.gateway import metrics
from master.gateway.history import History
from master.gateway.source import Json, Source
from master.gateway.web.connections import keep_open
from master.gateway.web.feed import MAX_EVENTS, Feed
from master.gateway.web.guards import Rate, Seats, check_token, refusal

PLANT_SOCKET_NAME = "plant.sock"
MAX_STREAMS = 64
MAX_POINTS = 1000
_TABLE_KEPT_S, _HEALTH_KEPT_S = 5.0, 1.0


class Api:
    def __init__(self, source: Source, feed: Feed, history: History | None, token: str, demo: bool) -> None:
        self._source, self._feed, self._history, self._token, self._demo = source, feed, history, token, demo
        self._commands = Rate(2, 20)
        self._streams, self._exports = Seats(MAX_STREAMS, "streams"), Seats(2, "exports")
        self._queries, self._query_turn = Seats(32, "history queries"), asyncio.Lock()
        self._answers: dict[str, tuple[float, Json]] = {}
        self._asking_turn = asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        demo = [web.post("/api/v1/demo/faults", self._inject), web.post("/api/v1/demo/repair", self._repair)]
        return [
            web.get("/api/v1", self._about),
            web.get("/api/v1/status", self._status),
            web.get("/api/v1/stream", self._stream, allow_head=False),
            web.get("/api/v1/events", self._events),
            web.get("/api/v1/fault-table", self._fault_table),
            web.get("/api/v1/health", self._health),
            web.get("/api/v1/history", self._query),
            web.get("/api/v1/history.csv", self._export, allow_head=False),
            web.post("/api/v1/commands", self._command),
            web.get("/metrics", self._metrics),
            *(demo if self._demo else ()),
        ]

    async def _about(self, _: web.Request) -> web.Response:
        return web.json_response({"version": 1, "demo": self._demo})

    async def _status(self, _: web.Request) -> web.Response:
        if (body := self._feed.body()) is None:
            raise RunError("the master does not answer")
        return web.Response(body=body, content_type="application/json")

    async def _stream(self, request: web.Request) -> web.StreamResponse:
        """Nothing is queued: a client that is slow to take one status misses those that came meanwhile."""
        with self._streams.taken():
            response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"})
            await response.prepare(request)
            sent = None
            while True:
                if (message := self._feed.message()) is not sent or self._source.status is None:
                    await response.write(sent := message)
                    keep_open(request)
                await self._source.next_poll()

    async def _events(self, request: web.Request) -> web.Response:
        after = _whole(request, "after", 0, 2**53) or 0
        limit = _whole(request, "limit", 1, MAX_EVENTS) or MAX_EVENTS
        events = self._feed.events
        newer = [event for event in events if event["id"] > after]
        return web.json_response({"events": newer[-limit:], "last_id": events[-1]["id"] if events else 0})

    async def _fault_table(self, _: web.Request) -> web.Response:
        return await self._asked("fault_table", _TABLE_KEPT_S)

    async def _health(self, _: web.Request) -> web.Response:
        return await self._asked("health", _HEALTH_KEPT_S)

    async def _asked(self, what: str, kept_s: float) -> web.Response:
        """The master is asked at most once in a while, however many pages load."""
        async with self._asking_turn:
            asked_s, answer = self._answers.get(what, (-math.inf, {}))
            if time.monotonic() - asked_s > kept_s:
                answer = await self._source.ask({"ask": what})
                self._answers[what] = time.monotonic(), answer
        return web.json_response(answer)

    async def _query(self, request: web.Request) -> web.Response:
        points, (from_s, to_s, module) = _whole(request, "points", 2, MAX_POINTS) or 500, _span(request)
        with self._queries.taken():
            async with self._query_turn:
                return web.json_response(await self._kept().query(from_s, to_s, points, module))

    async def _export(self, request: web.Request) -> web.StreamResponse:
        headers = {"Content-Type": "text/csv; charset=utf-8", "Content-Disposition": "attachment; filename=history.csv"}
        response = web.StreamResponse(headers=headers)
        with self._exports.taken():
            pieces = self._kept().csv(*_span(request))
            first = await anext(pieces, b"")  # a bad request must show before the headers go
            await response.prepare(request)
            await response.write(first)
            async for piece in pieces:
                await response.write(piece)
                keep_open(request)
        return response

    def _kept(self) -> History:
        if self._history is None:
            raise refusal(web.HTTPNotFound, "the gateway was started with --no-history")
        return self._history

    async def _metrics(self, _: web.Request) -> web.Response:
        body, content_type = metrics.render(self._source)
        return web.Response(body=body, headers={"Content-Type": content_type})

    async def _command(self, request: web.Request) -> web.Response:
        order = await self._order(request)
        action, module, probe = (order.pop(key, None) for key in ("action", "module", "probe"))
        if order or action not in list(Action):
            raise ValueError(f"a command has only `action` ({', '.join(Action)}), `module` and `probe`")
        action = Action(action)
        for name, number, is_taken in (("module", module, action.takes_module), ("probe", probe, action.takes_probe)):
            if type(number) is not (int if is_taken else type(None)):
                raise ValueError(f"{action} takes {'a' if is_taken else 'no'} {name} number")
        return _verdict(await self._source.command(action, module, probe))

    async def _inject(self, request: web.Request) -> web.Response:
        return await self._tell_plant({"ask": "inject", "fault": await self._order(request)})

    async def _repair(self, request: web.Request) -> web.Response:
        await self._order(request)
        return await self._tell_plant({"ask": "repair"})

    async def _tell_plant(self, request: Json) -> web.Response:
        return _verdict(await self._source.ask(request, socket_name=PLANT_SOCKET_NAME))

    async def _order(self, request: web.Request) -> Json:
        # The token comes first, so that nobody without it can use up an operator's turns.
        check_token(request, self._token)
        self._commands.check(request)
        if request.content_type != "application/json":
            raise refusal(web.HTTPUnsupportedMediaType, "the body must be application/json")
        if not isinstance(order := json.loads(await request.read()), dict):
            raise ValueError("the body must be a JSON object")
        return order


def _verdict(answer: Json) -> web.Response:
    return web.json_response(answer, status=200 if answer["accepted"] else 409)


def _span(request: web.Request) -> tuple[float, float, int | None]:
    to_s = _seconds(request, "to_s", time.time())
    return _seconds(request, "from_s", to_s - 3600), to_s, _whole(request, "module", 1, 1000)


def _seconds(request: web.Request, key: str, default: float) -> float:
    try:
        value = float(request.query.get(key, default))
    except ValueError:
        value = math.nan
    if not 0 <= value < 1e11:
        raise ValueError(f"{key} must be a time in Unix seconds")
    return value


def _whole(request: web.Request, key: str, lowest: int, highest: int) -> int | None:
    if (text := request.query.get(key)) is None:
        return None
    if not (text.isdecimal() and len(text) < 20 and lowest <= int(text) <= highest):
        raise ValueError(f"{key} must be a whole number from {lowest} to {highest}")
    return int(text)
