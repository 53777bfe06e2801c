"""A simulated pack on the virtual clock, whose master answers on a real control socket."""

from contextlib import asynccontextmanager

from master.runtime.control_client import SOCKET_NAME
from master.runtime.control_server import serve
from master.runtime.loop import ControlLoop
from master.runtime.state_file import StateFile
from sim.scenario import scenario_from
from sim.simulation import Simulation


class ServedPack(ControlLoop):
    def __init__(self, folder, scenario, stop):
        self.simulation = Simulation(scenario_from("served", scenario))
        self.raised = []
        super().__init__(self.simulation.master, StateFile(folder), self.raised.append, stop)

    def run_until(self, time_s):
        self.simulation.run_until(time_s)
        self.record([event for event in self.simulation.events if event.source == "master"])
        self.simulation.events.clear()

    def record(self, events):
        self._keep(self.simulation.time_s, events)

    @asynccontextmanager
    async def serving(self):
        try:
            async with serve(self._state_file.folder / SOCKET_NAME, self._answer):
                yield self
        finally:
            self._state_file.close(self._keeper.memory())
            self._event_log.close()
