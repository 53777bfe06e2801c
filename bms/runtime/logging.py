"""structlog behind a bounded queue, so that a slow terminal or journal never holds up a control loop."""

import logging
import os
import queue
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import structlog

from battery.events import Event, Severity

MAX_QUEUED_LINES = 2000
_LEVELS = {Severity.INFO: logging.INFO, Severity.ALERT: logging.WARNING, Severity.ERROR: logging.ERROR}


class _Writer:
    """A structlog logger. A line that finds the queue full is counted, and the count goes out with a later line."""

    def __init__(self) -> None:
        self.lines: queue.Queue[str | None] = queue.Queue(MAX_QUEUED_LINES)
        self._dropped = 0

    def put(self, line: str) -> None:
        try:
            self.lines.put_nowait(line)
            self._dropped = 0
        except queue.Full:
            self._dropped += 1

    debug = info = warning = error = critical = put

    def note_dropped(self, _logger: object, _level: str, fields: Any) -> Any:
        return fields | {"lines_dropped": self._dropped} if self._dropped else fields

    def drain(self) -> None:
        while (line := self.lines.get()) is not None:
            with suppress(OSError):
                os.write(sys.stderr.fileno(), f"{line}\n".encode())


@contextmanager
def logging_to_stderr(form: str, process: str) -> Iterator[None]:
    writer = _Writer()
    renderer = (
        structlog.processors.JSONRenderer()
        if form == "json"
        else structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty())
    )
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            lambda _logger, _level, fields: {**fields, "process": process},
            writer.note_dropped,
            renderer,
        ],
        logger_factory=lambda *_: writer,
    )
    thread = threading.Thread(target=writer.drain, name="log", daemon=True)
    thread.start()
    try:
        yield
    finally:
        with suppress(queue.Full):
            writer.lines.put(None, timeout=1)
        thread.join(1)


def log_event(event: Event) -> None:
    fields = {key: value for key, value in event.as_dict().items() if value is not None}
    structlog.get_logger().log(_LEVELS[event.severity], fields.pop("name"), **fields)
