"""Signals of one string: its current, its contactors, and the board's safeguards. They are due in every step."""

import math

from battery.arrays import plain_view
from battery.config.pack import Pack
from master.contactors.sequence import Sequencer, State
from master.faults.detection.pulse_heat import PulseHeat
from master.faults.signals import Signals, StringSignal
from master.faults.table.delays import DISCOVERY_S
from master.hardware import Contacts, Safeguards
from master.readings import Readings
from master.reconfiguration.planner import Planner

_FAILURES = (
    StringSignal.LINK_ROSE_EARLY,
    StringSignal.PRECHARGE_TIMED_OUT,
    StringSignal.PRECHARGE_STALLED,
    StringSignal.PRECHARGE_INRUSH,
    StringSignal.CONTACTOR_DID_NOT_CLOSE,
    StringSignal.CONTACTOR_DROPPED,
)
_WAITS = (StringSignal.RESISTOR_STILL_HOT, StringSignal.CLOSED_TOO_OFTEN)
_SAFEGUARDS = (
    StringSignal.INTERLOCK_OPEN,
    StringSignal.STOP_PRESSED,
    StringSignal.DISCONNECT_OPEN,
    StringSignal.INSULATION_ALARM,
    StringSignal.SUPPLY_V,
)
# After a contactor has opened, a current from before may still be on its way for this long.
_SETTLING_S = 0.5


class StringDetector:
    def __init__(
        self, pack: Pack, string: int, readings: Readings, planner: Planner, signals: Signals, now_s: float
    ) -> None:
        self._pack, self._string, self._readings = pack, string, readings
        self._planner, self._signals = planner, signals
        self._clock, self._started_s, self._stepped_s = pack.clock, now_s, now_s
        waits_s = (pack.sensor_silence_s, pack.contactors.watchdog_s, _SETTLING_S + pack.slow_sensor_s)
        self._silence_s, self._watchdog_s, self._settling_s = map(pack.clock.real_s, waits_s)
        self._breaking_a = pack.contactors.breaking_a or math.inf
        self.pulse_heat, self._heat = PulseHeat(pack), plain_view(signals[StringSignal.PULSE_HEAT])
        self._charge_a = plain_view(signals[StringSignal.CHARGE_A])
        self._discharge_a = plain_view(signals[StringSignal.DISCHARGE_A])
        self._offset_a = plain_view(signals[StringSignal.OFFSET_WHILE_OPEN_A])
        self._feedback_seen = False
        self._settled_s = now_s
        self._conditions: tuple[object, ...] = ()

    def update(
        self, now_s: float, sequencer: Sequencer, seen: Contacts | None, safeguards: Safeguards, zero_a: float
    ) -> None:
        string, signals = self._string, self._signals
        elapsed_s, self._stepped_s = now_s - self._stepped_s, now_s
        current_a, heard_s = self._readings.current_a[string], self._readings.shunt_heard_s(string)
        self._charge_a[string], self._discharge_a[string] = current_a, -current_a
        self._heat[string] = self.pulse_heat.update(elapsed_s, current_a)
        self._watch_offset(now_s, current_a, seen)
        self._feedback_seen |= seen is not None
        never_heard = math.isinf(heard_s)
        silent = not never_heard and now_s - heard_s > self._silence_s
        expect_feedback = self._feedback_seen or self._clock.since(self._started_s, now_s) > DISCOVERY_S
        overran = elapsed_s > self._watchdog_s
        flagged, unbreakable = self._readings.overcurrent_flag[string], abs(current_a) > self._breaking_a
        too_few = self._planner.too_few[string]
        short = self._planner.is_short[string] and self._serves_a_load(sequencer, current_a - zero_a)
        # The signals below are written only when one of these has changed.
        conditions = (
            (never_heard, silent, expect_feedback, overran, flagged, unbreakable, too_few, short),
            seen,
            safeguards,
            sequencer.coils,
            sequencer.failure,
            sequencer.cannot_join,
            sequencer.waits_for,
            sequencer.link.is_held,
        )
        if conditions == self._conditions:
            return
        self._conditions = conditions
        stuck = (
            any(closed and not coil for closed, coil in zip(seen, sequencer.coils, strict=True)) if seen else math.nan
        )
        for signal, value in (
            (StringSignal.SHUNT_NEVER_HEARD, never_heard),
            (StringSignal.SHUNT_SILENT, silent),
            (StringSignal.BEYOND_BREAKING, unbreakable),
            (StringSignal.OVERCURRENT_FLAG, flagged),
            (StringSignal.TOO_FEW_SECTIONS, too_few),
            (StringSignal.SHORT_OF_SECTIONS, short),
            (StringSignal.CANNOT_JOIN, sequencer.cannot_join),
            (StringSignal.LINK_HELD_HIGH, sequencer.link.is_held),
            *((wait, sequencer.waits_for is wait) for wait in _WAITS),
            (StringSignal.FEEDBACK_MISSING, expect_feedback and seen is None),
            (StringSignal.CONTACT_STUCK_CLOSED, stuck),
            *((failure, sequencer.failure is failure) for failure in _FAILURES),
        ):
            signals[signal][string] = value
        if string == 0:  # what concerns the whole pack is raised once
            for signal, value in (*zip(_SAFEGUARDS, safeguards, strict=False), (StringSignal.LOOP_OVERRAN, overran)):
                signals[signal][string] = value

    def _serves_a_load(self, sequencer: Sequencer, current_a: float) -> bool:
        """While sections step in or out the string is meant to be short, and the load to wait."""
        if sequencer.state in (State.STEPPING_UP, State.STEPPING_DOWN):
            return abs(current_a) > self._pack.idle_a
        return sequencer.state in (State.CLOSED, State.STOPPING)

    def _watch_offset(self, now_s: float, current_a: float, seen: Contacts | None) -> None:
        """Behind open contactors nothing flows, so whatever the sensor reads is its error."""
        if seen is None or (seen.negative and (seen.positive or seen.precharge)):
            self._settled_s = now_s + self._settling_s
        self._offset_a[self._string] = abs(current_a) if now_s >= self._settled_s else math.nan
