"""What a supervisor hears of a process, and how an administrator reaches the service."""

import argparse
import asyncio
import contextlib
import gc
import os
import signal
import socket
import tempfile
from pathlib import Path

import pytest
import structlog

from battery.errors import InputError
from bms.runtime.process import run_process
from bms.runtime.run_dir import run_dir
from bms.runtime.supervision import Supervision
from bus.pacing import keep_time
from master.runtime.control_client import SOCKET_NAME
from master.runtime.control_server import serve
from master.snapshot import snapshot
from sim.scenario import scenario_from
from sim.simulation import Simulation

READY, FED = b"READY=1\nWATCHDOG=1\n", b"WATCHDOG=1\n"


@pytest.fixture
def folder():
    """Short enough for a Unix socket's path."""
    with tempfile.TemporaryDirectory(prefix="bms-test-") as name:
        yield Path(name)


@contextlib.contextmanager
def listening(address):
    """Yields a function that returns the messages since its last call."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as manager:

        def heard():
            messages = []
            with contextlib.suppress(BlockingIOError):
                while True:
                    messages.append(manager.recv(100))
            return messages

        manager.bind(str(address))
        yield heard


def supervision(**environment):
    return contextlib.closing(Supervision({name: str(value) for name, value in environment.items()}))


@pytest.fixture
def process(folder, monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", str(folder / "notify"))
    yield lambda main: run_process(argparse.Namespace(log="json", stop_on_eof=False), "test", main)
    gc.unfreeze()
    structlog.reset_defaults()


def test_a_process_is_ready_after_its_first_whole_step_and_says_when_it_stops(folder, process):
    async def main(stop):
        seen = []
        await keep_time(0.001, lambda _: seen.append(heard()) or len(seen) < 2)
        os.kill(os.getpid(), signal.SIGTERM)
        await stop.wait()
        return [*seen, heard()]

    with listening(folder / "notify") as heard:
        assert process(main) == [[], [READY], [b"STOPPING=1\n"]]


def test_a_control_loop_that_is_stuck_feeds_no_watchdog_though_the_event_loop_runs(folder, process, monkeypatch):
    monkeypatch.setenv("WATCHDOG_USEC", "1")

    async def main(_stop):
        goes_on = iter([True, True, False])
        await keep_time(0.001, lambda _: next(goes_on))
        before = heard()
        await asyncio.sleep(0.02)
        return before, heard()

    with listening(folder / "notify") as heard:
        assert process(main) == ([READY, FED], [])


@pytest.mark.parametrize("abstract", [False, True])
def test_the_watchdog_is_fed_four_times_in_its_period(folder, abstract):
    name = folder / "notify"
    with (
        listening(f"\0{name}" if abstract else name) as heard,
        supervision(NOTIFY_SOCKET=f"@{name}" if abstract else name, WATCHDOG_USEC=2_000_000) as watched,
    ):
        for step in range(128):
            watched.stepped(step / 64)
        assert heard() == [READY, FED, FED, FED]


def test_a_supervisor_that_is_absent_or_does_not_read_holds_nothing_up(folder):
    with supervision(NOTIFY_SOCKET=folder / "notify", WATCHDOG_USEC="soon") as watched:
        watched.stepped(0)
        with listening(folder / "notify") as heard:
            for now_s in range(5000):
                watched.stepped(now_s)
            watched.stopping()
            backlog = heard()
            assert backlog[0] == READY
            assert len(backlog) < 5000
            watched.stepped(5000)
            assert heard() == [b"STOPPING=1\n" + FED]


def test_only_a_step_touches_the_heartbeat_file(folder):
    with supervision(BMS_HEARTBEAT_FILE=folder / "beat") as watched:
        assert (folder / "beat").stat().st_mtime == 0
        watched.stepped(0)
        assert (folder / "beat").stat().st_mtime > 0
    with pytest.raises(InputError, match="cannot be BMS_HEARTBEAT_FILE: No such file"):
        supervision(BMS_HEARTBEAT_FILE=folder / "absent" / "beat")


def test_a_client_turns_to_the_service_only_when_it_has_no_master_of_its_own(folder, monkeypatch):
    monkeypatch.delenv("BMS_RUN_DIR", raising=False)
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(folder))
    own, service = folder / f"modular-bms-{os.getuid()}", folder / "service"
    assert run_dir(None, False, service) == own
    service.mkdir()
    assert run_dir(None, False, service) == service
    assert run_dir(folder, False, service) == folder
    assert run_dir(None, True, service) == own
    (own / SOCKET_NAME).touch()
    assert run_dir(None, False, service) == own


async def test_health_names_what_the_master_does_not_hear(folder, bms, monkeypatch):
    monkeypatch.setattr("master.runtime.control_client.TIMEOUT_S", 600.0)  # this may run at idle priority
    faults = [{"at_s": 1, "kind": "node_silent", "module": 3}, {"at_s": 1, "kind": "sensor_silent"}]

    async def health(duration_s):
        keys = {"pack": "traction-96", "duration_s": duration_s, "fault": faults if duration_s > 1 else []}
        simulation = Simulation(scenario_from("test", keys, {}))
        simulation.run_until(duration_s)
        async with serve(folder / SOCKET_NAME, lambda _: snapshot(simulation.master)):
            return await asyncio.to_thread(bms, "status", "--health", "--run-dir", folder)

    well, ill = await health(1), await health(2)
    assert (well.status, well.out[:7]) == (0, "healthy")
    assert (ill.status, ill.out) == (1, "not heard: module 3, the current of string 1\n")
    assert bms("status", "--health", "--run-dir", folder).status == 1
