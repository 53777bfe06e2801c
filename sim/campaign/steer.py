"""From a near miss towards a violation: nudge the scenario, and keep the nudge if the judge's margin shrank."""

import copy
import random
from collections.abc import Callable

from battery.config.timing import Clock
from sim.campaign.generate import is_survivable
from sim.campaign.packs import Table
from sim.campaign.trial import Trial

_NEAR = 0.8  # of an allowance
_MOST_NUDGES, _MOST_IN_VAIN = 6, 2


def steer(first: Trial, run: Callable[[Table], Trial]) -> list[Trial]:
    """Every trial that was made, with any that has a violation last. The scenario's seed fixes them all."""
    choose, trials, best, in_vain = random.Random(f"steer {first.tables['seed']}"), [first], first, 0
    while (
        best.nearest >= _NEAR and not trials[-1].violations and len(trials) <= _MOST_NUDGES and in_vain < _MOST_IN_VAIN
    ):
        tables = _nudged(choose, best.tables)
        trials.append(run(tables if is_survivable(tables) else best.tables))
        best, in_vain = (trials[-1], 0) if trials[-1].nearest > best.nearest else (best, in_vain + 1)
    return trials


def _nudged(choose: random.Random, tables: Table) -> Table:
    """Each time moves against the cycles of the frames, and each current grows or shrinks a little."""
    tables, clock = copy.deepcopy(tables), Clock(tables["set"].get("timing.slowdown", 1))
    for entry in (*tables["load"], *tables["fault"], *tables["command"]):
        if entry["at_s"] and choose.random() < 0.6:
            shift_s = max(-entry["at_s"], clock.real_s(choose.gauss(0, choose.choice([0.05, 0.5]))))
            entry.update({key: round(entry[key] + shift_s, 2) for key in ("at_s", "until_s") if key in entry})
        if "current_a" in entry and choose.random() < 0.5:
            entry["current_a"] = round(entry["current_a"] * choose.uniform(0.85, 1.25), 4)
    return tables
