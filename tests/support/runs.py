"""Running scenarios from tests."""

from sim.scenario import scenario_from
from sim.simulation import Simulation


class Run(Simulation):
    def __getitem__(self, key):
        return self.summary()[key]

    def until(self, time_s):
        self.run_until(time_s)
        return self

    def named(self, name, severity=None):
        return [event for event in self.events if event.name == name and severity in (None, event.severity)]

    def times(self, name, severity=None):
        return [event.time_s for event in self.named(name, severity)]

    @property
    def trouble(self):
        """The names of all alerts and errors."""
        return {event.name for event in self.events if event.severity != "info"}

    @property
    def current_a(self):
        return sum(self.plant.strings_a)

    @property
    def opened_s(self):
        return self["contactor_openings"][0]["time_s"]

    @property
    def moves(self):
        return [(move["module"], move["state"]) for move in self["switchings"]]


def start(*faults, pack="traction-96", current_a=None, obey=True, at_s=2, tap=None, **keys):
    """A run at time 0. `current_a` is a load from `at_s` on; other keys are those of a scenario file."""
    if current_a is not None:
        keys["load"] = [{"at_s": at_s, "current_a": current_a, "obey_limits": obey}, *keys.get("load", [])]
    return Run(scenario_from("test", {"pack": pack, "duration_s": 1, "fault": list(faults), **keys}), tap)


def simulate(duration_s, *faults, safe=True, **keys):
    run = start(*faults, **keys).until(duration_s)
    if safe:
        assert run["violations"] == []
    return run


def fault(kind, at_s=0, **keys):
    return {"kind": kind, "at_s": at_s, **keys}


def hot(module, at_s, value=75, **keys):
    return fault("cell_temperature", at_s, module=module, cell=2, value=value, **keys)


def command(action, at_s, module=None):
    return {"action": action, "at_s": at_s} | ({"module": module} if module else {})
