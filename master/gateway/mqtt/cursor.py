"""How far the broker has confirmed the master's events, kept across a restart. A late save only causes repeats."""

import asyncio
import secrets
import threading
from pathlib import Path
from typing import Literal, NamedTuple

from pydantic import BaseModel, Field

from master.gateway.mqtt.stored import read_stored, write_stored

FILE_NAME = "mqtt.json"
_SAVE_S = 300.0


class Position(NamedTuple):
    """The time tells an event from one with the same id in another log."""

    id: int
    unix_s: float | None


class _Stored(BaseModel):
    version: Literal[1] = 1
    gateway: str = Field(pattern=r"^[0-9a-f]{16}$")
    position: Position | None = None


class Cursor:
    """`gateway` is made once, and tells this gateway from every other on the broker."""

    def __init__(self, folder: Path) -> None:
        self._path, self._writing = folder / FILE_NAME, threading.Lock()
        self._saved = read_stored(self._path, _Stored, "cursor")
        self.gateway = self._saved.gateway if self._saved else secrets.token_hex(8)
        self.position = self._saved.position if self._saved else None

    async def keep_saving(self) -> None:
        try:
            while True:
                await asyncio.to_thread(self.save)
                await asyncio.sleep(_SAVE_S)
        finally:
            self.save()

    def save(self) -> None:
        with self._writing:
            stored = _Stored(gateway=self.gateway, position=self.position)
            if stored != self._saved and write_stored(self._path, stored, "cursor"):
                self._saved = stored
