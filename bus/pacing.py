"""The clock of a live process."""

import asyncio
import math
import selectors
import time
from collections.abc import Callable
from contextvars import ContextVar

from battery.config.timing import Every

# Called with a beat's time once the loop has done that beat's work, so that a stuck loop cannot look alive.
after_beat: ContextVar[Callable[[float], None] | None] = ContextVar("after_beat", default=None)


class _BeatingSelector(selectors.DefaultSelector):
    """Makes one timed call from within the event loop's wait, and goes on waiting.

    That spares each beat a whole turn of the event loop.
    """

    def __init__(self) -> None:
        super().__init__()
        self.due_s = math.inf
        self.beat: Callable[[float], None] = lambda due_s: None

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        until_s = math.inf if timeout is None else time.monotonic() + timeout
        while self.due_s < math.inf:
            ready = super().select(min(self.due_s, until_s) - time.monotonic())
            if (now_s := time.monotonic()) >= self.due_s:  # before any client, so that a flood cannot starve it
                due_s, self.due_s = self.due_s, math.inf
                self.beat(due_s)
            if ready or now_s >= until_s or self.due_s == math.inf:
                return ready
        return super().select(timeout)


class ControlEventLoop(asyncio.SelectorEventLoop):
    """An event loop on which the first `keep_time` costs less. Its `step` must start no task and set no future."""

    def __init__(self) -> None:
        self.selector, self.is_taken = _BeatingSelector(), False
        super().__init__(self.selector)


async def keep_time(
    period_s: float, step: Callable[[float], bool], sooner_s: Callable[[], float] = lambda: math.inf
) -> None:
    """Calls `step` once each period until it returns False. `sooner_s` may ask for a further beat between two.

    `step` is given the monotonic time for which its beat was due, so that jitter never stretches a debounce.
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
            if done:
                done(now_s)
            extra_s = sooner_s()
        except Exception as error:
            ended.set_exception(error)
            return
        next_s = extra_s if beat_s < extra_s < every.next_s else every.next_s
        if selector:
            selector.due_s = next_s
        else:
            loop.call_at(next_s, beat, next_s)

    selector = None
    if isinstance(loop, ControlEventLoop) and not loop.is_taken:
        selector, loop.selector.beat, loop.is_taken = loop.selector, beat, True
    loop.call_soon(beat, every.next_s)
    await ended
