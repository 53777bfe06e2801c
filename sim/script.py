"""When a scenario's commands fall due, and its faults that wait for a stage."""

from battery.config.timing import EPSILON_S
from master.commands import Command
from master.core import Master
from sim.fault_kinds import Stage
from sim.plant.faults import Faults
from sim.scenario import ScenarioFile
from sim.stages import Stages


class Script:
    def __init__(self, file: ScenarioFile, faults: Faults) -> None:
        self._faults, self._stages = faults, Stages()
        self._due = sorted(((c.at_s, c.command) for c in file.command if not c.when), key=lambda entry: entry[0])
        self._waiting_commands = [command for command in file.command if command.when]
        self._waiting_faults = [fault for fault in file.fault if fault.when]
        self._to_come = len(file.fault)
        self.struck: set[tuple[Stage, str]] = set()  # each kind of fault, with each stage in which it began

    def watch(self, time_s: float, master: Master) -> None:
        """Before each step of the plant."""
        if not (self._to_come or self._waiting_commands):
            return
        stages = self._stages.of(master)
        for fault in [fault for fault in self._waiting_faults if fault.when in stages]:
            self._waiting_faults.remove(fault)
            self._faults.add(fault.counted_from(time_s))
        for command in [command for command in self._waiting_commands if command.when in stages]:
            self._waiting_commands.remove(command)
            self._due = sorted([*self._due, (time_s + command.at_s, command.command)], key=lambda entry: entry[0])
        for fault in self._faults.beginning_by(time_s):
            self._to_come -= 1
            self.struck |= {(stage, fault.kind) for stage in stages}

    @property
    def never_reached(self) -> list[Stage]:
        """The stages that a fault or a command still waits for."""
        stages = [fault.when for fault in self._waiting_faults] + [command.when for command in self._waiting_commands]
        return sorted({stage for stage in stages if stage})

    def commands(self, time_s: float) -> list[Command]:
        due = []
        while self._due and self._due[0][0] + EPSILON_S < time_s:
            due.append(self._due.pop(0)[1])
        return due
