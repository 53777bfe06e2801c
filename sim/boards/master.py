"""The master's board, simulated: contactor coils, their feedback and the watchdog line on the harness."""

from collections.abc import Callable, Sequence
from itertools import product

from battery.arrays import plain_view
from master.hardware import ALL_CLEAR, Contacts, Safeguards
from sim.boards.harness import Harness

_CONTACTS = {bytes(levels): Contacts(*levels) for levels in product((False, True), repeat=3)}


class SimulatedBoard:
    def __init__(self, harness: Harness, clock: Callable[[], float]) -> None:
        self._harness, self._clock = harness, clock
        self._level = self.alarm_is_on = False
        self._contacts, self._coils = (list(map(plain_view, wires)) for wires in (harness.contacts, harness.coils))
        self._feedback_lost, self._alarms = plain_view(harness.feedback_lost), plain_view(harness.alarms)
        self._supply_v, self._plant_seen_s = plain_view(harness.supply_v), plain_view(harness.plant_seen_s)
        self._watchdog_edges, self._enable = plain_view(harness.watchdog_edges), plain_view(harness.inverter_enable)

    def sense(self) -> Sequence[Contacts | None]:
        alive = self._harness.plant_is_alive(self._clock())
        return [
            _CONTACTS[contacts.tobytes()] if alive and not self._feedback_lost[string] else None
            for string, contacts in enumerate(self._contacts)
        ]

    def safeguards(self) -> Safeguards:
        if not self._plant_seen_s[0]:
            return ALL_CLEAR
        return Safeguards._make((*self._alarms.tolist(), self._supply_v[0], self._enable[0]))

    def drive(self, coils: Sequence[Contacts]) -> None:
        for wires, levels in zip(self._coils, coils, strict=True):
            wires[0], wires[1], wires[2] = levels

    def watchdog(self, level: bool) -> None:
        if level != self._level:
            self._watchdog_edges[0] += 1
        self._level = level

    def alarm(self, on: bool) -> None:
        self.alarm_is_on = on
