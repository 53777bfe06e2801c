"""Which of several parallel strings may be on the link.

Strings of unequal length would drive a large current through each other, so only the longest that are fit serve. And
the first to close sets the voltage that the others must match, so it is one that most of them can follow.
"""

import math
from collections.abc import Sequence, Set

from battery.pack import Pack
from master.contactors import Sequencer, State
from master.readings import Readings
from master.reconfiguration.planner import Planner
from master.reconfiguration.sections import Sections

# A shorter string waits this long for a longer one to come back from a passing fault.
_PATIENCE_S = 10.0
# A joining string evens out with the others, which no limit can stop. Cells outside their charging temperatures
# must get no more of that than this gap, for each cell, drives.
_GENTLE_GAP_V = 0.02


class Joining:
    def __init__(self, pack: Pack, readings: Readings, sections: Sections, planner: Planner) -> None:
        self._pack, self._readings, self._sections, self._planner = pack, readings, sections, planner
        self._outdone_s = [-math.inf] * pack.layout.strings
        self.gives_way = [False] * pack.layout.strings

    def update(self, now_s: float, unable: Set[int]) -> None:
        """`unable` are the strings that must be open, or can serve only one direction."""
        lengths = self._planner.spare
        longest = max((length for string, length in enumerate(lengths) if string not in unable), default=-math.inf)
        for string, length in enumerate(lengths):
            if length < longest:
                self._outdone_s[string] = now_s
            elif length == longest == max(lengths):
                self._outdone_s[string] = -math.inf
            self.gives_way[string] = now_s - self._outdone_s[string] < _PATIENCE_S * self._pack.timing.slowdown

    def may_start(self, string: int, sequencers: Sequence[Sequencer], ready: Sequence[bool]) -> bool:
        states, lengths = [sequencer.state for sequencer in sequencers], self._planner.spare
        if any(state not in (State.OPEN, State.CLOSED) for state in states):
            return False
        if State.CLOSED in states:
            return lengths[string] == lengths[states.index(State.CLOSED)]
        volts = {other: self._sections.string_v(other) for other, is_ready in enumerate(ready) if is_ready}

        def followers(first: int) -> int:
            return sum(abs(volts[first] - other_v) <= self._pack.precharge.max_gap_v for other_v in volts.values())

        return string not in volts or followers(string) == max(map(followers, volts))

    def max_gap_v(self) -> float:
        """Across which a string may join the others."""
        pack, cells_c, trip = self._pack, self._readings.cells_c, self._pack.limits.trip
        if ((cells_c < trip.charge_temperature_min_c) | (cells_c > trip.charge_temperature_max_c)).any():
            return min(pack.precharge.max_gap_v, _GENTLE_GAP_V * pack.layout.sections * pack.layout.cells_per_section)
        return pack.precharge.max_gap_v
