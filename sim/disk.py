"""The master's state file on the virtual clock. A master that is started again has only what had reached it."""

from master.memory import Memory

_WRITING_S = 0.05


class Disk:
    def __init__(self, slowdown: float) -> None:
        self._writing_s = _WRITING_S * slowdown
        self._stored: str | None = None
        self._on_the_way: list[tuple[float, str]] = []

    def write(self, now_s: float, memory: Memory) -> None:
        self._settle(now_s)
        self._on_the_way.append((now_s + self._writing_s, memory.model_dump_json()))

    def kill_the_writer(self, now_s: float) -> None:
        self._settle(now_s)
        self._on_the_way.clear()

    def read(self) -> Memory | None:
        return Memory.model_validate_json(self._stored) if self._stored else None

    def _settle(self, now_s: float) -> None:
        while self._on_the_way and self._on_the_way[0][0] <= now_s:
            self._stored = self._on_the_way.pop(0)[1]
