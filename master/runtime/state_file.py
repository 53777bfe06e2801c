"""The state file. Writing happens in a thread of its own, so a slow, full or read-only disk never holds up control."""

import fcntl
import json
import math
import os
import queue
import threading
from contextlib import suppress
from pathlib import Path

from battery.errors import InputError, RunError
from battery.events import Event, Severity
from master.restart_state import VERSION, RestartState

MAX_BYTES = 5_000_000
_CLOSING_S = 5.0
_STALLED_S, _RETRY_S = 10.0, 30.0


class StateFile:
    """The file before the latest is kept too, and stands in when the latest cannot be read."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._path, self._previous = folder, folder / "state.json", folder / "state.previous.json"
        self._news: list[tuple[str, Severity]] = []
        self._wanted: queue.Queue[RestartState | None] = queue.Queue(1)
        self._latest: RestartState | None = None
        self._written: RestartState | None = None
        self._refused = self._reported = False
        self._attempts = 0
        self._writing: int | None = None
        self._watched: tuple[int | None, float] = (None, 0.0)
        self._retry_s = math.inf
        self._lock = self._claim()
        self.remembered = self._read(self._path) or self._read(self._previous)
        self._writer = threading.Thread(target=self._keep_writing, name="state", daemon=True)
        self._writer.start()

    @property
    def is_current(self) -> bool:
        """Whether the file holds the latest that was given to `save`."""
        return self._written is self._latest

    def save(self, memory: RestartState) -> None:
        """Takes the place of one that is still waiting."""
        self._latest = memory
        with suppress(queue.Empty):
            self._wanted.get_nowait()
        self._wanted.put_nowait(memory)

    def events(self, now_s: float) -> list[Event]:
        """For each step. It also notices a write that hangs, and repeats one that failed."""
        if (writing := self._writing) is None or writing != self._watched[0]:
            self._watched = (writing, now_s)
        if (self._refused or now_s - self._watched[1] > _STALLED_S) != self._reported:
            self._reported = not self._reported
            failed, cleared = ("state_not_saved", Severity.ALERT), ("state_not_saved_cleared", Severity.INFO)
            self._news.append(failed if self._reported else cleared)
        self._retry_s = min(self._retry_s, now_s + _RETRY_S) if self._refused else math.inf
        if now_s >= self._retry_s and self._latest:
            self._retry_s = math.inf
            self.save(self._latest)
        news, self._news = self._news, []
        return [Event(now_s, *item) for item in news]

    def close(self, memory: RestartState) -> None:
        self.save(memory)
        with suppress(queue.Full):
            self._wanted.put(None, timeout=_CLOSING_S)
        self._writer.join(_CLOSING_S)
        if self._lock is not None:
            os.close(self._lock)

    def _claim(self) -> int | None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self.folder, os.O_RDONLY | os.O_DIRECTORY)
        except OSError:
            self._refused = True
            return None
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise RunError(
                f"{self.folder}: another master keeps its state here. Give this one its own --state-dir."
            ) from None
        return descriptor

    def _read(self, path: Path) -> RestartState | None:
        try:
            with path.open("rb") as file:
                data = json.loads(file.read(MAX_BYTES))
            if isinstance(data, dict) and isinstance(version := data.get("version"), int) and version > VERSION:
                raise InputError(
                    f"{path}: has version {version}, from a newer release. Use that, or another --state-dir."
                )
            return RestartState.model_validate(data)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValueError, RecursionError):
            self._news.append(("state_unreadable", Severity.ALERT))
            with suppress(OSError):
                path.replace(path.with_suffix(".damaged"))
            return None

    def _keep_writing(self) -> None:
        while memory := self._wanted.get():
            self._writing = self._attempts = self._attempts + 1
            try:
                self._write(memory.model_dump_json().encode())
                self._refused, self._written = False, memory
            except OSError:
                self._refused = True
            self._writing = None

    def _write(self, data: bytes) -> None:
        draft = self._path.with_suffix(".part")
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            self._path.replace(self._previous)
        draft.replace(self._path)
        if self._lock is not None:
            os.fsync(self._lock)
