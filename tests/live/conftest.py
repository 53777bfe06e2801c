import asyncio
import contextlib
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

from battery.errors import RunError
from bms.runtime.rig import Rig


@pytest.fixture
def folder():
    """Shorter than pytest's own temporary folders, whose paths are too long for a Unix socket."""
    path = Path(tempfile.mkdtemp(prefix="bms-test-"))
    yield path
    shutil.rmtree(path)


LOADED = 'pack = "traction-96"\nduration_s = 3600\n[[load]]\ncurrent_a = -40\n'
# Each module is a process, so a test takes no more of them than it needs.
SMALL = {"layout.sections": 2, "reconfiguration.min_sections": 2}
ONE_SPARE = SMALL | {"layout.sections": 3}


@contextlib.asynccontextmanager
async def running(folder, scenario=LOADED, overrides=None):
    """A connected pack. Its summary is there after the block."""
    (folder / "scenario.toml").write_text(scenario)
    async with Rig(folder / "scenario.toml", folder, overrides or {}, None) as rig:
        await rig.start(asyncio.Event())
        await status_when(rig, lambda status: status["connected"])
        yield rig


async def eventually(condition, timeout_s=30):
    async with asyncio.timeout(timeout_s):
        while not (result := condition()):
            await asyncio.sleep(0.01)
    return result


async def status_when(rig, condition, timeout_s=30):
    status = None
    try:
        async with asyncio.timeout(timeout_s):
            while True:
                with contextlib.suppress(RunError):
                    if condition(status := await rig.ask({"ask": "status"})):
                        return status
                await asyncio.sleep(0.05)
    except TimeoutError:
        pytest.fail(f"timed out with events {list(rig.events)} and status {status}")


def count(rig, name):
    return sum(event["name"] == name for event in rig.events)


def read(path):
    try:
        return path.read_text()
    except OSError:
        return ""


def under_load(status):
    return status["connected"] and (status["current_a"] or 0) < -39


async def spawn(*words, **keys):
    pipe = asyncio.subprocess.PIPE
    return await asyncio.create_subprocess_exec(
        sys.executable, "-m", "bms", *map(str, words), stdout=pipe, stderr=pipe, **keys
    )


async def cli(*words):
    process = await spawn(*words)
    out, err = await asyncio.wait_for(process.communicate(), 120)
    return process.returncode, out.decode(), err.decode()
