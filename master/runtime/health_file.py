"""The health monitor's file. It is written by a thread of its own, and its loss never stops the master."""

import os
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np

from battery.errors import InputError
from battery.events import Event, Severity
from master.core import Master
from master.health import stored

NAME = "health.npz"
_MAX_BYTES = 50_000_000
_CLOSING_S = 5.0


class HealthFile:
    def __init__(self, folder: Path, master: Master) -> None:
        self._path, self._master = folder / NAME, master
        self._writer = ThreadPoolExecutor(1, "health")
        self._writing: Future[None] | None = None
        self._is_failing = False
        self._read()
        self._saved_s = master.tracker.health.monitor.reviewed_s

    def step(self, now_s: float) -> list[Event]:
        """Writes after each review."""
        health = self._master.tracker.health
        if self._writing:
            return self._outcome(now_s) if self._writing.done() else []
        if health.monitor.reviewed_s != self._saved_s and not (health.is_busy or health.has_failed):
            self._saved_s = health.monitor.reviewed_s
            self._writing = self._writer.submit(
                self._write, stored.saved(health, self._master.pack, now_s, time.time())
            )
        return []

    def close(self, now_s: float) -> list[Event]:
        """Once the contactors are open, since the last review is made in one piece."""
        events = self._master.tracker.health.finish(now_s)
        for _ in range(2):  # a write that is under way, then the last one
            if self._writing:
                with suppress(TimeoutError):
                    self._writing.exception(_CLOSING_S)
                    events += self._outcome(now_s)
            events += self.step(now_s)
        self._writer.shutdown(wait=False)
        return events

    def _outcome(self, now_s: float) -> list[Event]:
        writing, self._writing = self._writing, None
        was_failing, self._is_failing = self._is_failing, writing is not None and writing.exception() is not None
        if self._is_failing == was_failing:
            return []
        return [
            Event(now_s, "health_not_saved", Severity.ALERT)
            if self._is_failing
            else Event(now_s, "health_not_saved_cleared")
        ]

    def _read(self) -> None:
        master = self._master
        try:
            with np.load(self._path) as file:
                if sum(entry.file_size for entry in file.zip.infolist()) > _MAX_BYTES:
                    raise ValueError("too large")
                is_ours = stored.restore(master.tracker.health, master.pack, dict(file), master.now_s, time.time())
        except (FileNotFoundError, NotADirectoryError):
            return
        except stored.NewerError as error:
            raise InputError(
                f"{self._path}: has version {error}, from a newer release. Use that, or move the file away."
            ) from None
        except Exception:  # one wrong bit can make a zip file raise almost anything
            self._set_aside(".damaged", Event(master.now_s, "health_unreadable", Severity.ALERT))
        else:
            if is_ours:
                master.tracker.take_learned_curve()
            else:
                self._set_aside(".other", Event(master.now_s, "health_begun_anew"))

    def _set_aside(self, suffix: str, event: Event) -> None:
        self._master.events.append(event)
        with suppress(OSError):
            self._path.replace(self._path.with_suffix(suffix))

    def _write(self, arrays: stored.Arrays) -> None:
        draft = self._path.with_suffix(".part")
        with draft.open("wb") as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._path)
