"""Strings whose own boards protect them with MOSFETs, in place of our contactors.

Theory of operation
-------------------
The master cannot open such a string, so its faults act through the limits. Each error forbids charging, discharging or
both, as does a temperature at which the limit for that direction has fallen to 0.

While a string that must not carry a direction has that direction's MOSFET on, the whole pack's limit for it is 0. A
string whose MOSFET is off, for whatever reason, just takes no part in that direction, and the others go on. A MOSFET
that has failed stops the pack: its board says so, or a forbidden current flows through one that it reports as off.

A board that cannot be heard may have both on, so it stops the pack too. With `carry_on_if_lost` the others go on, but
only in a direction that was allowed at its last reading.

With `switch_mosfets` the forbidden direction's MOSFET is ordered off too, which frees the other strings. Nothing is
switched for a reading that is merely unknown, nor when the master stops: the board is still the protection.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from battery.config.pack import Pack
from battery.events import Event, Severity
from dbc.records import BoardAlarm, SmartBmsCommand
from master.contactors.sequence import Sequencer, State
from master.faults.engine import Fault, Faults
from master.faults.recovery import is_near_the_end
from master.faults.rule import RESTRAINTS, Reaction
from master.faults.signals import Signals, StringSignal
from master.hardware import Contacts
from master.limits import Offer
from master.readings import Readings

CHARGE, DISCHARGE = WAYS = 1, -1
# By a fault's kind of inverter alarm. Any other error forbids both ways.
_ONE_WAY = {"overvoltage": CHARGE, "hot_charging": CHARGE, "cold_charging": CHARGE, "undervoltage": DISCHARGE}
_ONE_WAY |= {"charge_current": CHARGE}
_ONLY_UNKNOWN = ("reading_missing", "node_silent")
_ECHO = "node_tripped"  # of an error that the master has by itself
_FAILED = "mosfet_failed"
_WARNINGS = BoardAlarm.SENSING | BoardAlarm.OTHER
# For each cell. A string with both MOSFETs off goes back on only this close to the others, as it has no resistor.
JOINING_GAP_V = 0.03
# A temperature forbids a direction until it is back inside its alert level by this much.
_RELEASE_K = 2.0
# For a limit of 0 to have been sent, however slow the protocol.
_TELLING_S = 0.5


class SmartBmsStrings:
    """It stands in for `Connection`. A string's sequencer only shows its state: closed while either MOSFET is on."""

    def __init__(self, pack: Pack, readings: Readings, faults: Faults, signals: Signals) -> None:
        self._pack, self._readings, self._faults, self._signals = pack, readings, faults, signals
        self.sequencers = [Sequencer(pack) for _ in pack.smart_bms]
        self.orders: list[SmartBmsCommand | None] = [None] * len(pack.smart_bms)
        self.discovered = False
        self._by_temperature: list[dict[int, str]] = [{} for _ in pack.smart_bms]  # forbidden ways, as last known
        self._is_asked, self._asked_s = False, -math.inf

    def feedback(self, now_s: float, from_board: Sequence[Contacts | None]) -> list[Contacts | None]:
        conducting = (state and (state.charge_on or state.discharge_on) for state in self._readings.smart_bms)
        return [None if is_on is None else Contacts(negative=is_on, positive=is_on) for is_on in conducting]

    def step(
        self, now_s: float, asked: bool, feedback: Sequence[Contacts | None], recovering: Iterable[int]
    ) -> list[Event]:
        self._is_asked, events = asked and self.discovered, []
        if self._is_asked:
            self._asked_s = now_s
        for string, (sequencer, seen) in enumerate(zip(self.sequencers, feedback, strict=True)):
            state = State.CLOSED if seen and seen.positive else State.OPEN
            if seen and state is not sequencer.state:
                events.append(Event(now_s, "connected" if seen.positive else "disconnected", string=string + 1))
            sequencer.state = state
        return events

    def has_stopped(self, now_s: float) -> bool:
        return self._pack.clock.since(self._asked_s, now_s) > _TELLING_S

    def offers(self, now_s: float, is_held_open: bool) -> dict[int, Offer]:
        """Once in each cycle of the limits. It also decides the orders, and gives the fault table its signals."""
        for string in range(len(self.sequencers)):
            self._watch_temperatures(string)
        forbidden = [self._forbidden(string) for string in range(len(self.sequencers))]
        for string, board in enumerate(self._pack.smart_bms):
            if board.switch_mosfets:
                self.orders[string] = self._order(now_s, string, forbidden[string], is_held_open)
            self._watch(string, forbidden[string])
        return {way: self._offer(way, forbidden) for way in WAYS}

    def _watch_temperatures(self, string: int) -> None:
        alert, ways = self._pack.limits.alert, self._by_temperature[string]
        probes_c = self._readings.probes_c[string]
        lowest_c, highest_c = np.fmin.reduce(probes_c), np.fmax.reduce(probes_c)
        for way, least_c, most_c in (
            (CHARGE, alert.charge_temperature_min_c, alert.charge_temperature_max_c),
            (DISCHARGE, alert.temperature_min_c, alert.temperature_max_c),
        ):
            if lowest_c < least_c or highest_c > most_c:
                ways[way] = "cold" if lowest_c < least_c else "heat"
            elif probes_c.min() > least_c + _RELEASE_K and probes_c.max() < most_c - _RELEASE_K:
                ways.pop(way, None)

    def _forbidden(self, string: int) -> dict[int, str]:
        """Each way that the string must not carry, with a cause that says so; a known one if any."""
        ways = dict(self._by_temperature[string])
        for fault in self._faults.active:
            rule, is_ours = fault.rule, fault.string == string or fault.rule.reaction is Reaction.OPEN
            if is_ours and rule.severity is Severity.ERROR and rule.name != _ECHO:
                for way in self._ways_against(fault):
                    if way not in ways or ways[way] in _ONLY_UNKNOWN or rule.name == _FAILED:
                        ways[way] = rule.name
        return ways

    def _ways_against(self, fault: Fault) -> Sequence[int]:
        """A cell beyond a voltage limit may be brought back, unless it is damaged or faulty, as recovery.py has it."""
        way, cells_v = _ONE_WAY.get(fault.rule.inverter_alarm), self._readings.cells_v[fault.string]
        if way is not None and fault.rule.inverter_alarm.endswith("voltage") and fault.cause_stands:
            cells_v = cells_v[: self._pack.layout.cells[fault.string]]
            is_sound = self._pack.limits.is_recoverable(cells_v.min(), cells_v.max())
            return [way] if is_sound and is_near_the_end(self._pack, cells_v, -way) else WAYS
        return WAYS if way is None else [way]

    def _offer(self, way: int, forbidden: list[dict[int, str]]) -> Offer:
        if not self._is_asked:
            return Offer([], "disconnected")
        strings = []
        for string, state in enumerate(self._readings.smart_bms):
            cause = forbidden[string].get(way)
            is_off = state is not None and not (state.charge_on if way == CHARGE else state.discharge_on)
            if is_off and cause != _FAILED:
                continue
            if cause and cause not in _ONLY_UNKNOWN:
                return Offer([], cause)
            if not self._pack.smart_bms[string].carry_on_if_lost:
                if cause or state is None:
                    return Offer([], "readings unknown")
                strings.append(string)
            elif state and not np.isnan(self._readings.cells_v[string]).all():
                strings.append(string)  # it is heard, and any one reading that is unknown gives a limit of 0
            elif alert := self._alert_against(string, way):
                return Offer([], alert)
        return Offer(strings, "MOSFETs off" if any(self._readings.smart_bms) else "readings unknown")

    def _alert_against(self, string: int, way: int) -> str | None:
        """One that stood when the readings were lost still stands."""
        faults = (fault for fault in self._faults.restraining if fault.string == string)
        return next((fault.rule.name for fault in faults if RESTRAINTS[fault.rule.reaction].get(way) == 0), None)

    def _order(
        self, now_s: float, string: int, forbidden: dict[int, str], is_held_open: bool
    ) -> SmartBmsCommand | None:
        pack, state, sequencer = self._pack, self._readings.smart_bms[string], self.sequencers[string]
        sequencer.cannot_join = False
        if state is None:
            return None
        off = {way for way, cause in forbidden.items() if cause not in _ONLY_UNKNOWN}
        if is_held_open:
            has_waited = pack.clock.since(self._asked_s, now_s) > pack.stop_timeout_s
            if has_waited or abs(state.current_a) <= pack.contactors.open_below_a or self.orders[string] == (0, 0):
                off = set(WAYS)
        may_turn_on = self._is_asked and off == forbidden.keys()
        if may_turn_on and off != set(WAYS) and sequencer.state is State.OPEN and not self._matches_the_others(string):
            may_turn_on, sequencer.cannot_join = False, True
        if may_turn_on:
            return SmartBmsCommand(CHARGE not in off, DISCHARGE not in off)
        if off:
            return SmartBmsCommand(state.charge_on and CHARGE not in off, state.discharge_on and DISCHARGE not in off)
        return None

    def _matches_the_others(self, string: int) -> bool:
        """Those that are on, or have been told to be."""
        volts, most_v = self._readings.link_v, JOINING_GAP_V * self._pack.layout.cells_per_string
        return all(
            abs(volts[other] - volts[string]) <= most_v
            for other, (sequencer, order) in enumerate(zip(self.sequencers, self.orders, strict=True))
            if other != string and (sequencer.state is State.CLOSED or any(order or ()))
        )

    def _watch(self, string: int, forbidden: dict[int, str]) -> None:
        state, order = self._readings.smart_bms[string], self.orders[string]
        if state is None:
            return
        pairs = list(zip((state.charge_on, state.discharge_on), order or (True, True), strict=True))
        way, is_on = (CHARGE, state.charge_on) if state.current_a > 0 else (DISCHARGE, state.discharge_on)
        # A PB board's limiter passes a charge around its MOSFET, which is no fault while we allow a charge.
        leaks = way in forbidden and not is_on and abs(state.current_a) > 2 * self._pack.limits.accuracy.current_a
        for signal, holds in (
            (StringSignal.SMART_BMS_PROTECTS, state.alarms & ~(_WARNINGS | BoardAlarm.MOSFET_FAILED)),
            (StringSignal.SMART_BMS_WARNS, state.alarms & _WARNINGS),
            (StringSignal.MOSFET_FAILED, state.alarms & BoardAlarm.MOSFET_FAILED),
            (StringSignal.MOSFET_LEAKS, leaks),
            (StringSignal.MOSFET_OFF, any(may_be_on and not is_on for is_on, may_be_on in pairs)),
            (StringSignal.MOSFET_STAYS_ON, any(is_on and not may_be_on for is_on, may_be_on in pairs)),
        ):
            self._signals[signal][string] = bool(holds)
