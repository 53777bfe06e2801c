"""A run on the virtual clock."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from battery.config.loading import preset_names
from battery.config.pack import Pack
from battery.config.settings import Document
from battery.config.timing import EPSILON_S
from battery.errors import InputError
from bms._api.arguments import File, check_range, plain
from bms._api.columns import Columns
from bms._api.loading import load_pack
from sim.fault_kinds import MAX_DURATION_S
from sim.recording import sample
from sim.scenario import Scenario, load_scenario, scenario_on
from sim.simulation import Simulation
from sim.studies.trace import times_every

MAX_ROWS = 1_000_000

_Entry = Mapping[str, Any]


class Run(Columns):
    """The columns of `bms sim --csv`. `summary` is what `--json` prints."""

    summary: dict[str, Any]

    @property
    def events(self) -> list[dict[str, Any]]:
        """`pandas.DataFrame` takes these too."""
        return list(self.summary["events"])

    @property
    def violations(self) -> list[dict[str, Any]]:
        """What the judge found; none in a safe run."""
        return list(self.summary["violations"])


def simulate(
    source: File | Pack,
    *,
    duration_s: float | None = None,
    loads: Iterable[_Entry] = (),
    faults: Iterable[_Entry] = (),
    commands: Iterable[_Entry] = (),
    initial: _Entry | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    period_s: float | None = None,
) -> Run:
    """Runs a scenario file, or a pack under the given loads, faults and commands.

    The entries have the keys of a scenario file's tables. `overrides` go by the pack file's dotted keys. There is a
    row each `period_s`, by default each nominal second.
    """
    check_range("duration_s", duration_s, 1e-3, MAX_DURATION_S)
    check_range("period_s", period_s, 0.02, 1e6)
    tables: dict[str, Any] = {}
    for key, entries in (("load", loads), ("fault", faults), ("command", commands)):
        if isinstance(entries, Mapping):
            raise InputError(f"simulate: {key}s must be a list, with a dict for each {key}")
        tables[key] = list(entries)
    tables = {key: value for key, value in (tables | {"initial": initial}).items() if value}
    scenario = _scenario(source, tables, duration_s, seed, overrides)
    duration_s, period_s = scenario.file.duration_s, period_s or scenario.pack.clock.real_s(1)
    if (count := math.ceil(duration_s / period_s - EPSILON_S) + 1) > MAX_ROWS:
        raise InputError(f"simulate: would give more than the limit of {MAX_ROWS:,} rows. Give a longer period_s.")

    simulation = Simulation(scenario)
    run = Run({name: np.empty(count, object if name.endswith("_switch") else float) for name in sample(simulation)})
    for row, time_s in enumerate(times_every(period_s, duration_s)):
        simulation.run_until(time_s)
        for name, value in sample(simulation).items():
            run[name][row] = value
    run["connected"], run.summary = run["connected"].astype(bool), simulation.summary()
    return run


def _scenario(
    source: File | Pack,
    tables: dict[str, Any],
    duration_s: float | None,
    seed: int | None,
    overrides: Mapping[str, Any] | None,
) -> Scenario:
    if not isinstance(source, Pack) and _is_scenario_file(source):
        if tables:
            raise InputError(f"simulate: {source} is a scenario, so it takes no loads, faults, commands or initial")
        scenario = load_scenario(Path(source), plain(overrides)).lasting(duration_s)
        if seed is not None:
            check_range("seed", seed, 0, 2**62)
            scenario = replace(scenario, file=scenario.file.model_copy(update={"seed": int(seed)}))
        return scenario
    if isinstance(source, Pack) and overrides:
        raise InputError("simulate: a pack that is already loaded takes no overrides. Give them to load_pack.")
    pack = source if isinstance(source, Pack) else load_pack(source, overrides)
    given = {key: value for key, value in (("duration_s", duration_s), ("seed", seed)) if value is not None}
    return scenario_on(pack, "simulate", plain(tables | given))


def _is_scenario_file(source: File) -> bool:
    is_file = os.fspath(source) not in preset_names() and Path(source).is_file()
    return is_file and "pack" in Document.read(Path(source)).data
