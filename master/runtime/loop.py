"""The master as a live process."""

import asyncio
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from battery.config.timing import EPSILON_S
from battery.events import Event, Severity
from bus.link import Link
from bus.pacing import keep_time
from master.commands import Action, Answer, Command
from master.core import Master
from master.cycle import run_step
from master.hardware import Board, Contacts
from master.operator import obey
from master.restart_state import StateKeeper
from master.runtime.control_client import SOCKET_NAME
from master.runtime.control_server import Reply, serve
from master.runtime.event_log import EventLog
from master.runtime.health_file import HealthFile
from master.runtime.state_file import StateFile
from master.snapshot import brief_readings, described_faults, frame_health, health_in_full, snapshot

_EVENTS_PER_ANSWER = 50
# Shorter than a simulated step, so that the operating system's jitter fits in the same reaction times.
_PACE = 5 / 6
_STORING_S, _STORING_LOOKS = 0.5, 50
_HEARING_S = 0.1  # most loads are spoken to no more often


class ControlLoop:
    def __init__(self, master: Master, store: StateFile, report: Callable[[Event], None], stop: asyncio.Event) -> None:
        self._master, self._report, self._stop = master, report, stop
        self._state_file, self._keeper = store, StateKeeper(master, store.remembered)
        self._health_file = HealthFile(store.folder, master)
        self._event_log = EventLog(store.folder, partial(brief_readings, master))
        self._log_failing = False
        self._step_s, self._missed_deadlines = master.pack.timing.step_s, 0
        self._hearing = master.pack.clock.every(_HEARING_S, master.now_s)
        self._links: dict[str, Link] = {}

    async def run(self, board: Board, pack_link: Link, inverter_link: Link, run_dir: Path) -> None:
        """Once `stop` is set the limits go to zero, the current falls and the contactors open; then this returns."""
        master, self._links = self._master, {"pack": pack_link, "inverter": inverter_link}
        try:
            async with serve(run_dir / SOCKET_NAME, self._answer):
                step = partial(self._step, board, pack_link, inverter_link)
                await keep_time(self._step_s * _PACE, step, master.faults.next_due_s)
        finally:
            try:
                board.drive([Contacts()] * master.pack.layout.strings)
            finally:
                self._state_file.close(self._keeper.memory(settled=master.is_open and not master.watch_only))
                self._keep(master.now_s, self._health_file.close(master.now_s))
                self._event_log.close()

    def _step(self, board: Board, pack_link: Link, inverter_link: Link, now_s: float) -> bool:
        """Returns whether to go on."""
        master, stopping = self._master, self._stop.is_set()
        self._missed_deadlines += now_s - master.now_s > self._step_s + EPSILON_S
        if stopping and master.connect_wanted:
            obey(master, Command(Action.DISCONNECT))
            master.held_open = False  # no operator's order, so `--connect` applies again at the next start
        if master.inverter.is_prompt or self._hearing.due(now_s):
            master.inverter.hear(now_s, inverter_link.receive())
        outputs = run_step(master, board, now_s, pack_link.receive())
        if outputs.pack_frames:
            pack_link.send(outputs.pack_frames)
        if outputs.inverter_frames:
            inverter_link.send(outputs.inverter_frames)
        if memory := self._keeper.due():
            self._state_file.save(memory)
        self._keep(now_s, outputs.events + self._health_file.step(now_s))
        return not (stopping and master.has_stopped)

    def _keep(self, now_s: float, events: list[Event]) -> None:
        events = events + self._state_file.events(now_s)
        if self._event_log.failing != self._log_failing:
            self._log_failing = not self._log_failing
            failed, cleared = ("events_not_saved", Severity.ALERT), ("events_not_saved_cleared", Severity.INFO)
            events.append(Event(now_s, *(failed if self._log_failing else cleared)))
        self._event_log.step(now_s, events)
        for event in events:
            self._report(event)

    def _answer(self, request: dict[str, Any]) -> Reply:
        match request:
            case {"ask": "status"}:
                return snapshot(self._master) | {
                    "last_event_id": self._event_log.last_id,
                    "missed_deadlines": self._missed_deadlines,
                }
            case {"ask": "fault_table"}:
                return {"faults": described_faults(self._master)}
            case {"ask": "health"}:
                return health_in_full(self._master)
            case {"ask": "frames"}:
                links = {name: asdict(link.counters) for name, link in self._links.items()}
                return {"frames": frame_health(self._master), "links": links}
            case {"ask": "events", "after": int(after)}:
                events = [event for event in self._event_log.recent if event["id"] > after][:_EVENTS_PER_ANSWER]
                return {"events": events, "last_id": self._event_log.last_id}
            case {"ask": "command", "action": str(action)} if _are_numbers(request.get("module"), request.get("probe")):
                if self._master.watch_only:
                    return {"accepted": False, "message": "this master only watches (--watch-only), and drives nothing"}
                if self._stop.is_set():
                    return {"accepted": False, "message": "the master is shutting down"}
                answer = obey(self._master, Command(Action(action), request.get("module"), request.get("probe")))
                if memory := self._keeper.due():
                    self._state_file.save(memory)
                return (
                    self._once_stored(answer)
                    if answer.accepted and not self._state_file.is_current
                    else answer._asdict()
                )
        raise ValueError("not a known request")

    async def _once_stored(self, answer: Answer) -> dict[str, Any]:
        """The command is already being carried out. Its answer waits, so that a kill cannot undo what it promises."""
        for _ in range(_STORING_LOOKS):
            if self._state_file.is_current:
                return answer._asdict()
            await asyncio.sleep(_STORING_S / _STORING_LOOKS)
        return answer._replace(message=f"{answer.message} (not saved yet: a restart may undo it)")._asdict()


def _are_numbers(*given: object) -> bool:
    return all(type(number) in (int, type(None)) for number in given)
