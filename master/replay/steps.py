"""Cuts a recording into the master's steps, on a clock that only ever runs forward."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from battery.config.timing import EPSILON_S, Timing
from bus.frame import Frame
from bus.recordings.reader import Recording
from bus.recordings.record import Other
from master.replay.survey import Survey

# Channels are logged a little out of order, and a bus may be dead for a while. A larger leap is the logger's clock.
_BACK_S, _AHEAD_S = 0.5, 60.0
_UNIX_TIMES_FROM_S = 1e8
# A running pack has a frame in every step. This keeps the work in proportion to the file.
_SPARE_EMPTY_STEPS = 30_000
_MOST_FRAMES_PER_STEP = 20_000


class Step(NamedTuple):
    now_s: float
    pack_frames: list[Frame]
    inverter_frames: list[Frame]
    jumps: list[tuple[int, float]]  # of the log's clock: the place, and by how many seconds


class Steps:
    def __init__(self, recording: Recording, survey: Survey, timing: Timing) -> None:
        self._recording, self._survey, self._timing = recording, survey, timing
        self.counts = Counter[str]()
        self.start_unix_s: float | None = None

    def __iter__(self) -> Iterator[Step]:
        recording, survey, step_s, clock = self._recording, self._survey, self._timing.step_s, self._timing.clock
        step, index, shift_s, latest_s, spare = None, 0, 0.0, 0.0, _SPARE_EMPTY_STEPS
        for place, time_s, channel, content in recording:
            if content is Other.CUT_OFF or channel not in (survey.pack_channel, survey.inverter_channel):
                self.counts[content.value if content is Other.CUT_OFF else "other_channels"] += 1
                continue
            if step is None:
                if time_s >= _UNIX_TIMES_FROM_S:
                    self.start_unix_s = shift_s = time_s
                latest_s = time_s - shift_s
                index = math.floor(latest_s / step_s)
                step = Step(index * step_s, [], [], [])
            ahead_s = time_s - shift_s - latest_s
            if not -_BACK_S <= clock.nominal_s(ahead_s) <= _AHEAD_S:
                shift_s += ahead_s
                step.jumps.append((place, ahead_s))
            latest_s, spare = max(latest_s, time_s - shift_s), spare + 1
            while latest_s > step.now_s + EPSILON_S:
                yield step
                index, spare = index + 1, spare - 1
                step = Step(index * step_s, [], [], [])
            if spare < 0:
                raise recording.error(place, "the log is mostly silence up to here. Are its times in seconds?")
            if len(step.pack_frames) + len(step.inverter_frames) + len(step.jumps) > _MOST_FRAMES_PER_STEP:
                raise recording.error(place, f"the time has stood still for {_MOST_FRAMES_PER_STEP} frames")
            self.counts["data" if isinstance(content, Frame) else content.value] += 1
            if isinstance(content, Frame):
                if channel == survey.pack_channel:
                    step.pack_frames.append(content)
                if channel == survey.inverter_channel:
                    step.inverter_frames.append(content)
        if step:
            yield step
