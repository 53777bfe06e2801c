import asyncio
import contextlib
import subprocess

from battery.errors import RunError
from bms.commands.common.overrides import override_flags
from master.runtime.control_client import ask
from tests.live.conftest import SMALL, count, running, spawn


async def test_a_watching_master_runs_beside_a_working_one_and_refuses_commands(folder):
    async def asked(**request):
        return await asyncio.to_thread(ask, folder / "watcher", request)

    async with running(folder, overrides=SMALL) as rig:
        flags = override_flags(SMALL | {"bus.options.port": rig.port, "inverter.options.port": rig.port})
        words = ("--watch-only", "--stop-on-eof", f"--run-dir={folder}/watcher", f"--state-dir={folder}", *flags)
        watcher = await spawn("master", *words, stdin=subprocess.PIPE)
        try:
            async with asyncio.timeout(60):
                status = {"soc": None}
                while status["soc"] is None:
                    await asyncio.sleep(0.05)
                    with contextlib.suppress(RunError):
                        status = await asked(ask="status")
            answer = await asked(ask="command", action="disconnect")
        finally:
            watcher.stdin.close()
            await asyncio.wait_for(watcher.communicate(), 60)
        assert (watcher.returncode, status["watch_only"], status["faults"]) == (0, True, [])
        assert (answer["accepted"], "only watches" in answer["message"]) == (False, True)
        assert (folder / "watch-only" / "state.json").exists()
        assert count(rig, "second_master") == 0
