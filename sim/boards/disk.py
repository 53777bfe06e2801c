"""The master's state file on the virtual clock. A master that is started again has only what had reached it."""

from battery.config.timing import Clock
from master.restart_state import RestartState

_WRITING_S = 0.05


class Disk:
    def __init__(self, clock: Clock) -> None:
        self._writing_s = clock.real_s(_WRITING_S)
        self._stored: str | None = None
        self._on_the_way: list[tuple[float, str]] = []

    def write(self, now_s: float, memory: RestartState) -> None:
        self._settle(now_s)
        self._on_the_way.append((now_s + self._writing_s, memory.model_dump_json()))

    def kill_the_writer(self, now_s: float) -> None:
        self._settle(now_s)
        self._on_the_way.clear()

    def read(self) -> RestartState | None:
        return RestartState.model_validate_json(self._stored) if self._stored else None

    def _settle(self, now_s: float) -> None:
        while self._on_the_way and self._on_the_way[0][0] <= now_s:
            self._stored = self._on_the_way.pop(0)[1]
