"""Which differences between cells are findings.

A difference must be large enough to matter, stand clear of its own uncertainty, and stand out from the pack's spread.
Each rule gives every cell a score: the least of those three, each as a multiple of what it must reach. A finding is made
at 1, and stands until the data show that the difference has shrunk to well below that.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from battery.arrays import Flags, Floats
from master.health.comparison import EXTRA, OFFSET, STRETCH, Comparison
from master.health.evidence import DAY_S
from master.health.model import PackModel
from master.health.rows import Groups, known_median, ratio
from master.health.sensors import Sensors

# Gravest first. A cell whose reading is wrong is a cell that nothing protects.
KINDS = ("self_discharge", "low_capacity", "high_resistance", "sensor", "low_soc", "high_soc")


class Rule(NamedTuple):
    least: float  # a smaller difference is never a finding
    plain: float  # one this large need only be _PLAIN_SPREADS out, a smaller one _FAR_SPREADS
    gross: float  # one this large is a finding however wide the pack's spread
    usual_spread: float  # the standard deviation among sound cells, which steadies that of a small pack


CAPACITY = Rule(least=0.03, plain=0.043, gross=0.12, usual_spread=0.01)  # as a share
RESISTANCE = Rule(least=0.25, plain=0.45, gross=2.0, usual_spread=0.08)  # as a share
SOC = Rule(least=0.03, plain=0.043, gross=0.05, usual_spread=0.01)
LEAK = Rule(least=0.0005, plain=0.0008, gross=0.002, usual_spread=0.00012)  # SOC per day
BIAS = Rule(least=0.015, plain=0.02, gross=0.06, usual_spread=0.002)  # volts
_PLAIN_SPREADS, _FAR_SPREADS, _USUAL_SPREAD_CELLS = 3.5, 4.8, 8
_SIGMAS = 4.0
# LFP shows its SOC only on the knees, and a small error in where they lie makes a large one in SOC and capacity.
_ON_A_PLATEAU = 1.5
# A leak must have added up to this much SOC. A part of any offset that the cell had is put down to the curve's error.
LEAST_LOSS, _OFFSET_ERROR = 0.01, 0.2
_GROSS_LOSS = 0.045  # this much, at a plain rate, is a finding however the others drift
# A balancer bleeds a high cell down to the others, and no further.
_BELOW_THE_OTHERS = 0.008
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


class Test(NamedTuple):
    """One value for each cell. NaN where there is no evidence."""

    size: Floats
    std: Floats
    threshold: Floats
    score: Floats

    def rules_out(self, finding: Finding) -> bool:
        size, std, threshold = (values[finding.cell] for values in (self.size, self.std, self.threshold))
        has_shrunk = size < threshold and size + 2 * std < _WITHDRAWN_BELOW * abs(finding.size)
        return bool(has_shrunk or size + std < _WITHDRAWN_BELOW * threshold)

    @property
    def can_tell(self) -> Flags:
        """Whether a difference of twice the threshold would have been found."""
        return np.asarray(_SIGMAS * self.std < 2 * self.threshold)


class Tests(NamedTuple):
    by_kind: dict[str, Test]
    leak_over_s: Floats
    bias_v: Floats
    may_be_bias: Flags


def tested(found: Comparison, model: PackModel, groups: Groups) -> Tests:
    widening = _ON_A_PLATEAU if model.chemistry == "lfp" else 1.0
    has_evidence = np.where(groups.comparable & np.isfinite(found.soc).any(axis=0), 1.0, np.nan)
    values, stds = groups.centred(found.values * has_evidence), found.stds
    stretch = np.maximum(values[STRETCH], -0.9)
    offset = _steady_offset(values, stds, found, groups)
    bias_v = groups.centred(found.bias_v * has_evidence)
    bias = _test(np.abs(bias_v), found.bias_std_v, BIAS, signed=bias_v)
    beyond_the_curves_error = bias.size / (_SIGMAS * bias.std + found.unexplained_v / 2)
    # Over a part of the curve, a bias can pass for a difference in capacity and SOC together.
    may_be_bias = (bias.size + bias.std > BIAS.least) & (found.bias_lead > -_SIGMAS)
    lost = stretch / (1 + stretch)
    capacity = _test(lost, np.hypot(stds[STRETCH] / (1 + stretch) ** 2, model.capacity_std * lost), CAPACITY, widening)
    leak, leak_over_s = _leak(found, groups, has_evidence)
    by_kind = {
        "self_discharge": leak,
        "low_capacity": capacity._replace(score=np.where(may_be_bias, 0, capacity.score)),
        "high_resistance": _test(values[EXTRA], stds[EXTRA], RESISTANCE),
        "sensor": bias._replace(score=np.minimum(bias.score, beyond_the_curves_error) * (found.bias_lead > 1)),
        "low_soc": _test(-offset, stds[OFFSET], SOC, widening),
        "high_soc": _test(offset, stds[OFFSET], SOC, widening),
    }
    return Tests(by_kind, leak_over_s, bias_v, may_be_bias)


def _test(size: Floats, std: Floats, rule: Rule, widening: float = 1.0, signed: Floats | None = None) -> Test:
    threshold = np.zeros_like(size) + widening * _threshold(rule, size if signed is None else signed)
    return Test(size, std, threshold, np.minimum(size / threshold, size / (_SIGMAS * std)))


def _threshold(rule: Rule, values: Floats) -> Floats:
    spread = _spread(values, rule.usual_spread)
    standing_out = np.maximum(np.minimum(_FAR_SPREADS * spread, rule.plain), _PLAIN_SPREADS * spread)
    return np.asarray(standing_out.clip(rule.least, rule.gross))


def _spread(values: Floats, usual: float) -> Floats:
    """The standard deviation along the last axis, without the cells that stand out."""
    rough = 1.48 * known_median(np.abs(values))[..., None]
    is_inlier = np.abs(values) <= 3 * np.fmax(rough, usual / 2)
    squares = np.where(is_inlier, values**2, 0).sum(axis=-1, keepdims=True) + _USUAL_SPREAD_CELLS * usual**2
    return np.asarray(np.sqrt(squares / (is_inlier.sum(axis=-1, keepdims=True) + _USUAL_SPREAD_CELLS)))


def _steady_offset(values: Floats, stds: Floats, found: Comparison, groups: Groups) -> Floats:
    """What balancing could mend. A cell of another capacity can match the others at one SOC only."""
    offset = values[OFFSET] + groups.centred(_latest(found.balanced_soc, found.soc_std)[0])
    differs = np.abs(values[STRETCH]) > np.maximum(CAPACITY.least, 2 * stds[STRETCH])
    empty, full = (offset + differs * values[STRETCH] * (end - found.middle_soc) for end in (0, 1))
    return np.asarray(np.clip(0, np.minimum(empty, full), np.maximum(empty, full)))


def _latest(values: Floats, std: Floats) -> tuple[Floats, Floats]:
    """A mean over the periods that leans on the latest ones that are sure."""
    mean, information = np.zeros(values.shape[1]), np.zeros(values.shape[1])
    for row, row_std in zip(np.nan_to_num(values), std, strict=True):
        added = np.nan_to_num(1 / row_std**2)
        information = np.minimum(information, 1 / (0.003**2)) / 2 + added
        mean += (row - mean) * np.nan_to_num(ratio(added, information))
    return mean, np.sqrt(ratio(np.ones_like(mean), information))


def _leak(found: Comparison, groups: Groups, has_evidence: Floats) -> tuple[Test, Floats]:
    """The loss from each earlier period until now is tried, and the most telling one is kept."""
    soc = groups.centred(found.soc * has_evidence)
    (now, now_std), (now_s, _) = _latest(soc, found.soc_std), _latest(found.time_s, found.soc_std)
    days = np.where(now_s - found.time_s > DAY_S / 2, (now_s - found.time_s) / DAY_S, np.nan)
    loss, loss_std = groups.centred(soc - now), np.hypot(found.soc_std, now_std)
    by_rate = np.minimum(_threshold(LEAK, loss / days), np.maximum(LEAK.plain, _GROSS_LOSS / days))
    # However fast, a small loss counts only if it stands out.
    least_loss = np.clip(_PLAIN_SPREADS * _spread(loss, 0.002), LEAST_LOSS, _GROSS_LOSS) + _OFFSET_ERROR * np.abs(soc)
    # A cell that loses capacity stays level with the others at one SOC only.
    least_loss += np.maximum(np.abs(groups.centred(found.likeliest[STRETCH])) - CAPACITY.least, 0)
    rate, std, threshold = loss / days, loss_std / days, np.maximum(by_rate, least_loss / days)
    score = np.minimum(rate / threshold, rate / (_SIGMAS * std))
    best = np.nan_to_num(score, nan=-np.inf).argmax(axis=0)[None]
    rate, std, threshold, score, days = (
        np.take_along_axis(values, best, axis=0)[0] for values in (rate, std, threshold, score, days)
    )
    return Test(rate, std, threshold, np.minimum(score, -now / _BELOW_THE_OTHERS)), days * DAY_S


def revised(before: Sequence[Finding], tests: Tests, sensors: Sensors, groups: Groups, now_s: float) -> list[Finding]:
    """Gravest first."""
    standing = {(finding.cell, finding.kind): finding for finding in before}
    found = _of_sensors(standing, sensors, groups, now_s)
    for kind in ("sensor", *(kind for kind in KINDS if kind != "sensor")):
        test = tests.by_kind[kind]
        of_kind = {f.cell: f for f in before if f.kind == kind and (kind != "sensor" or f.detail == "offset")}
        of_kind = {cell: finding for cell, finding in of_kind.items() if not test.rules_out(finding)}
        for cell in np.flatnonzero(test.score >= 1).tolist():
            since_s = standing[cell, kind].since_s if (cell, kind) in standing else now_s
            size = tests.bias_v[cell] if kind == "sensor" else test.size[cell]
            over_s = tests.leak_over_s[cell] if kind == "self_discharge" else 0.0
            detail = _detail(kind, cell, tests)
            of_kind[cell] = Finding(cell, kind, since_s, float(size), float(test.std[cell]), detail, float(over_s))
        for cell, finding in of_kind.items():
            # A wrong reading says nothing about its cell, and a leak accounts for a low SOC.
            if not ((cell, "sensor") in found or (kind == "low_soc" and (cell, "self_discharge") in found)):
                found[cell, kind] = finding
    return sorted(found.values(), key=_gravity)


def _marked(standing: Mapping[tuple[int, str], Finding], kind: str, cells: int, detail: str | None) -> Flags:
    marked = np.zeros(cells, dtype=bool)
    marked[[f.cell for f in standing.values() if f.kind == kind and detail in (None, f.detail)]] = True
    return marked


def _detail(kind: str, cell: int, tests: Tests) -> str:
    if kind == "sensor":
        return "offset"
    return "or_sensor" if kind in ("self_discharge", "low_soc", "high_soc") and tests.may_be_bias[cell] else ""


def _of_sensors(
    standing: Mapping[tuple[int, str], Finding], sensors: Sensors, groups: Groups, now_s: float
) -> dict[tuple[int, str], Finding]:
    found = {}
    for detail, scores, sizes in (
        ("noisy", sensors.noisy(groups), sensors.jitter_v),
        ("missing", sensors.missing(), sensors.missing_share),
        ("stuck", sensors.is_stuck * 1.0, sensors.held_v),
    ):
        needed = np.where(_marked(standing, "sensor", groups.cells, detail), _WITHDRAWN_BELOW, 1.0)
        for cell in np.flatnonzero((scores >= needed) & groups.comparable).tolist():
            since_s = standing[cell, "sensor"].since_s if (cell, "sensor") in standing else now_s
            found[cell, "sensor"] = Finding(cell, "sensor", since_s, float(sizes[cell]), 0.0, detail)
    return found


def _gravity(finding: Finding) -> tuple[int, float, int]:
    is_offset = finding.kind in ("low_soc", "high_soc")
    size = finding.size * finding.over_s if finding.kind == "self_discharge" else abs(finding.size)
    return KINDS.index("low_soc" if is_offset else finding.kind), -size, finding.cell
