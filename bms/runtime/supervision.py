"""Tells a supervisor that the control loop runs: systemd by sd_notify, a container's health check by a file's time."""

import math
import os
import socket
from collections.abc import Mapping
from contextlib import suppress

from battery.errors import InputError

_LONGEST_GAP_S = 1.0


class Supervision:
    """Nothing here waits or fails once it is open: a message that finds no room is tried again at the next step."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        self._heartbeat = _open_heartbeat(environment.get("BMS_HEARTBEAT_FILE"))
        self._address = environment.get("NOTIFY_SOCKET", "")
        if self._address.startswith("@"):
            self._address = "\0" + self._address[1:]
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        watchdog_us = environment.get("WATCHDOG_USEC", "")
        self._gap_s = min(_LONGEST_GAP_S, int(watchdog_us) / 4e6 if watchdog_us.isdecimal() else math.inf)
        self._next_s = -math.inf
        self._news = b"READY=1\n"

    def stepped(self, now_s: float) -> None:
        """The first whole step makes the process ready, and only steps feed the watchdog."""
        if now_s < self._next_s:
            return
        if self._heartbeat is not None:
            with suppress(OSError):
                os.utime(self._heartbeat)
        if self._send(self._news + b"WATCHDOG=1\n"):
            self._news, self._next_s = b"", now_s + self._gap_s

    def stopping(self) -> None:
        self._news = b"STOPPING=1\n"
        if self._send(self._news):
            self._news = b""

    def close(self) -> None:
        self._socket.close()
        if self._heartbeat is not None:
            os.close(self._heartbeat)

    def _send(self, message: bytes) -> bool:
        try:
            if self._address:
                self._socket.sendto(message, self._address)
        except OSError:
            return False
        return True


def _open_heartbeat(path: str | None) -> int | None:
    if not path:
        return None
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW | os.O_NONBLOCK, 0o644)
        os.utime(descriptor, (0, 0))  # or being created would pass for a step
    except OSError as error:
        raise InputError(f"{path}: cannot be BMS_HEARTBEAT_FILE: {error.strerror}") from None
    return descriptor
