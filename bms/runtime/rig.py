"""A whole simulated pack as separate processes: the bus, the plant, each node, the master, and perhaps a gateway."""

import asyncio
import json
import os
from collections import deque
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from battery.errors import RunError
from battery.events import Event
from bms.commands.common.overrides import override_flags
from bms.runtime import children
from master.gateway.web.tokens import VARIABLE, new_token
from master.runtime.control_client import ask
from sim.boards.harness import Harness
from sim.boards.node import process_of
from sim.scenario import load_scenario

_MAX_EVENTS = 100_000


class Rig:
    """Each child stops when its standard input closes, so none outlives this process, however it dies."""

    def __init__(
        self,
        scenario_path: Path,
        folder: Path,
        overrides: Mapping[str, Any],
        duration_s: float | None,
        listen: tuple[str, int] | None = None,
        gateway_words: Sequence[str] = (),
    ) -> None:
        """With `listen`, a gateway serves the dashboard there, and has `gateway_words` as further flags."""
        self.scenario = load_scenario(scenario_path, overrides).lasting(duration_s)
        self.folder = folder
        self.processes: dict[str, asyncio.subprocess.Process] = {}
        self.events: deque[dict[str, Any]] = deque(maxlen=_MAX_EVENTS)
        self.harness = Harness(self.scenario.pack, folder)
        self.harness.started_s[0] = float("inf")
        self.port = 0
        self.url, self.token, self._listen = "", new_token(), listen
        self._gateway_words = gateway_words
        self.notes: list[str] = []  # what the gateway has to tell its user at its start
        self.summary: dict[str, Any] | None = None
        self._scenario_path, self._overrides = scenario_path, self.scenario.file.pack_overrides | dict(overrides)
        self._readers: list[asyncio.Task[None]] = []
        self._last_words: dict[str, str] = {}
        self._summary_reader: asyncio.Task[bytes] | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        """The master goes first, so that it can still bring the current down before it opens."""
        await self._stop(["master"])
        await self._stop([name for name in self.processes if name != "bus"])
        await self._stop(["bus"])
        await asyncio.gather(*self._readers)
        if self._summary_reader and (text := await self._summary_reader):
            self.summary = json.loads(text)

    @property
    def started_s(self) -> float:
        """On the monotonic clock, when the scenario's began; infinite until then."""
        return float(self.harness.started_s[0])

    @property
    def dashboard(self) -> str:
        """A browser sends a fragment to no server, so the token gets into no log."""
        return f"{self.url}#token={self.token}"

    async def start(self, stop: asyncio.Event) -> None:
        """Returns once the scenario's clock runs, or `stop` is set."""
        loop = asyncio.get_running_loop()
        deadline_s = loop.time() + children.START_TIMEOUT_S

        async def pause() -> None:
            self.check()
            if loop.time() > deadline_s:
                raise RunError(f"the processes did not come up within {children.START_TIMEOUT_S:g} s")
            await asyncio.sleep(0.02)

        await self.spawn("bus")
        if self._listen:
            await self.spawn("gateway")
        while not self.port and not stop.is_set():
            await pause()
        for name in ("plant", *(f"module {ids}" for ids in self._node_ids())):
            if not stop.is_set():
                await self.spawn(name)
        # On a small machine, starting so many processes could starve a master that was already on watch.
        while not stop.is_set() and not self._all_but_the_master_run(deadline_s - children.START_TIMEOUT_S):
            await pause()
        if not stop.is_set():
            await self.spawn("master")
        while not stop.is_set() and self.started_s > loop.time():
            await pause()

    async def spawn(self, name: str) -> None:
        """`name` is "bus", "plant", "master", "gateway" or "module N"."""
        environment = os.environ | {VARIABLE: self.token}
        self.processes[name] = process = await children.spawn(self._arguments(name), environment, name == "plant")
        self._readers.append(asyncio.create_task(self._read_log(name, process)))
        if process.stdout:
            self._summary_reader = asyncio.create_task(process.stdout.read())

    async def ask(self, request: dict[str, Any]) -> dict[str, Any]:
        return await asyncio.to_thread(ask, self.folder, request)

    def check(self, names: tuple[str, ...] | None = None) -> None:
        for name in names or self.processes:
            if (status := self.processes[name].returncode) is not None:
                raise RunError(
                    f"the {name} process ended with status {status}: {self._last_words.get(name, 'no message')}"
                )

    def _node_ids(self) -> list[str]:
        """A process for each node, unless they share their monitors' port."""
        pack = self.scenario.pack
        groups = dict.fromkeys(process_of(pack, module) for module in range(pack.layout.modules))
        return [f"{group[0] + 1}-{group[-1] + 1}" if len(group) > 1 else str(group[0] + 1) for group in groups]

    def _all_but_the_master_run(self, since_s: float) -> bool:
        if self._listen and not self.url:
            return False
        return bool(min(self.harness.plant_seen_s[0], self.harness.node_seen_s.min()) > since_s)

    def _arguments(self, name: str) -> list[str]:
        if name == "bus":
            return ["bus", f"--port={self.port}"]
        if name == "gateway" and self._listen:
            folders = [f"--run-dir={self.folder}", f"--state-dir={self.folder}"]
            return ["gateway", "--demo", "--listen={}:{}".format(*self._listen), *folders, *self._gateway_words]
        shared = [f"--run-dir={self.folder}", *override_flags(self._overrides)]
        shared += children.virtual_bus_flags(self.scenario.pack, self.port)
        if name == "plant":
            return [
                "plant",
                f"--scenario={self._scenario_path}",
                f"--duration={self.scenario.file.duration_s}",
                "--json",
                *shared,
            ]
        role = (
            ["master", "--connect", f"--state-dir={self.folder}"]
            if name == "master"
            else ["module", f"--id={name.split()[1]}"]
        )
        return [*role, "--simulated", f"--pack={self.scenario.file.pack}", *shared]

    async def _read_log(self, name: str, process: asyncio.subprocess.Process) -> None:
        async for entry in children.log_of(process):
            if isinstance(entry, str):
                self._last_words[name] = entry
            elif entry["event"] == "listening":
                self.port = entry["port"]
            elif entry["event"] == "serving":
                self.url = entry["url"]
            elif "note" in entry:
                self.notes.append(entry["note"])
            elif "severity" in entry:
                self.events.append(
                    {key: entry.get(key) for key in Event.__slots__ if key != "probe" or key in entry}
                    | {"name": entry["event"]}
                )

    async def _stop(self, names: list[str]) -> None:
        running = [self.processes[name] for name in names if name in self.processes]
        await children.stop_together(running, children.stop_timeout_s(self.scenario.pack))
