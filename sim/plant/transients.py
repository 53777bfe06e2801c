"""The milliseconds in which a switch moves with the contactors closed, which are too short for the plant's step."""

import math
from typing import NamedTuple

from battery.config.pack import Pack
from battery.model.switches import JUNCTION_TAU_S, ringing_peak_a


class Transient(NamedTuple):
    module: int  # the section's first, counting from 0
    peak_a: float
    junction_c: float


class Transients:
    def __init__(self, pack: Pack) -> None:
        self._pack = pack
        self._heated: dict[int, tuple[float, float]] = {}

    def of_move(
        self,
        now_s: float,
        module: int,
        step_v: float,
        current_a: float,
        resistance_ohm: float,
        sink_c: float,
        others_s: float = 0.0,
    ) -> Transient:
        """`step_v` is positive for an insertion. A soft ramp that runs out of time leaves the rest as a hard step.

        `others_s` is the conductance of the other closed strings. They hold the link where it was, so no ramp can
        move it, and the step drives a current around the loop through them.
        """
        switch, capacitance_f = self._pack.switch, self._pack.precharge.load_capacitance_f
        against_a = -current_a if step_v > 0 else current_a
        rest_v, peak_a, heating_k = abs(step_v), abs(current_a), 0.0
        if switch.kind == "soft":
            rest_v -= max(0.0, switch.hold_a - against_a) * switch.ramp_s / capacitance_f
            peak_a, heating_k = max(peak_a, switch.hold_a), switch.ramp_heating_k
        if rest_v > 0:
            from_a = peak_a if switch.kind == "soft" else against_a
            peak_a = max(peak_a, from_a + ringing_peak_a(rest_v, resistance_ohm, switch.inductance_h, capacitance_f))
        if others_s:
            peak_a = max(peak_a, abs(current_a - step_v / (resistance_ohm + 1 / others_s)))
        leftover_k, at_s = self._heated.get(module, (0.0, now_s))
        leftover_k = leftover_k * math.exp((at_s - now_s) / JUNCTION_TAU_S) + heating_k
        self._heated[module] = leftover_k, now_s
        return Transient(module, peak_a, switch.junction_c(sink_c, current_a, leftover_k))
