"""What adds up outside the cells: the heat of the current and of precharging, contactor wear, the load's voltage."""

from collections import deque

from sim.judge.verdict import WHOLE_PACK, Verdict, at_string
from sim.plant.plant import Plant

# Of the pulse that the pack file allows. The rest is for the current sensor's error and a restart of the master.
_MOST_PULSES = 1.3
_MOST_RESISTOR_HEAT = 1.25  # of one whole attempt into a short: a healthy precharge may have come just before
_ATTEMPTS_WITHIN_S, _HOUR_S = 600.0, 3600.0
_WINDOW_TOLERANCE = 0.005
# How long the link may be over the window; and under it, beyond the time that the load takes to follow its limit.
_OVER_WINDOW_S, _UNDER_WINDOW_S = 0.1, 3.0
_WINDOW_FORGETTING = 0.01  # seconds for each second inside


class Rms:
    """Over any span, the integral of I² may exceed the alert level's by what one pulse at the error level adds."""

    def __init__(self, plant: Plant, verdict: Verdict) -> None:
        self._plant, self._verdict, limits = plant, verdict, plant.pack.limits
        pulse_s = plant.pack.clock.real_s(limits.pulse_s)
        self._levels = {
            name: (alert_a**2, _MOST_PULSES * (error_a**2 - alert_a**2) * pulse_s)
            for name, alert_a, error_a in (
                ("rms_charge_current", limits.alert.charge_a, limits.error.charge_a),
                ("rms_discharge_current", limits.alert.discharge_a, limits.error.discharge_a),
            )
        }
        self._charge_a, self._discharge_a = limits.alert.charge_a, limits.alert.discharge_a
        self._heat: dict[tuple[str, int], float] = {}
        self._overloaded_s: dict[tuple[str, int], float] = {}

    def check(self, time_s: float, duration_s: float) -> None:
        for string, current_a in enumerate(self._plant.strings_a):
            if self._heat or not -self._discharge_a <= current_a <= self._charge_a:
                self._add(time_s, duration_s, "rms_charge_current", string, max(0.0, current_a))
                self._add(time_s, duration_s, "rms_discharge_current", string, min(0.0, current_a))

    def _add(self, time_s: float, duration_s: float, name: str, string: int, current_a: float) -> None:
        """A short circuit uses up the allowance at once, so the reaction time comes on top."""
        key, (steady_a2, allowed_a2s), pack = (name, string), self._levels[name], self._plant.pack
        heat = self._heat.pop(key, 0.0) + (current_a**2 - steady_a2) * duration_s / allowed_a2s
        overloaded_s = self._overloaded_s.pop(key, 0.0) + (duration_s if current_a**2 > steady_a2 else 0.0)
        if heat > 0:
            self._heat[key] = min(heat, 1.0)
            self._overloaded_s[key] = overloaded_s if heat > 0.9 else 0.0
        allowed_s = pack.reactions.current_s + pack.reactions.sensor_silence_s
        if abs(current_a) > (pack.contactors.breaking_a or abs(current_a)):
            allowed_s += pack.clock.real_s(pack.contactors.fuse_wait_s)
        share = max(0.0, min(heat, 0.99)) if heat < 1 else max(0.99, overloaded_s / allowed_s)
        self._verdict.weigh(time_s, name, at_string(string), share, current_a)


