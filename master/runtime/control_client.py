"""Asking a running master over its Unix socket: one line of JSON each way."""

import json
import socket
import time
from pathlib import Path
from typing import Any

from battery.errors import RunError

SOCKET_NAME = "master.sock"
TIMEOUT_S = 3.0


def request_line(request: dict[str, Any], timeout_s: float) -> bytes:
    """It says when its sender gives up, so that a master that was stalled does not obey it long afterwards."""
    return json.dumps(request | {"until_s": time.monotonic() + timeout_s}).encode() + b"\n"


def ask(run_dir: Path, request: dict[str, Any]) -> dict[str, Any]:
    path = run_dir / SOCKET_NAME
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(TIMEOUT_S)
            connection.connect(str(path))
            connection.sendall(request_line(request, TIMEOUT_S))
            with connection.makefile("rb") as replies:
                reply: dict[str, Any] = json.loads(replies.readline())
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise RunError(f"{path}: no master answers ({cause}). Is it running, with this --run-dir?") from None
    if "error" in reply:
        raise RunError(f"{path}: {reply['error']}")
    return reply
