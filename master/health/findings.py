"""The findings that stand. One is made when its score reaches 1, and kept until the data speak against it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from master.health.bounds import Gross, Latest
from master.health.minutes import MINUTE_S
from master.health.rows import Groups
from master.health.rules import Measures
from master.health.sensors import Sensors

# Gravest first. A cell whose reading is wrong is a cell that nothing protects.
KINDS = ("self_discharge", "low_capacity", "high_resistance", "sensor", "low_soc", "high_soc")
OFFSETS = ("low_soc", "high_soc")
# The details, and their kinds, of what shows in the last minutes. The size is the cell's distance in volts.
SUDDEN = {"collapsed": "self_discharge", "fallen": "self_discharge", "overcharged": "sensor", "shared_wire": "sensor"}
AT_LEAST = "at_least"
_WITHDRAWN_BELOW, _RECOVERED_BELOW = 0.7, 0.3
_GROSS_RESISTANCE, _GROSS_CAPACITY, _GROSS_SOC = 0.8, 0.08, 0.08


@dataclass(frozen=True)
class Finding:
    """`size` is in the rule's unit, unless `detail` gives it another."""

    cell: int  # counting from 0
    kind: str
    since_s: float
    size: float
    std: float
    detail: str = ""  # docs/health.md lists them
    over_s: float = 0.0  # how long a leak has been seen to last


class Grounds(NamedTuple):
    measures: Measures
    sensors: Sensors
    gross: Gross
    latest: Latest | None  # None if no minutes have come since the last review


_Places = dict[tuple[int, str], Finding]  # by cell and kind


def revised(before: Sequence[Finding], grounds: Grounds, groups: Groups, now_s: float) -> list[Finding]:
    """Gravest first."""
    standing = {(finding.cell, finding.kind): finding for finding in before}
    found = _of_sensors(standing, grounds.sensors, groups, now_s)
    sudden = _sudden(standing, grounds.latest, now_s)
    for kind in ("sensor", *(kind for kind in KINDS if kind != "sensor")):
        fitted = _of_kind(kind, standing, grounds.measures, now_s)
        seen = {cell: finding for cell, finding in sudden.items() if finding.kind == kind}
        # A sensor's steady offset accounts for a voltage that is too high.
        for cell, finding in (seen | fitted if kind == "sensor" else fitted | seen).items():
            # A wrong reading says nothing about its cell, and a leak accounts for a low SOC.
            if not ((cell, "sensor") in found or (kind == "low_soc" and (cell, "self_discharge") in found)):
                found[cell, kind] = finding
    return sorted((found | _gross(standing, found, grounds.gross, now_s)).values(), key=_gravity)


def _since_s(standing: _Places, cell: int, kind: str, now_s: float) -> float:
    return standing[cell, kind].since_s if (cell, kind) in standing else now_s


def _sudden(standing: _Places, latest: Latest | None, now_s: float) -> dict[int, Finding]:
    """One stands until most of its distance is gone."""
    found = {finding.cell: finding for finding in standing.values() if finding.detail in SUDDEN}
    if latest is None:
        return found
    found = {cell: f for cell, f in found.items() if not abs(latest.deviation_v[cell]) < _RECOVERED_BELOW * f.size}
    for detail, flags in latest.by_detail.items():
        for cell in np.flatnonzero(flags).tolist():
            since_s, size = _since_s(standing, cell, SUDDEN[detail], now_s), abs(float(latest.deviation_v[cell]))
            found[cell] = Finding(cell, SUDDEN[detail], since_s, size, 0.0, detail)
    return found


def _gross(standing: _Places, fitted: _Places, gross: Gross, now_s: float) -> _Places:
    """For cells that the fit has not named."""
    found, named = {}, {cell for cell, _ in fitted}
    for kind, sizes, least in (
        ("high_resistance", gross.resistance_added, _GROSS_RESISTANCE),
        ("low_capacity", gross.capacity_lost, _GROSS_CAPACITY),
        ("low_soc", gross.soc_lacking, _GROSS_SOC),
    ):
        for cell in np.flatnonzero(sizes >= least).tolist():
            if cell not in named:
                since_s = _since_s(standing, cell, kind, now_s)
                found[cell, kind] = Finding(cell, kind, since_s, float(sizes[cell]), 0.0, AT_LEAST)
                named.add(cell)
    return found


def _of_kind(kind: str, standing: _Places, measures: Measures, now_s: float) -> dict[int, Finding]:
    measure = measures.by_kind[kind]
    earlier = [f for f in standing.values() if f.kind == kind and f.detail in ("", "or_sensor", "offset", AT_LEAST)]
    found = {finding.cell: finding for finding in earlier if not _is_ruled_out(finding, measures)}
    for cell in np.flatnonzero(measure.score >= 1).tolist():
        size, detail = measure.size[cell], ""
        if kind == "sensor":
            size, detail = measures.bias_v[cell], "offset"
        elif kind in ("self_discharge", *OFFSETS) and measures.may_be_bias[cell]:
            detail = "or_sensor"
        since_s = _since_s(standing, cell, kind, now_s)
        over_s = measures.leak_over_s[cell] if kind == "self_discharge" else 0.0
        found[cell] = Finding(cell, kind, since_s, float(size), float(measure.std[cell]), detail, float(over_s))
    return found


def _is_ruled_out(finding: Finding, measures: Measures) -> bool:
    """Days that tell little, as on LFP's plateau, rule nothing out. Nor does a clock that has jumped by a year."""
    measure = measures.by_kind[finding.kind]
    # A leak's size depends on the span that tells most, which may be another one at each review.
    if finding.kind == "self_discharge" and not (
        measure.score[finding.cell] < _WITHDRAWN_BELOW and measures.leak_lately_at_most[finding.cell] < finding.size
    ):
        return False
    size, std, threshold = (values[finding.cell] for values in (measure.size, measure.std, measure.threshold))
    has_shrunk = size < threshold and size + std < _WITHDRAWN_BELOW * abs(finding.size)
    return bool(has_shrunk or size + std < _WITHDRAWN_BELOW * threshold)


def _of_sensors(standing: _Places, sensors: Sensors, groups: Groups, now_s: float) -> _Places:
    found = {}
    for detail, scores, sizes in (
        ("noisy", sensors.noisy(groups), sensors.jitter_v),
        ("lost", sensors.is_lost * 1.0, sensors.lost_minutes * MINUTE_S),
        ("missing", sensors.missing(), sensors.missing_share),
        ("stuck", sensors.is_stuck * 1.0, sensors.held_v),
    ):
        for cell in np.flatnonzero((scores >= _WITHDRAWN_BELOW) & groups.comparable).tolist():
            earlier = standing.get((cell, "sensor"))
            if scores[cell] >= 1 or (earlier and earlier.detail == detail):
                since_s = _since_s(standing, cell, "sensor", now_s)
                found[cell, "sensor"] = Finding(cell, "sensor", since_s, float(sizes[cell]), 0.0, detail)
    return found


def _gravity(finding: Finding) -> tuple[int, float, int]:
    if finding.detail in SUDDEN:
        return -1, -finding.size, finding.cell
    size = finding.size * finding.over_s if finding.kind == "self_discharge" else abs(finding.size)
    return KINDS.index(OFFSETS[0] if finding.kind in OFFSETS else finding.kind), -size, finding.cell
