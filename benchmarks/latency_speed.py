"""Live: from a fault's first frame on the bus to the coil being dropped, beyond the configured debounce.

This process plays the shunt of traction-96. Each trial waits until the master has a coil on, reports an overcurrent,
and then resets the fault. Usage: python -m benchmarks.latency_speed [TRIALS]
"""

import asyncio
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np
import structlog

from battery.config.channel import Channel
from bms.runtime.rig import Rig
from bus.link import CanLink
from master.runtime.control_client import ask
from sim.plant.shunt import Shunt

SCENARIO = 'pack = "traction-96"\nduration_s = 36000\n[[fault]]\nkind = "sensor_silent"\n'
HOG = "import os\nparent = os.getppid()\nwhile os.getppid() == parent: pass"
POLL_S = 0.0003
CLOCK_RATE = 1.013  # of the shunt's own clock, so that its frames meet every phase of the master's step


def delays_ms(rig: Rig, trials: int) -> list[float]:
    pack, delays, phases = rig.scenario.pack, [], np.random.default_rng(1)
    shunt, coils = Shunt(pack, 0, 1, time.monotonic() * CLOCK_RATE), rig.harness.coils
    half_v = rig.harness.cells_v.sum() / 2
    with closing(CanLink(Channel(channel="pack", options={"port": rig.port}), [], 10)) as link:

        def play(current_a: float, until: Callable[[], bool]) -> float:
            """Returns when its first frame of current went out."""
            first_s, deadline_s = np.inf, time.monotonic() + 60
            while not until():
                frames = shunt.frames((now_s := time.monotonic()) * CLOCK_RATE, current_a, 0, half_v, half_v)
                first_s = min(first_s, now_s) if any(frame.id == pack.shunt_ids[0] for frame in frames) else first_s
                link.send(frames)
                assert now_s < deadline_s, list(rig.events)[-5:]
                time.sleep(POLL_S)
            return float(first_s)

        while len(delays) < trials:
            play(0, lambda: bool(coils.any()))
            # Or every trial would begin at the same phase of the master's step, just after a closing.
            begin_s = time.monotonic() + phases.uniform(0.05, 0.09)
            play(0, lambda begin_s=begin_s: time.monotonic() > begin_s)
            # Only just over the level, or the trials would add up to an I²t fault.
            sent_s = play(-1.05 * pack.limits.error.discharge_a, lambda: not coils.any())
            delays.append(1000 * (time.monotonic() - sent_s - pack.timing.current_debounce_s))
            calm_s = time.monotonic() + 0.06
            play(0, lambda calm_s=calm_s: time.monotonic() > calm_s)
            ask(rig.folder, {"ask": "command", "action": "reset"})
    return delays


async def main(folder: Path, trials: int) -> None:
    (folder / "run.toml").write_text(SCENARIO)
    async with Rig(folder / "run.toml", folder, {}, None) as rig:
        await rig.start(asyncio.Event())
        for hogs in (0, os.cpu_count() or 1):
            busy = [subprocess.Popen([sys.executable, "-c", HOG], start_new_session=True) for _ in range(hogs)]
            try:
                median, high, most = np.percentile(await asyncio.to_thread(delays_ms, rig, trials), (50, 99, 100))
            finally:
                for process in busy:
                    process.kill()
                    process.wait()
            print(
                f"{trials} trials, {hogs} busy processes: median {median:.1f} ms, 99th percentile {high:.1f} ms, most {most:.1f} ms"
            )


if __name__ == "__main__":
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger("error"))
    with tempfile.TemporaryDirectory(prefix="bms-") as scratch:
        asyncio.run(main(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 1000))
