"""The simulated pack as a live process."""

import asyncio
import math
import time
from pathlib import Path
from typing import Any

from battery.errors import InputError
from bus.bits import frame_bits
from bus.link import Link
from bus.pacing import beats
from master.control_server import serve
from sim.harness import Harness
from sim.plant.injection import SOCKET_NAME, Injector
from sim.plant.plant import Plant
from sim.scenario import Scenario
from sim.witness import Witness


async def run_plant(
    scenario: Scenario, harness: Harness, pack_link: Link, inverter_link: Link, run_dir: Path, stop: asyncio.Event
) -> dict[str, Any]:
    """Runs until `stop`, and returns the summary as it stood at the scenario's end, or at `stop` if that came first.

    The scenario's clock starts once the master and every node are running, however slowly they come up.
    """
    if any(fault.when for fault in scenario.file.fault):
        raise InputError("fault.when works only in bms sim: a live plant cannot see the master's state")
    pack, born_s, idle_edges = scenario.pack, time.monotonic(), harness.watchdog_edges.item(0)
    harness.started_s[0] = started_s = math.inf
    plant = Plant(scenario, harness, born_s - pack.timing.step_s)
    witness, bits, time_s, summary = Witness(plant), 0, 0.0, None

    def summarise() -> dict[str, Any]:
        return witness.summary() | {"bus_load": round(bits / pack.bus.bitrate / time_s, 4) if time_s else 0.0}

    injector = Injector(pack, plant.faults)
    async with serve(run_dir / SOCKET_NAME, injector.answer):
        async for now_s in beats(pack.timing.step_s):
            if stop.is_set():
                break
            if (
                started_s == math.inf
                and harness.watchdog_edges.item(0) != idle_edges
                and harness.node_seen_s.min() > born_s
            ):
                harness.started_s[0] = started_s = now_s
            injector.time_s = time_s = max(0.0, now_s - started_s)
            sent = plant.step(now_s, time_s, inverter_link.receive())
            pack_link.send(sent)
            inverter_link.send(plant.inverter_frames)
            heard = pack_link.receive()
            pack_link.send(plant.answer(heard))
            if summary is None:
                witness.observe(time_s)
                bits += sum(map(frame_bits, sent + heard)) if time_s else 0
                if time_s >= scenario.file.duration_s:
                    summary = summarise()
    return summary or summarise()
