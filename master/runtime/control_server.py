"""The master's Unix socket. A slow or hostile client only ever holds up itself."""

import asyncio
import json
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any

MAX_CLIENTS = 16
MAX_REQUEST_BYTES = 1024
# All clients together get one answer in this time, which bounds what they can take from the control loop.
_SPACING_S = 0.01
_IDLE_S = 30.0

Reply = dict[str, Any] | Awaitable[dict[str, Any]]
Handler = Callable[[dict[str, Any]], Reply]


@asynccontextmanager
async def serve(path: Path, handle: Handler) -> AsyncIterator[None]:
    """`handle` raises ValueError for a request that it cannot answer. A reply that it awaits holds up nobody else."""
    writers: set[asyncio.StreamWriter] = set()
    turn = asyncio.Lock()

    async def converse(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writers.add(writer)
        try:
            if len(writers) > MAX_CLIENTS:
                raise ValueError(f"more than {MAX_CLIENTS} clients")
            while line := await asyncio.wait_for(reader.readline(), _IDLE_S):
                async with turn:
                    reply = _answer(handle, line)
                    if isinstance(reply, dict):
                        writer.write(_line(reply))
                    await asyncio.sleep(_SPACING_S)
                if not isinstance(reply, dict):
                    writer.write(_line(await reply))
                await asyncio.wait_for(writer.drain(), _IDLE_S)
        except ValueError as error:
            writer.write(_line({"error": f"refused: {error} (a request may have {MAX_REQUEST_BYTES} bytes)"}))
        except (OSError, asyncio.CancelledError):
            writer.transport.abort()
        finally:
            writers.discard(writer)
            writer.close()

    server = await asyncio.start_unix_server(converse, path, limit=MAX_REQUEST_BYTES)
    path.chmod(0o660)
    try:
        yield
    finally:
        server.close()
        for writer in list(writers):
            writer.transport.abort()
        with suppress(OSError):
            path.unlink()


def _answer(handle: Handler, line: bytes) -> Reply:
    try:
        request = json.loads(line)
        if not isinstance(request, dict):
            raise ValueError("a request is a JSON object")
        if isinstance(until_s := request.pop("until_s", None), float) and time.monotonic() > until_s:
            raise ValueError("the request is too old")
        return handle(request)
    except (ValueError, RecursionError) as error:
        return {"error": str(error)}


def _line(reply: dict[str, Any]) -> bytes:
    return json.dumps(reply).encode() + b"\n"
