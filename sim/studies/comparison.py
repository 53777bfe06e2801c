"""One scenario under several strategies: which they are, how one is run, and what it scores."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from battery.config.settings import Document
from battery.errors import InputError
from sim.recording import sample
from sim.scenario import Scenario, Strategy, load_scenario
from sim.simulation import Simulation
from sim.studies.trace import Trace, sample_times

_FIGURES = (
    "delivered_wh",
    "absorbed_wh",
    "balanced_at_s",
    "soc_spread",
    "soc_std",
    "lost_wh",
    "balancing_loss_wh",
    "peak_temperature_c",
    "peak_current_a",
    "violations",
)


@dataclass(frozen=True)
class Entry:
    strategy: Strategy
    scenario: Scenario


@dataclass(frozen=True)
class Outcome:
    name: str
    summary: dict[str, Any]
    trace: Trace | None


def load_entries(path: Path, overrides: Mapping[str, Any]) -> list[Entry]:
    """All are checked before any runs, so that a slip in the last does not cost the time of the others."""
    base, document = load_scenario(path, overrides), Document.read(path)
    entries: list[Entry] = []
    for index, strategy in enumerate(base.file.strategy or _usual_strategies(path, base)):
        if any(entry.strategy.name == strategy.name for entry in entries):
            raise document.error(("strategy", index, "name"), f"is {strategy.name!r} again. Give each its own name.")
        try:
            entries.append(Entry(strategy, load_scenario(path, {**overrides, **strategy.pack_overrides})))
        except InputError as error:
            raise document.error(("strategy", index, "set"), f"does not suit the pack: {error}") from None
    return entries


def _usual_strategies(path: Path, scenario: Scenario) -> list[Strategy]:
    if scenario.pack.can_bypass:
        return [Strategy(name="reconfiguration on"), Strategy(name="reconfiguration off", reconfiguration=False)]
    if (method := scenario.pack.balancing.method) == "off":
        raise InputError(
            f"{path}: has nothing to compare, as its pack neither bypasses nor balances. Add [[strategy]] tables."
        )
    return [Strategy(name="balancing off", set={"balancing.method": "off"}), Strategy(name=f"balancing by {method}")]


def run_entry(entry: Entry, traced: bool, on_progress: Callable[[float], None]) -> Outcome:
    simulation = Simulation(entry.scenario)
    trace = Trace(entry.scenario.file.duration_s, _row(simulation)) if traced else None
    for time_s in sample_times(entry.scenario):
        simulation.run_until(time_s)
        on_progress(time_s)
        if trace:
            trace.add(simulation.time_s, _row(simulation))
    return Outcome(entry.strategy.name, simulation.summary(), trace)


def _row(simulation: Simulation) -> dict[str, float | str | None]:
    cells_v = simulation.plant.modules.cells_v
    return sample(simulation) | {"cell_gap_v": cells_v.max() - cells_v.min()}


def score(entries: Sequence[Entry], outcomes: Sequence[Outcome]) -> dict[str, Any]:
    file, rows = entries[0].scenario.file, []
    for entry, outcome in zip(entries, outcomes, strict=True):
        summary, parts, price = outcome.summary, entry.strategy.parts_price, file.energy_price_per_kwh
        energy = None if price is None else round(summary["lost_wh"] / 1000 * price, 6)
        rows.append(
            {"name": outcome.name, "switchings": len(summary["switchings"])}
            | {key: summary[key] for key in _FIGURES}
            | {"parts_price": parts, "energy_cost": energy}
            | {"cost": None if parts is None or energy is None else round(parts + energy, 6)}
        )
    return {
        "pack": entries[0].scenario.pack.name,
        "duration_s": file.duration_s,
        "currency": file.currency,
        "energy_price_per_kwh": file.energy_price_per_kwh,
        "strategies": rows,
    }
