"""`bms doctor`, `bms shunt` and `bms monitor` against live processes."""

import asyncio
import json

from bms.commands.common.overrides import override_flags
from tests.live.conftest import cli, running

SMALL = {"layout.sections": 2, "layout.cells_per_module": 5, "reconfiguration.min_sections": 2}


async def test_a_board_is_examined_its_shunt_set_up_and_its_bus_shown(folder):
    async with running(folder, overrides=SMALL) as rig:

        async def ask(*words, **changes):
            ports = {"bus.options.port": rig.port, "inverter.options.port": rig.port}
            status, out, err = await cli(*words, "--json", *override_flags(SMALL | ports | changes))
            return status, json.loads(out) if out else err

        little = {"shunt.byte_order": "little"}
        wrong = {
            "layout.sections": 1,
            "reconfiguration.min_sections": 1,
            "layout.cells_per_module": 6,
            "precharge.max_gap_v": 1,
        }
        right, mistaken = await asyncio.gather(ask("doctor"), ask("doctor", **wrong, **little))
        assert (right[0], right[1]["to_fix"], mistaken[0]) == (0, 0, 1)
        assert {check["subject"]: check["found"] for check in mistaken[1]["checks"] if check["fix"]} == {
            "module 1": "5 cells, not 6",
            "module 2": "heard, but the pack has no such module",
            "shunt 1": "sends big-endian values",
        }
        status, message = await ask("shunt", "--configure")
        assert (status, "Stop the master first" in message) == (1, True)

        rig.processes["master"].terminate()
        await rig.processes["master"].wait()
        moved = little | {"shunt.first_ids": [0x531]}
        assert (await ask("shunt", **moved))[1]["suits_pack"] is False
        assert (await ask("shunt", "--configure", **moved))[1]["suits_pack"] is True
        rows = {row["id"]: row for row in (await ask("monitor", "--duration", 1.5, **moved))[1]["messages"]}
    assert "521" not in rows
    assert abs(rows["531"]["values"]["current_a"]) < 0.3
    assert (rows["601"]["name"], rows["601"]["problem"]) == ("M02_CellVoltages1", None)
    assert 3.6 < rows["601"]["values"]["cell_2_v"] < 3.9
