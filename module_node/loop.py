"""The node as a live process."""

import asyncio
from collections.abc import Callable

from battery.events import Event
from bus.link import Link
from bus.pacing import keep_time
from module_node.core import Node
from module_node.cycle import run_step
from module_node.hardware import Board


async def run_node(
    node: Node, board: Board, link: Link, step_s: float, report: Callable[[Event], None], stop: asyncio.Event
) -> None:
    """On the way out balancer, fan and heater stop, and the switch stays as it is."""

    def step(now_s: float) -> bool:
        outputs = run_step(node, board, now_s, link.receive())
        if outputs.frames:
            link.send(outputs.frames)
        for event in outputs.events:
            report(event)
        return not stop.is_set()

    try:
        await keep_time(step_s, step)
    finally:
        try:
            board.monitor.bleed(0)
        finally:
            board.auxiliaries.drive(False, False, False)
