"""Keeps libraries from loading optional parts that a control process never uses."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

# structlog takes rich for its tracebacks, and asyncio and hashlib take OpenSSL: together a sixth of a node's memory.
# shutil and zipfile take two compressors that no file of ours uses.
_UNUSED = ("rich", "ssl", "_hashlib", "bz2", "lzma")


@contextmanager
def lean_imports() -> Iterator[None]:
    """Each of those libraries does without, as it would if the part were not installed."""
    hidden = [name for name in _UNUSED if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]  # None is the documented way to fail an import
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]
