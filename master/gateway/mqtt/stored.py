"""The small JSON files that the MQTT part keeps across a restart."""

import os
from pathlib import Path
from typing import TypeVar

import structlog
from pydantic import BaseModel, ValidationError

_Model = TypeVar("_Model", bound=BaseModel)


def read_stored(path: Path, model: type[_Model], subject: str) -> _Model | None:
    """None if it is absent or damaged."""
    try:
        return model.model_validate_json(path.read_bytes())
    except FileNotFoundError:
        return None
    except (OSError, ValidationError):
        structlog.get_logger().warning(f"mqtt_{subject}_unreadable", path=str(path))
        return None


def write_stored(path: Path, stored: BaseModel, subject: str) -> bool:
    """Atomically. True once it would survive a power cut."""
    draft = path.with_suffix(".part")
    try:
        with draft.open("w") as file:
            file.write(stored.model_dump_json())
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        folder = os.open(path.parent, os.O_RDONLY | os.O_DIRECTORY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    except OSError as error:
        structlog.get_logger().warning(f"mqtt_{subject}_not_saved", path=str(path), cause=error.strerror)
        return False
    return True
