"""A failing scenario, cut down until nothing more can be left out without losing its violation."""

import math
from collections.abc import Callable, Iterator

from sim.campaign.packs import Table
from sim.campaign.trial import Trial

_MOST_TRIALS = 150
_OPTIONAL_KEYS = ("until_s", "ramp_s", "standby_a", "voltage_v", "holds_link", "obey_limits")


def shrink(failing: Trial, run: Callable[[Table], Trial]) -> Trial:
    name, trials_left, has_shrunk = failing.violations[0]["name"], _MOST_TRIALS, True

    def still_fails(tables: Table) -> Trial | None:
        trial = run(tables)
        found = [violation for violation in trial.violations if violation["name"] == name]
        return trial._replace(violations=found) if found else None

    while has_shrunk:
        has_shrunk, tried = False, 0
        # What has failed to go is not tried again until the next round.
        while trials_left and (tables := next(_skipping(_smaller(failing), tried), None)):
            trials_left -= 1
            if trial := still_fails(tables):
                failing, has_shrunk = trial, True
            else:
                tried += 1
    return failing


def _skipping(candidates: Iterator[Table], count: int) -> Iterator[Table]:
    return (tables for index, tables in enumerate(candidates) if index >= count)


def _smaller(failing: Trial) -> Iterator[Table]:
    tables = failing.tables
    if (end_s := math.floor(failing.violations[0]["time_s"]) + 1) < tables["duration_s"]:
        yield tables | {"duration_s": end_s}
    for key in ("fault", "command", "load"):
        for index in range(len(tables[key])):
            yield tables | {key: tables[key][:index] + tables[key][index + 1 :]}
    for key in tables["initial"]:
        yield tables | {"initial": _without(tables["initial"], key)}
    if "shunt.side" in tables["set"]:
        yield tables | {"set": _without(tables["set"], "shunt.side")}
    for key in ("fault", "load"):
        for index, entry in enumerate(tables[key]):
            options = [(name,) for name in _OPTIONAL_KEYS if name in entry] + [("pulse_s", "period_s")]
            for names in options:
                if names[0] in entry:
                    yield tables | {key: [*tables[key][:index], _without(entry, *names), *tables[key][index + 1 :]]}


def _without(table: Table, *keys: str) -> Table:
    return {key: value for key, value in table.items() if key not in keys}
