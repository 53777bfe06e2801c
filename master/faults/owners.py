"""A module's latched faults belong to its serial number, not to its place. They leave with it, and return with it."""

from battery.events import Event
from master.faults.engine import Faults, Latch
from master.readings import Readings

_MOST_AWAY = 256


class Owners:
    def __init__(self, readings: Readings, faults: Faults) -> None:
        self._readings, self._faults = readings, faults
        self.serials: list[int | None] = [None] * len(readings.serials)  # whose latches stand at each place
        self.away: list[tuple[int, Latch]] = []  # of modules that have been taken out, each with its serial number

    def step(self, now_s: float) -> list[Event]:
        """Only a serial number that has stayed for a while frees a place, since a second node also brings a new one."""
        events = []
        for module, (identity, steady) in enumerate(zip(self._readings.identity, self._readings.serials, strict=True)):
            owner = self.serials[module]
            if owner is None and identity:
                self.serials[module] = identity.serial
            elif owner is not None and steady is not None and steady != owner:
                self.away = [*self.away, *((owner, latch) for latch in self._faults.latches_of(module))][-_MOST_AWAY:]
                self._faults.forgive(module)
                self.serials[module] = steady
            if identity:
                events += self._bring_back(now_s, module, identity.serial)
        return events

    def _bring_back(self, now_s: float, module: int, serial: int) -> list[Event]:
        latches = [latch for owner, latch in self.away if owner == serial]
        for other, owner in enumerate(self.serials):
            if owner == serial and other != module and self._readings.serials[other] != serial:
                latches += self._faults.latches_of(other)  # it has moved, and its old place is not yet freed
        if not latches or self._readings.doubled[module]:
            return []
        self.away = [entry for entry in self.away if entry[0] != serial]
        self.serials[module], self._readings.serials[module] = serial, None
        return [
            event
            for latch in latches
            for event in self._faults.relatch(now_s, latch.signal, latch.name, module + 1, latch.cell)
        ]