class Precharges:
    """The pack file rates the resistor: one whole attempt into a short, a rest, and only so many of them."""

    def __init__(self, plant: Plant, verdict: Verdict) -> None:
        self._plant, self._verdict, pack = plant, verdict, plant.pack
        self._settings, self._clock = pack.precharge, pack.clock
        full_v = pack.layout.cells_per_string * pack.limits.error.cell_max_v
        attempt_s = self._clock.real_s(pack.precharge.timeout_s + pack.contactors.travel_s)
        self._attempt_j = full_v**2 / pack.precharge.resistor_ohm * attempt_s
        strings, self._first_to_close = range(pack.layout.strings), 0 if pack.has_negative_contactor else 1
        self._heat_j = [0.0 for _ in strings]
        self._contacts = plant.contactors.contacts
        self._began_s = [0.0 for _ in strings]
        self._failures_s: list[deque[float]] = [deque() for _ in strings]
        self.closings_s: list[deque[float]] = [deque() for _ in strings]

    def check(self, time_s: float, duration_s: float) -> None:
        plant = self._plant
        if any(plant.resistors_w) or any(self._heat_j):
            for string, heat_w in enumerate(plant.resistors_w):
                self._warm(time_s, duration_s, string, heat_w)
        if plant.contactors.contacts is not self._contacts:
            for string, (before, after) in enumerate(zip(self._contacts, plant.contactors.contacts, strict=True)):
                if after[self._first_to_close] > before[self._first_to_close]:
                    self._count_closing(time_s, string)
                if after.precharge > before.precharge:
                    self._began_s[string] = time_s
                if after.precharge < before.precharge and not (before.positive or after.positive):
                    self._count_failure(time_s, string)
            self._contacts = plant.contactors.contacts

    def forget(self, closings_only: bool) -> None:
        """Closings that an operator asks for are not held against the pack. The resistor's heat stays."""
        for times_s in self.closings_s + ([] if closings_only else self._failures_s):
            times_s.clear()

    def _warm(self, time_s: float, duration_s: float, string: int, heat_w: float) -> None:
        cooling_w = 0.0 if heat_w else self._attempt_j / self._clock.real_s(self._settings.cooldown_s)
        self._heat_j[string] = heat_j = max(0.0, self._heat_j[string] + (heat_w - cooling_w) * duration_s)
        share = heat_j / (_MOST_RESISTOR_HEAT * self._attempt_j)
        self._verdict.weigh(time_s, "precharge_resistor_overheated", at_string(string), share, heat_j)

    def _count_closing(self, time_s: float, string: int) -> None:
        count = _count_within(self.closings_s[string], time_s, _HOUR_S)
        share = count / (self._plant.pack.contactors.closings_per_hour + 1)
        self._verdict.weigh(time_s, "contactors_cycled", at_string(string), share, count)

    def _count_failure(self, time_s: float, string: int) -> None:
        """One that ran to its end into a short, or through a broken resistor."""
        ran_out = self._clock.since(self._began_s[string], time_s) > 0.9 * self._settings.timeout_s
        if ran_out and self._plant.link_v < 0.3 * self._plant.modules.discharge_v[string]:
            count = _count_within(self._failures_s[string], time_s, self._clock.real_s(_ATTEMPTS_WITHIN_S))
            if count > self._settings.attempts:
                self._verdict.record(time_s, "precharge_tried_too_often", at_string(string), count)


def _count_within(times_s: deque[float], time_s: float, span_s: float) -> int:
    times_s.append(time_s)
    while times_s[0] <= time_s - span_s:
        times_s.popleft()
    return len(times_s)


class Window:
    """The load's voltage window. A load that ignores its limits can leave it by its own doing."""

    def __init__(self, plant: Plant, verdict: Verdict) -> None:
        self._plant, self._verdict, pack = plant, verdict, plant.pack
        self._min_v = (pack.window.min_v or 0) * (1 - _WINDOW_TOLERANCE)
        self._max_v = (pack.window.max_v or 1e9) * (1 + _WINDOW_TOLERANCE)
        under_s = _UNDER_WINDOW_S + pack.simulation.load_lag_s
        self._allowed_s = {"over": pack.clock.real_s(_OVER_WINDOW_S), "under": pack.clock.real_s(under_s)}
        self._outside_s = {"over": 0.0, "under": 0.0}

    def check(self, time_s: float, duration_s: float) -> None:
        plant = self._plant
        obeys = plant.load.entry is None or (plant.load.entry.obey_limits and not plant.load.is_cut_off)
        sources_v = [volts for volts, closed in zip(plant.modules.discharge_v, plant.closed, strict=True) if closed]
        draws = plant.load_a < -plant.load.standby_a - 1e-3
        outside = {
            "over": bool(sources_v) and (plant.link_v if obeys else min(plant.link_v, *sources_v)) > self._max_v,
            "under": obeys and draws and plant.link_v < self._min_v and not plant.faults.of("load_short"),
        }
        for side, is_outside in outside.items():
            change_s = duration_s if is_outside else -_WINDOW_FORGETTING * duration_s
            self._outside_s[side] = max(0.0, self._outside_s[side] + change_s)
            share = self._outside_s[side] / self._allowed_s[side]
            self._verdict.weigh(time_s, f"{side}_load_window", WHOLE_PACK, share, plant.link_v)
