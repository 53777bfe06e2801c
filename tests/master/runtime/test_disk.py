"""A disk that is damaged, full, read-only or slow, and a process that is killed."""

import asyncio
import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path
from random import Random
from types import SimpleNamespace

import pytest

from battery.events import Event, Severity
from dbc.catalog import module_streams
from dbc.records import SwitchState
from master.core import Master
from master.hardware import ALL_CLEAR, Contacts
from master.restart_state import RestartState, StateKeeper
from master.runtime.event_log import MAX_FILE_BYTES, EventLog, read_event_log
from master.runtime.loop import ControlLoop
from master.runtime.state_file import StateFile
from master.snapshot import brief_readings
from tests.conftest import ROOT
from tests.master.test_clocks import SMALL
from tests.support.runs import fault, start

TRIP = Event(0, "cell_overvoltage", Severity.ERROR, module=2)


def memory(number):
    return RestartState(settled=False, modules=[], latched=[], held_out=[number])


def wait_for(condition):
    deadline_s = time.monotonic() + 30
    while not (result := condition()):
        assert time.monotonic() < deadline_s
        time.sleep(0.001)
    return result


class Disk:
    """Stands between the program and one folder. Permissions would not stop root, and no test can fill a real disk."""

    def __init__(self, folder, monkeypatch):
        self.trouble, self.entered, self.mended = None, threading.Event(), threading.Event()
        real_open = Path.open

        def open_(path, mode="r", *args, **keys):
            if path.parent == folder and mode in ("wb", "ab") and self.trouble and not self.mended.is_set():
                self.entered.set()
                if self.trouble == "read-only":
                    raise OSError(errno.EROFS, "Read-only file system")
                if self.trouble == "full":
                    return open("/dev/full", mode)
                self.mended.wait()
            return real_open(path, mode, *args, **keys)

        monkeypatch.setattr(Path, "open", open_)


@pytest.fixture(params=["full", "read-only", "slow"])
def disk(request, tmp_path, monkeypatch):
    disk = Disk(tmp_path, monkeypatch)
    disk.trouble = request.param
    yield disk
    disk.mended.set()


def test_state_that_cannot_be_written_is_reported_once_and_written_when_the_disk_is_back(tmp_path, disk):
    store, clock = StateFile(tmp_path), iter(range(10**9))
    store.save(memory(1))
    assert [event.name for event in wait_for(lambda: store.events(next(clock)))] == ["state_not_saved"]
    store.save(memory(2))
    assert [event for _ in range(100) for event in store.events(next(clock))] == []
    disk.mended.set()
    assert [event.name for event in wait_for(lambda: store.events(next(clock)))] == ["state_not_saved_cleared"]
    wait_for(lambda: store.events(next(clock)) or '"held_out":[2]' in "".join(_texts(tmp_path, "state.json")))


def _texts(folder, name):
    try:
        return [(folder / name).read_text()]
    except FileNotFoundError:
        return []


def test_events_that_cannot_be_written_are_noticed_and_written_when_the_disk_is_back(tmp_path, disk):
    event_log, clock = EventLog(tmp_path, dict), iter(range(10**9))
    event_log.step(next(clock), [TRIP, Event(0, "disconnected")])
    wait_for(lambda: event_log.step(next(clock), []) or (event_log.failing and disk.entered.is_set()))
    assert event_log.saved_id == 0
    disk.mended.set()
    event_log.close()
    event_log.step(next(clock), [])
    assert [entry["name"] for entry in read_event_log(tmp_path)] == ["cell_overvoltage", "disconnected"]
    assert not event_log.failing


class Bench:
    """A live master's board and link. The link hears a simulated pack, which keeps pace with the real clock."""

    def __init__(self, *faults):
        self.frames, self.coils = [], [Contacts()]
        self.run = start(*faults, set=SMALL, tap=lambda channel, _, frame: self.frames.append(frame))
        self.started_s = time.monotonic()
        self.commands = {module_streams(self.run.master.pack, module).command.id for module in range(3)}

    def receive(self):
        self.run.until(time.monotonic() - self.started_s)
        frames, self.frames = self.frames, []
        return [frame for frame in frames if frame.id not in self.commands]

    def sense(self):
        return self.coils

    def safeguards(self):
        return ALL_CLEAR

    def drive(self, coils):
        self.coils = coils

    def send(self, frames): ...

    def watchdog(self, level): ...

    def alarm(self, on): ...


async def test_a_live_master_goes_on_protecting_while_its_disk_fails(tmp_path, disk, tmp_path_factory):
    bench, stop, names = Bench(fault("cell_voltage", 0.3, module=2, cell=1, value=4.4)), asyncio.Event(), set()
    expected = {"cell_overvoltage"} | (set() if disk.trouble == "slow" else {"state_not_saved", "events_not_saved"})
    master, store = Master(bench.run.master.pack, time.monotonic()), StateFile(tmp_path)
    store.save(memory(1))

    def report(event):
        names.add(event.name)
        if expected <= names and disk.entered.is_set():
            disk.mended.set()
            stop.set()

    unconnected = SimpleNamespace(receive=list, send=list)
    shell = ControlLoop(master, store, report, stop)
    await asyncio.wait_for(shell.run(bench, bench, unconnected, tmp_path_factory.mktemp("run")), 300)
    assert master.sections.commanded[1] is SwitchState.BYPASSED
    assert "cell_overvoltage" in [entry["name"] for entry in read_event_log(tmp_path)]


