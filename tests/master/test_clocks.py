"""Counters wrap and the wall clock jumps, and nothing changes."""

import itertools
import time
from functools import partial

import pytest

from battery.events import Event
from master.restart_state import StateKeeper
from master.runtime.event_log import EventLog
from master.runtime.state_file import StateFile
from master.snapshot import brief_readings, frame_health
from tests.support.runs import fault, hot, start

SMALL = {
    "layout.sections": 3,
    "layout.cells_per_module": 3,
    "reconfiguration.min_sections": 2,
    "precharge.max_gap_v": 1,
}
DAY_S = 86_400


def test_every_frame_counter_wraps_without_a_frame_being_doubted():
    master = (run := start(set=SMALL, current_a=-5).until(18)).master
    health = frame_health(master)
    assert min(counts["received"] for counts in health.values()) > 16
    assert {counts[key] for counts in health.values() for key in ("skipped", "repeated", "corrupt")} == {0}
    assert (run.trouble, master.connected) == (set(), True)


def test_a_wall_clock_that_jumps_days_either_way_changes_no_decision_stored_state_or_order_of_events(
    bms, tmp_path, monkeypatch
):
    def outcome(folder, days):
        days, run, store = itertools.cycle(days), start(hot(2, 2), set=SMALL, current_a=-30), StateFile(folder)
        keeper, journal = StateKeeper(run.master, None), EventLog(folder, partial(brief_readings, run.master))
        with monkeypatch.context() as patch:
            patch.setattr(time, "time", lambda: 1.8e9 + DAY_S * next(days))
            for step in range(1, 50):
                seen = len(run.events)
                journal.step(step / 10, run.until(step / 10).events[seen:])
            store.close(keeper.memory())
            journal.close()
        events = bms("events", "--state-dir", folder, "--json").json["events"]
        assert [event["name"] for event in events] == [event.name for event in run.events]
        return [event.pop("unix_s") for event in events], events, (folder / "state.json").read_bytes()

    _, *steady = outcome(tmp_path / "steady", [0])
    stamps, *jumping = outcome(tmp_path / "jumping", [0, 9, -400, 3, -2])
    assert stamps != sorted(stamps)
    assert jumping == steady


def test_a_wall_clock_beyond_the_calendar_does_not_hide_an_event(bms, tmp_path, monkeypatch):
    journal = EventLog(tmp_path, dict)
    with monkeypatch.context() as patch:
        patch.setattr(time, "time", lambda: 1e18)
        journal.step(0, [Event(0, "connected")])
    journal.close()
    assert bms("events", "--state-dir", tmp_path).out.split() == ["?", "info", "connected"]


def test_slowdown_stretches_every_wait_alike():
    """A timeout that went past the clock would come too early in the slow run."""

    def events(slowdown):
        faults = [
            fault("cell_voltage", 3 * slowdown, until_s=5 * slowdown, module=2, cell=1, value=4.3),
            fault("sensor_silent", 7 * slowdown, until_s=8 * slowdown),
        ]
        run = start(*faults, set=SMALL | {"timing.slowdown": slowdown}).until(16 * slowdown)
        return [(event.name, event.time_s / slowdown) for event in run.events if event.source == "master"]

    nominal = events(1)
    assert [name for name, _ in nominal].count("connected") == 2
    assert events(2) == [(name, pytest.approx(time_s, abs=0.11)) for name, time_s in nominal]
