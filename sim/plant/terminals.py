"""The live plant's end of each serial line: a pseudo-terminal, which a link in the run folder names."""

import os
import tty
from contextlib import suppress
from pathlib import Path

from battery.config.pack import Pack

_MOST_BYTES = 4096


def terminal_path(pack: Pack, folder: Path, port: str) -> Path:
    """What stands in for one of the pack file's ports."""
    ports = list(dict.fromkeys([*(board.port for board in pack.smart_bms), *pack.shunt.ports]))
    return folder / f"serial-{ports.index(port) + 1}"


def inverter_terminal_path(folder: Path) -> Path:
    return folder / "serial-inverter"


class Terminal:
    def __init__(self, path: Path) -> None:
        # The other end stays open too, or this one would fail whenever no driver has it.
        self._path, (self._ours, self._theirs) = path, os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        path.unlink(missing_ok=True)
        path.symlink_to(os.ttyname(self._theirs))

    def read(self) -> bytes:
        try:
            return os.read(self._ours, _MOST_BYTES)
        except BlockingIOError:
            return b""

    def write(self, data: bytes) -> None:
        """As on a wire, what nobody reads is lost."""
        with suppress(BlockingIOError):
            os.write(self._ours, data)

    def close(self) -> None:
        self._path.unlink(missing_ok=True)
        os.close(self._ours)
        os.close(self._theirs)