def test_a_flapping_fault_is_logged_in_full_with_few_writes_and_few_bytes(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.path.isfile(f"/dev/fd/{descriptor}")))
    readings = brief_readings(start(set=SMALL).until(1).master)
    event_log = EventLog(tmp_path, lambda: readings)
    for second in range(1800):
        event_log.step(second, [Event(second, "cell_overvoltage_cleared") if second % 2 else TRIP])
        while event_log.saved_id <= second:
            time.sleep(0)
    event_log.close()
    entries = read_event_log(tmp_path)
    assert (len(entries), sum("before" in entry for entry in entries)) == (1800, 3)
    assert 30 <= sum(synced) <= 20 + 30 + 1
    assert (tmp_path / "events.jsonl").stat().st_size < 1800 * 250


def test_a_burst_larger_than_a_file_keeps_the_log_bounded_and_its_end_whole(tmp_path):
    event_log = EventLog(tmp_path, dict)
    event_log.step(0, [Event(0, "x" * 10_000)] * 500)
    event_log.close()
    assert max(path.stat().st_size for path in tmp_path.iterdir()) <= MAX_FILE_BYTES
    assert [entry["id"] for entry in read_event_log(tmp_path)][-190:] == list(range(311, 501))


def test_state_is_written_a_few_dozen_times_in_a_discharge():
    run = start(set=SMALL | {"timing.slowdown": 100}, current_a=-10, at_s=300, initial={"soc": 0.9})
    keeper = StateKeeper(run.master, None)
    assert 25 <= sum(bool(run.until(time_s) and keeper.due()) for time_s in range(10, 3300, 10)) <= 60


def test_a_damaged_line_that_is_still_json_hides_no_other_event(bms, tmp_path):
    good = (ROOT / "tests" / "stored" / "events.jsonl").read_text()
    bad = json.dumps(json.loads(good.split("\n")[0] or good.split("\n")[1]) | {"id": 9, "value": "x"})
    (tmp_path / "events.jsonl").write_text(f'{{"id": 7, "name": "x"}}\n[]\n{bad}\n{good}')
    result = bms("events", "--state-dir", tmp_path)
    assert (result.status, result.out.count("\n")) == (0, 1)


# Forks for each life, so that the imports are paid once. Events are large, so that the files rotate every 20 of them.
LIVES = """
import os, sys, time
from pathlib import Path
from battery.events import Event
from dbc.catalog import module_streams
from dbc.records import SwitchState
from master.core import Master
from master.hardware import Contacts
from master.runtime.event_log import Journal
from master.restart_state import Memory
from master.runtime.state_file import Store

for _ in sys.stdin:
    if pid := os.fork():
        os.waitpid(pid, 0)
        print("dead", flush=True)
        continue
    store = Store(Path(sys.argv[1]))
    journal = Journal(store.folder, dict)
    os.write(1, b"%d\\n" % os.getpid())
    while True:
        number = journal.saved_id + 1
        store.save(Memory(settled=False, modules=[], latched=[], held_out=[number] * 5000))
        journal.step(0, [Event(0, "x" * 100_000, value=number)])
        while journal.saved_id < number:
            time.sleep(0.0002)
        os.write(1, b"%d\\n" % number)
"""


def test_state_and_confirmed_events_survive_sigkill_at_any_moment(tmp_path):
    folder, choose, confirmed, state = tmp_path / "state", Random(5), 0, 0
    words = [sys.executable, "-c", LIVES, folder]
    with subprocess.Popen(words, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as lives:
        for life in range(16):
            print(file=lives.stdin, flush=True)
            pid = int(lives.stdout.readline())
            try:
                confirmed = max(int(lives.stdout.readline()) for _ in range(choose.randint(1, 15)))
                time.sleep(choose.random() / 300)
            finally:
                os.kill(pid, signal.SIGKILL)
            confirmed = max([confirmed, *map(int, iter(lives.stdout.readline, "dead\n"))])

            entries = read_event_log(folder)
            ids = [entry["id"] for entry in entries]
            assert ids == [entry["value"] for entry in entries] == list(range(ids[0], ids[-1] + 1))
            assert ids[0] <= max(1, ids[-1] - 17)
            assert ids[-1] >= confirmed
            lines = [line for path in folder.glob("events*") for line in path.read_bytes().split(b"\n")]
            assert sum(line.endswith(b"}") for line in lines) == len(ids)

            store = StateFile(
                shutil.copytree(folder, tmp_path / f"copy{life}", ignore=shutil.ignore_patterns("events*"))
            )
            assert store.events(0) == []
            held_out = store.remembered.held_out if store.remembered else [0] * 5000
            assert held_out == [held_out[0]] * 5000
            assert held_out[0] >= state
            state = held_out[0]
            store.close(memory(0))
    assert confirmed > 60
    assert state > 0
