"""What a monitor has found, as plain data. docs/health.md explains each key."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from battery.arrays import Floats, known
from master.health import words
from master.health.findings import KINDS, OFFSETS, SUDDEN, Finding
from master.health.monitor import Monitor
from master.health.rows import LEAST_NEIGHBOURS, known_median
from master.health.rules import BIAS, CAPACITY, LEAK, RESISTANCE, SOC

Json = dict[str, Any]

LEVELS = ("act", "balance", "unknown", "good")  # gravest first
_MOST_RESISTANCE_STD = 0.35
_FROZEN_V = 0.002  # voltages that never move by more than this tell nothing
# What is looked for, how large a difference should not be missed, how it is written, and what it takes to see it.
_QUESTIONS = (
    ("self_discharge", "loses charge by itself", 2 * LEAK.plain, "{:.2%} a day", "more days of log"),
    ("low_capacity", "has lost capacity", 2 * CAPACITY.plain, "{:.0%}", "a deeper charge or discharge"),
    ("high_resistance", "has a high resistance", 2 * RESISTANCE.plain, "{:.0%}", "more time at a high, steady current"),
    ("low_soc", "is out of balance", 2 * SOC.plain, "{:.0%} of SOC", "a full charge"),
    ("sensor", "is read a little high or low", 2 * BIAS.plain, "{:.3f} V", "a deeper charge or discharge"),
)
_PER_CELL = {
    "soc_offset": "high_soc",
    "capacity_lost": "low_capacity",
    "resistance_added": "high_resistance",
    "leak_per_day": "self_discharge",
}


def assessment(monitor: Monitor, modules: Sequence[int] | None = None) -> Json:
    """With the sizes of `modules`, cells are named by module too."""
    named = words.by_module(modules) if modules else words.by_number
    places = words.places_of(modules) if modules else None
    written, unseen = words.paragraphs(monitor.findings, named), _unseen(monitor)
    level, verdict, advice = _verdict(monitor, written, unseen)
    return {
        "verdict": verdict,
        "advice": advice,
        "level": level,
        "cells": monitor.groups.cells,
        **_median_cell(monitor),
        "findings": [_finding(finding, named, places) for finding in monitor.findings],
        "summary": [paragraph._asdict() | {"cells": [n + 1 for n in paragraph.cells]} for paragraph in written],
        "cannot_tell": _cannot_tell(monitor, unseen),
        "per_cell": {key: _per_cell(monitor, kind) for key, kind in _PER_CELL.items()},
    }


def gravity(assessed: Json) -> tuple[int, int, float]:
    """For ranking packs, gravest first."""
    first: Json = assessed["findings"][0] if assessed["findings"] else {"kind": KINDS[-1], "size": 0}
    return LEVELS.index(assessed["level"]), KINDS.index(first["kind"]), -abs(first["size"])


def _verdict(monitor: Monitor, written: list[words.Paragraph], unseen: dict[str, float]) -> tuple[str, str, str]:
    if written:
        level = "balance" if written[0].kind in OFFSETS else "act"
        return level, written[0].title, written[0].advice
    if not monitor.groups.comparable.any():
        return "unknown", "There are too few cells to compare.", "Judge them by their capacity."
    if sum(kind in unseen for kind in KINDS) > 3:
        return "unknown", "There is too little data to judge the cells.", "Look again after a full cycle."
    if unseen:
        return "good", "No cell stands out, as far as the data can tell.", "Nothing for now. Look again with more data."
    return "good", "No cell stands out.", "Nothing."


def _unseen(monitor: Monitor) -> dict[str, float]:
    """By kind, the smallest difference that would have shown in a usual cell, where that is too large."""
    unseen, measures = {}, monitor.measures
    if measures and np.ptp(monitor.track.points.voltage_v) < _FROZEN_V:
        measures = None
    for kind, _, wanted, _, _ in _QUESTIONS:
        least = float(known_median(measures.by_kind[kind].least_seen)) if measures else math.nan
        if not least <= wanted:
            unseen[kind] = least if least < 5 * wanted else math.nan
    return unseen


def _cannot_tell(monitor: Monitor, unseen: dict[str, float]) -> list[str]:
    model, sentences = monitor.model, []
    if not monitor.groups.comparable.all():
        which = "a cell" if monitor.groups.comparable.any() else "any cell"
        sentences.append(f"How {which} compares, where fewer than {LEAST_NEIGHBOURS} carry the same current.")
    if monitor.groups.comparable.any():
        for kind, question, _, form, needs in _QUESTIONS:
            if kind in unseen and not any(finding.kind == kind for finding in monitor.findings):
                limit = "" if math.isnan(unseen[kind]) else f", by less than {form.format(unseen[kind])}"
                sentences.append(f"Whether a cell {question}{limit}. That needs {needs}.")
    if not monitor.knows_capacity:
        is_lfp = model is not None and model.chemistry == "lfp"
        needs = "a run between full and nearly empty" if is_lfp else "a charge or discharge over half of it or more"
        sentences.append(f"The capacity. That needs {needs}, without a gap.")
    if model and not model.chemistry_is_sure:
        sentences.append(f"The chemistry. It is taken as {model.chemistry}, but these voltages would suit another too.")
    return sentences


def _median_cell(monitor: Monitor) -> Json:
    keys = ("chemistry", "nearest_curve", "capacity_ah", "capacity_std_ah", "soh", "resistance_ohm", "soc_seen")
    facts: Json = dict.fromkeys(keys)
    if model := monitor.model:
        facts |= {"chemistry": model.chemistry, "nearest_curve": model.shape}
        if model.resistance_std < _MOST_RESISTANCE_STD:
            facts["resistance_ohm"] = float(f"{model.fast_ohm:.3g}")
    if model and monitor.knows_capacity:
        facts |= {
            "capacity_ah": float(f"{model.capacity_ah:.4g}"),
            "capacity_std_ah": float(f"{model.capacity_ah * model.capacity_std:.2g}"),
            "soh": round(model.capacity_ah / monitor.nameplate_ah, 3) if monitor.nameplate_ah else None,
            "soc_seen": [round(model.lowest_soc, 2), round(model.highest_soc, 2)],
        }
    return facts


def _finding(finding: Finding, named: words.Naming, places: list[tuple[int, int]] | None) -> Json:
    place = {"module": places[finding.cell][0] + 1, "cell_in_module": places[finding.cell][1] + 1} if places else {}
    return {
        "cell": finding.cell + 1,
        "kind": finding.kind,
        "since_s": finding.since_s,
        **place,
        "size": known(finding.size, 6),
        "std": known(finding.std, 6),
        "detail": finding.detail or None,
        "text": f"{named([finding.cell]).capitalize()} {words.evidence_of(finding)}",
        "advice": words.advice_on(finding),
    }


def _per_cell(monitor: Monitor, kind: str) -> Json:
    """A value that is less sure than a finding's threshold is left out, and so is that of a cell with a bad sensor."""
    if monitor.measures is None:
        return {"values": [None] * monitor.groups.cells, "threshold": None}
    measure = monitor.measures.by_kind[kind]
    values: Floats = np.where(measure.std < measure.threshold, measure.size, math.nan)
    if kind == "self_discharge":
        values = monitor.measures.usual_leak_per_day
    for finding in monitor.findings:
        if finding.kind in (kind, "sensor"):
            values = values.copy()
            values[finding.cell] = finding.size if finding.kind == kind and finding.detail not in SUDDEN else math.nan
    return {"values": [known(value, 6) for value in values], "threshold": known(np.fmin.reduce(measure.least_seen), 6)}
