"""What the live processes cost: each one's share of a core, its memory, and how soon a node's first frame comes."""

import asyncio
import statistics
import sys
import tempfile
import time
from contextlib import closing
from itertools import pairwise
from pathlib import Path

import structlog

from battery.config.channel import Channel
from bms.runtime.rig import Rig
from bus.link import CanLink

WINDOW_S, WINDOWS, STARTS = 4, 5, 5


def cpu_s(pid: int) -> float:
    return sum(int((task / "schedstat").read_text().split()[0]) for task in Path(f"/proc/{pid}/task").iterdir()) / 1e9


def memory_mb(pid: int) -> float:
    """The peak resident size."""
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


async def connected(rig: Rig) -> None:
    await rig.start(asyncio.Event())
    async with asyncio.timeout(120):
        while not rig.harness.contacts[:, 2].all():
            await asyncio.sleep(0.2)
    await asyncio.sleep(3)


async def first_frame_s(rig: Rig) -> float:
    rig.processes["module 1"].kill()
    await rig.processes["module 1"].wait()
    with closing(CanLink(Channel(channel="pack", options={"port": rig.port}), [0x0A0], 10)) as link:
        await asyncio.sleep(0.5)
        link.receive()
        started_s = time.monotonic()
        await rig.spawn("module 1")
        while not link.receive():
            await asyncio.sleep(0.005)
    return time.monotonic() - started_s


async def measure(preset: str, folder: Path) -> None:
    (folder / "run.toml").write_text(f'pack = "{preset}"\nduration_s = 3600\n[[load]]\ncurrent_a = -40\n')
    async with Rig(folder / "run.toml", folder, {}, None) as rig:
        await connected(rig)
        pids = {name: rig.processes[name].pid for name in ("master", "module 1")}
        samples = [(time.monotonic(), {name: cpu_s(pid) for name, pid in pids.items()})]
        for _ in range(WINDOWS):
            await asyncio.sleep(WINDOW_S)
            samples.append((time.monotonic(), {name: cpu_s(pid) for name, pid in pids.items()}))
        state = "connected" if rig.harness.contacts[:, 2].all() else "NOT CONNECTED"
        for name, pid in pids.items():
            shares = [(b[name] - a[name]) / (b_s - a_s) for (a_s, a), (b_s, b) in pairwise(samples)]
            print(f"{preset}, {state}, {name}: {statistics.median(shares):.1%} of a core, {memory_mb(pid):.0f} MB")
        if preset == "traction-96":
            print(f"a node's first frame: {statistics.median([await first_frame_s(rig) for _ in range(STARTS)]):.2f} s")


if __name__ == "__main__":
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger("error"))
    for name in sys.argv[1:] or ("traction-96", "rack-384"):
        with tempfile.TemporaryDirectory(prefix="bms-") as scratch:
            asyncio.run(measure(name, Path(scratch)))
