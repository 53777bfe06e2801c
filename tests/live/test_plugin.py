import asyncio
import json
import os
import subprocess
import time
from contextlib import closing

import numpy as np

from bms import load_pack
from bms.commands.common.overrides import override_flags
from bus.link import CanLink
from bus.server import serve
from master.readings import Readings
from tests.live.conftest import spawn
from tests.support import plugin


async def test_a_node_puts_a_plugins_readings_on_the_bus_and_unknown_once_they_stop(folder, monkeypatch):
    site, cells_v = await asyncio.to_thread(plugin.install, folder), [3.5 + cell / 100 for cell in range(12)]
    monkeypatch.syspath_prepend(site)

    async def heard(condition, writing):
        async with asyncio.timeout(60):
            while not condition():
                if writing:
                    (folder / "draft").write_text(json.dumps({"cells_v": cells_v, "cells_c": [21] * 12}))
                    (folder / "draft").replace(folder / "module-2.json")
                await asyncio.sleep(0.02)
                readings.take(time.monotonic(), link.receive())

    async with serve(0) as port:
        settings = plugin.PACK | {"node_board.monitor.settings.folder": str(folder), "bus.options.port": port}
        pack, env = load_pack("traction-96", settings), os.environ | {"PYTHONPATH": str(site)}
        words = ("module", "--id=2", "--stop-on-eof", f"--run-dir={folder}", *override_flags(settings))
        readings, node = Readings(pack), await spawn(*words, env=env, stdin=subprocess.PIPE)
        try:
            with closing(CanLink(pack.bus, None, 5)) as link:
                await heard(lambda: np.allclose(readings.cells_v[1], cells_v) and readings.cells_c[1, 11] == 21, True)
                await heard(lambda: np.isnan(readings.cells_v[1]).all() and readings.status[1] is not None, False)
        finally:
            node.stdin.close()
            await asyncio.wait_for(node.communicate(), 60)
        assert node.returncode == 0
