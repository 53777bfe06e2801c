"""A healthy pack under a load that obeys must raise no error at all. The judge covers openings and zero limits."""

from typing import Any

import numpy as np

from sim.judge.reasons import is_harmless
from sim.scenario import Scenario


def needless_trips(scenario: Scenario, summary: dict[str, Any]) -> list[dict[str, Any]]:
    """As violations."""
    file, pack = scenario.file, scenario.pack
    emptiest_v = pack.cell_model.rest_v(
        np.array([min(file.initial.soc) - pack.simulation.soc_spread]), np.array([-1.0])
    )
    has_cause = (
        not all(is_harmless(fault, pack) and fault.kind != "sensor_offset" for fault in file.fault)
        or not all(load.obey_limits and not load.standby_a for load in file.load)
        or emptiest_v.item() < pack.limits.alert.cell_min_v
        or not pack.limits.alert.temperature_min_c <= file.initial.ambient_c <= pack.limits.alert.temperature_max_c
    )
    errors = [] if has_cause else [event for event in summary["events"] if event["severity"] == "error"]
    return [{"time_s": error["time_s"], "name": "trip_without_cause", "event": error["name"]} for error in errors[:1]]
