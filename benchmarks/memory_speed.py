"""The master's memory over 30 simulated days of traction-96, with a cycle every eight hours and a fault every day.

The cores run on the virtual clock, with every period 1,000 times longer. Beside them runs what the live shell keeps:
the event log and the state.
"""

import gc
import tempfile
from functools import partial
from pathlib import Path

from master.restart_state import StateKeeper
from master.runtime.event_log import EventLog
from master.snapshot import brief_readings, snapshot
from sim.scenario import scenario_from
from sim.simulation import Simulation

DAYS, DAY_S, HOUR_S = 30, 86_400, 3600


def resident_mb() -> float:
    gc.collect()
    return int(Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0]) * 1024 / 1e6


def main(folder: Path) -> None:
    loads = [{"at_s": 4 * HOUR_S * n + 3000, "current_a": 1.5 if n % 2 else -1.5} for n in range(6 * DAYS)]
    hot = {"kind": "cell_temperature", "cell": 1, "value": 65}
    faults = [
        hot | {"module": day % 8 + 1, "at_s": (day + 0.5) * DAY_S, "until_s": (day + 0.6) * DAY_S}
        for day in range(DAYS)
    ]
    tables = {
        "pack": "traction-96",
        "duration_s": DAYS * DAY_S,
        "initial": {"soc": 0.8},
        "load": loads,
        "fault": faults,
    }
    run = Simulation(scenario_from("benchmark", tables, {"timing.slowdown": 1000}))
    event_log, keeper = EventLog(folder, partial(brief_readings, run.master)), StateKeeper(run.master, None)
    sizes_mb = {}
    for hour in range(1, 24 * DAYS + 1):
        run.run_until(hour * HOUR_S)
        event_log.step(run.time_s, run.events)
        run.events.clear()
        keeper.due()
        snapshot(run.master)
        if hour in (24, 240, 480, 720):
            sizes_mb[hour // 24] = resident_mb()
    event_log.close()
    print(
        ", ".join(f"day {day}: {size_mb:.1f} MB" for day, size_mb in sizes_mb.items()), f"({event_log.last_id} events)"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
