"""One run of a scenario's tables, and the file that repeats it."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from sim.campaign.availability import needless_trips
from sim.campaign.packs import Table
from sim.scenario import scenario_from
from sim.simulation import Simulation

_NESTED = ("set", "initial", "load", "fault", "command")


class Trial(NamedTuple):
    tables: Table
    violations: list[dict[str, Any]]
    used: dict[str, float]  # of each of the judge's allowances
    struck: set[tuple[str, str]]  # the pairs of stage and fault that it reached

    @property
    def nearest(self) -> float:
        return max(self.used.values(), default=0.0)


def try_scenario(tables: Table, overrides: Mapping[str, Any] | None = None) -> Trial:
    scenario = scenario_from(f"seed {tables['seed']}", tables, overrides)
    simulation = Simulation(scenario)
    try:
        simulation.run_until(scenario.file.duration_s)
        summary = simulation.summary()
        violations, used = summary["violations"] + needless_trips(scenario, summary), summary["allowance_used"]
    except Exception as error:  # a crash of any kind is a finding, and must not cost the other seeds
        violations, used = [{"time_s": round(simulation.time_s, 3), "name": "crash", "error": repr(error)}], {}
    return Trial(tables, violations, used, set(simulation.script.struck))


def as_file(tables: Table) -> str:
    def lines(table: Table) -> list[str]:
        return [f"{key} = {json.dumps(value)}" for key, value in table.items() if key not in _NESTED]

    text = ["version = 1", *lines(tables)]
    for key in _NESTED:
        is_array = isinstance(tables[key], list)
        for table in tables[key] if is_array else [tables[key]]:
            text += ["", f"[[{key}]]" if is_array else f"[{key}]", *lines(table)]
    return "\n".join(text) + "\n"
