"""The clock of a live process."""

import asyncio
import math
import time
from collections.abc import Callable
from contextvars import ContextVar

from battery.config.timing import Every

# Called with a beat's time once the loop has done that beat's work, so that a stuck loop cannot look alive.
after_beat: ContextVar[Callable[[float], None] | None] = ContextVar("after_beat", default=None)


async def keep_time(
    period_s: float, step: Callable[[float], bool], sooner_s: Callable[[], float] = lambda: math.inf
) -> None:
    """Calls `step` once each period until it returns False. `sooner_s` may ask for a further beat between two.

    `step` is given the monotonic time for which its beat was due, so that jitter never stretches a debounce.
    A plain callback takes one turn of the event loop where a coroutine takes two, which shows in a control loop.
    """
    loop, every, done = asyncio.get_running_loop(), Every(period_s, time.monotonic()), after_beat.get()
    ended: asyncio.Future[None] = loop.create_future()

    def beat(due_s: float) -> None:
        if ended.done():
            return
        now_s = max(due_s, time.monotonic())
        beat_s = every.next_s - period_s if every.due(now_s) else due_s
        try:
            if not step(beat_s):
                ended.set_result(None)
                return
        except Exception as error:
            ended.set_exception(error)
            return
        if done:
            done(now_s)
        next_s = min(every.next_s, extra_s if (extra_s := sooner_s()) > beat_s else math.inf)
        loop.call_at(next_s, beat, next_s)

    loop.call_soon(beat, every.next_s)
    await ended
