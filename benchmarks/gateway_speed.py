"""rack-384 live, with 20 dashboards open and a broker that has stalled: the page's delay, the gateway's memory, and the master's deadlines.

One dashboard is Chromium. The others read the same stream and history without drawing them, since twenty browsers would
need more processors than the pack. The master gets the real-time priority that its service has, where that is allowed.
"""

import asyncio
import os
import shutil
import signal
import socket
import statistics
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import aiohttp

from benchmarks.live_speed import connected, memory_mb
from bms.runtime.rig import Rig
from tests.live.browser import browser

TRIALS, DASHBOARDS = 20, 20
SHOWS = "document.body.innerText.match(/\\d\\.\\d{{3}}/g).some(text => Math.abs(text - {volts}) < 0.004)"


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


async def watch(session: aiohttp.ClientSession) -> None:
    await (await session.get("/api/v1/history")).read()
    async with session.get("/api/v1/stream", raise_for_status=True) as stream:
        async for _ in stream.content.iter_any():
            pass


async def delays_s(url: str, token: str, page) -> list[float]:
    delays = []
    async with aiohttp.ClientSession(url, headers={"Authorization": f"Bearer {token}"}) as session:
        watchers = [asyncio.create_task(watch(session)) for _ in range(DASHBOARDS - 1)]
        for trial in range(TRIALS):
            await asyncio.sleep(1.37)
            volts, started_s = round(3.66 - 0.01 * trial, 2), time.monotonic()
            fault = {"kind": "cell_voltage", "module": 1, "cell": 1, "value": volts}
            await session.post("/api/v1/demo/faults", json=fault, raise_for_status=True)
            await page.until(SHOWS.format(volts=volts))
            delays.append(time.monotonic() - started_s)
        assert all(watcher.cancel() for watcher in watchers), "a stream was dropped"
    return delays


async def main(folder: Path) -> None:
    (folder / "run.toml").write_text('pack = "rack-384"\nduration_s = 3600\n[[load]]\ncurrent_a = -4\n')
    url, mqtt_port, quiet = f"http://127.0.0.1:{free_port()}", free_port(), {"stderr": asyncio.subprocess.DEVNULL}
    async with browser(folder / "profile") as page, Rig(folder / "run.toml", folder, {}, None) as rig:
        mosquitto = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin") or "mosquitto"
        broker = rig.processes["broker"] = await asyncio.create_subprocess_exec(
            mosquitto, "-p", str(mqtt_port), **quiet
        )
        flags = f"--demo --run-dir={folder} --state-dir={folder} --listen={url[7:]} --mqtt=mqtt://127.0.0.1:{mqtt_port}"
        gateway = rig.processes["own gateway"] = await asyncio.create_subprocess_exec(
            sys.executable, "-m", "bms", "gateway", *flags.split(), env=os.environ | {"BMS_TOKEN": rig.token}, **quiet
        )
        await connected(rig)
        with suppress(PermissionError):
            os.sched_setscheduler(rig.processes["master"].pid, os.SCHED_FIFO, os.sched_param(40))
        await page.call("Page.navigate", url=url)
        await page.shows("body", "Connected")
        broker.send_signal(signal.SIGSTOP)
        before = await rig.ask({"ask": "status"})
        delays = await delays_s(url, rig.token, page)
        after = await rig.ask({"ask": "status"})
        print(f"from a change to the page: median {statistics.median(delays):.2f} s, most {max(delays):.2f} s")
        print(f"gateway: {memory_mb(gateway.pid):.0f} MB")
        missed, seconds = (after[key] - before[key] for key in ("missed_deadlines", "time_s"))
        print(f"master: {missed} deadlines missed in {seconds:.0f} s; connected: {after['connected']}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="bms-", ignore_cleanup_errors=True) as scratch:
        asyncio.run(main(Path(scratch)))
