"""The master's board, simulated: contactor coils, their feedback and the watchdog line on the harness."""

from collections.abc import Callable, Sequence

from master.hardware import ALL_CLEAR, Contacts, Safeguards
from sim.boards.harness import Harness


class SimulatedBoard:
    def __init__(self, harness: Harness, clock: Callable[[], float]) -> None:
        self._harness, self._clock = harness, clock
        self._level = self.alarm_is_on = False

    def sense(self) -> Sequence[Contacts | None]:
        harness = self._harness
        alive = harness.plant_is_alive(self._clock())
        return [
            Contacts(*contacts) if alive and not harness.feedback_lost.item(string) else None
            for string, contacts in enumerate(harness.contacts.tolist())
        ]

    def safeguards(self) -> Safeguards:
        harness = self._harness
        has_begun = harness.plant_seen_s.item(0)
        return Safeguards._make((*harness.alarms.tolist(), harness.supply_v.item(0))) if has_begun else ALL_CLEAR

    def drive(self, coils: Sequence[Contacts]) -> None:
        self._harness.coils[:] = coils

    def watchdog(self, level: bool) -> None:
        if level != self._level:
            self._harness.watchdog_edges[0] += 1
        self._level = level

    def alarm(self, on: bool) -> None:
        self.alarm_is_on = on
