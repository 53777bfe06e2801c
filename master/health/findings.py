"""The findings that stand. One is made when its score reaches 1, and kept until the data speak against it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from master.health.rows import Groups
from master.health.rules import Measure, Measures
from master.health.sensors import Sensors

# Gravest first. A cell whose reading is wrong is a cell that nothing protects.
KINDS = ("self_discharge", "low_capacity", "high_resistance", "sensor", "low_soc", "high_soc")
OFFSETS = ("low_soc", "high_soc")
_WITHDRAWN_BELOW = 0.7


@dataclass(frozen=True)
class Finding:
    """`size` is in the rule's unit. For a sensor it depends on `detail`: volts, or the share of the time if missing."""

    cell: int  # counting from 0
    kind: str
    since_s: float
    size: float
    std: float
    detail: str = ""  # of a sensor: offset, stuck, noisy or missing. Of an SOC or a leak: "or_sensor"
    over_s: float = 0.0  # how long a leak has been seen to last


_Places = dict[tuple[int, str], Finding]  # by cell and kind


def revised(
    before: Sequence[Finding], measures: Measures, sensors: Sensors, groups: Groups, now_s: float
) -> list[Finding]:
    """Gravest first."""
    standing = {(finding.cell, finding.kind): finding for finding in before}
    found = _of_sensors(standing, sensors, groups, now_s)
    for kind in ("sensor", *(kind for kind in KINDS if kind != "sensor")):
        for cell, finding in _of_kind(kind, standing, measures, now_s).items():
            # A wrong reading says nothing about its cell, and a leak accounts for a low SOC.
            if not ((cell, "sensor") in found or (kind == "low_soc" and (cell, "self_discharge") in found)):
                found[cell, kind] = finding
    return sorted(found.values(), key=_gravity)


def _of_kind(kind: str, standing: _Places, measures: Measures, now_s: float) -> dict[int, Finding]:
    measure = measures.by_kind[kind]
    earlier = [f for f in standing.values() if f.kind == kind and (kind != "sensor" or f.detail == "offset")]
    found = {finding.cell: finding for finding in earlier if not _is_ruled_out(finding, measure)}
    for cell in np.flatnonzero(measure.score >= 1).tolist():
        size, detail = measure.size[cell], ""
        if kind == "sensor":
            size, detail = measures.bias_v[cell], "offset"
        elif kind in ("self_discharge", *OFFSETS) and measures.may_be_bias[cell]:
            detail = "or_sensor"
        since_s = standing[cell, kind].since_s if (cell, kind) in standing else now_s
        over_s = measures.leak_over_s[cell] if kind == "self_discharge" else 0.0
        found[cell] = Finding(cell, kind, since_s, float(size), float(measure.std[cell]), detail, float(over_s))
    return found


def _is_ruled_out(finding: Finding, measure: Measure) -> bool:
    """Days that tell little, as on LFP's plateau, rule nothing out."""
    size, std, threshold = (values[finding.cell] for values in (measure.size, measure.std, measure.threshold))
    has_shrunk = size < threshold and size + std < _WITHDRAWN_BELOW * abs(finding.size)
    return bool(has_shrunk or size + std < _WITHDRAWN_BELOW * threshold)


def _of_sensors(standing: _Places, sensors: Sensors, groups: Groups, now_s: float) -> _Places:
    found = {}
    for detail, scores, sizes in (
        ("noisy", sensors.noisy(groups), sensors.jitter_v),
        ("missing", sensors.missing(), sensors.missing_share),
        ("stuck", sensors.is_stuck * 1.0, sensors.held_v),
    ):
        for cell in np.flatnonzero((scores >= _WITHDRAWN_BELOW) & groups.comparable).tolist():
            earlier = standing.get((cell, "sensor"))
            if scores[cell] >= 1 or (earlier and earlier.detail == detail):
                since_s = earlier.since_s if earlier else now_s
                found[cell, "sensor"] = Finding(cell, "sensor", since_s, float(sizes[cell]), 0.0, detail)
    return found


def _gravity(finding: Finding) -> tuple[int, float, int]:
    size = finding.size * finding.over_s if finding.kind == "self_discharge" else abs(finding.size)
    return KINDS.index(OFFSETS[0] if finding.kind in OFFSETS else finding.kind), -size, finding.cell
