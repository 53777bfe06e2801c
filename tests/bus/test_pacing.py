import asyncio
import time

import pytest

from bus.pacing import ControlEventLoop, after_beat, keep_time


async def test_a_beat_can_be_asked_for_between_two_and_time_never_runs_back():
    times_s = []
    await keep_time(3600, lambda now_s: times_s.append(now_s) or len(times_s) < 3, lambda: times_s[-1] + 0.001)
    assert [time_s - times_s[0] for time_s in times_s] == pytest.approx([0, 0.001, 0.002], abs=1e-6)
    assert times_s[-1] <= time.monotonic() + 0.001


async def test_a_step_that_fails_ends_the_loop_with_its_error():
    with pytest.raises(ZeroDivisionError):
        await keep_time(0.001, lambda now_s: 1 / 0)


async def test_the_supervisor_hears_of_each_finished_step_and_of_no_failed_one():
    order, divisors = [], iter([1, 1, 0])
    token = after_beat.set(lambda now_s: order.append("fed"))
    with pytest.raises(ZeroDivisionError):
        await keep_time(0.001, lambda now_s: order.append("step") or 1 / next(divisors))
    after_beat.reset(token)
    assert order == ["step", "fed", "step", "fed", "step"]


def test_on_the_control_loop_beats_go_on_beside_timers_and_a_task_that_never_waits():
    async def spin():
        while True:
            await asyncio.sleep(0)

    async def main():
        beats = []
        pacing = asyncio.create_task(keep_time(0.001, lambda now_s: beats.append(now_s) or len(beats) < 40))
        while len(beats) < 10:
            await asyncio.sleep(0.002)  # a timer of the event loop itself still ends
        spinning = asyncio.create_task(spin())
        await asyncio.wait_for(pacing, 60)
        spinning.cancel()
        with pytest.raises(ZeroDivisionError):
            await keep_time(0.001, lambda now_s: 1 / 0)
        return beats

    with asyncio.Runner(loop_factory=ControlEventLoop) as runner:
        beats = runner.run(main())
    assert (len(beats), beats) == (40, sorted(beats))
