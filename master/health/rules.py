"""How large a difference between cells must be to count.

It must be large enough to matter, stand clear of its own uncertainty, and stand out from the pack's spread. A cell's
score is its difference as a multiple of the largest of those three.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from battery.arrays import Flags, Floats
from master.health.comparison import EXTRA, OFFSET, STRETCH, Comparison
from master.health.evidence import DAY_S
from master.health.model import PackModel
from master.health.rows import Groups, known_median, ratio


class Rule(NamedTuple):
    least: float  # a smaller difference is never a finding
    plain: float  # one this large need only be _PLAIN_SPREADS out, a smaller one _FAR_SPREADS
    gross: float  # one this large is a finding however wide the pack's spread
    usual_spread: float  # the standard deviation among sound cells, which steadies that of a small pack
    sigmas: float  # how many of its own standard deviations a difference must be


# Most of an SOC's uncertainty is the slope's, which scales a difference but cannot make one. So it needs fewer sigmas.
CAPACITY = Rule(least=0.03, plain=0.04, gross=0.12, usual_spread=0.01, sigmas=3.5)  # as a share
RESISTANCE = Rule(least=0.35, plain=0.45, gross=2.0, usual_spread=0.08, sigmas=4.0)  # as a share
SOC = Rule(least=0.025, plain=0.04, gross=0.04, usual_spread=0.01, sigmas=2.2)
LEAK = Rule(least=0.0005, plain=0.0008, gross=0.002, usual_spread=0.00012, sigmas=3.0)  # SOC per day
BIAS = Rule(least=0.015, plain=0.02, gross=0.06, usual_spread=0.002, sigmas=3.0)  # volts
_PLAIN_SPREADS, _FAR_SPREADS, _USUAL_SPREAD_CELLS = 3.5, 4.8, 8
# In chi-squared: by how much a bias must fit better to be named, and how much worse to be set aside.
_BIAS_LEADS, _BIAS_TRAILS = 1.0, -4.0
# LFP shows its SOC only on the knees, and a small error in where they lie makes a large one in capacity.
_ON_A_PLATEAU = 1.5
# A leak must have added up to this much SOC. A part of any offset that the cell had is put down to the curve's error.
_LEAST_LOSS, _OFFSET_ERROR = 0.01, 0.2
_USUAL_LOSS_SPREAD = 0.002
_BALANCER_ERROR = 0.2  # of the charge that it is taken to have moved
_GROSS_LOSS = 0.045  # this much, at a plain rate, is a finding however the others drift
# A balancer bleeds a high cell down to the others, and no further.
_BELOW_THE_OTHERS = 0.008
_LATELY_DAYS = 60


class Measure(NamedTuple):
    """One value for each cell. NaN where there is no evidence."""

    size: Floats
    std: Floats
    threshold: Floats
    score: Floats
    least_seen: Floats  # the smallest difference that the data could have shown


class Measures(NamedTuple):
    by_kind: dict[str, Measure]
    leak_over_s: Floats
    usual_leak_per_day: Floats  # over all the time that there is, where that is sure enough to be shown
    leak_lately_at_most: Floats  # per day, the lowest upper bound among spans of up to _LATELY_DAYS
    bias_v: Floats
    may_be_bias: Flags


def measured(found: Comparison, model: PackModel, groups: Groups) -> Generator[None, None, Measures]:
    yield
    widening = _ON_A_PLATEAU if model.chemistry == "lfp" else 1.0
    has_evidence = np.where(groups.comparable & np.isfinite(found.soc).any(axis=0), 1.0, np.nan)
    values, stds = groups.centred(found.values * has_evidence), found.stds
    stretch = np.maximum(values[STRETCH], -0.9)
    offset = _steady_offset(values, stds, found, groups)
    bias_v = groups.centred(found.bias_v * has_evidence)
    bias = _measure(np.abs(bias_v), found.bias_std_v, BIAS, signed=bias_v)
    beyond_the_curves_error = bias.size / (BIAS.sigmas * bias.std + found.unexplained_v)
    # Over a part of the curve, a bias can pass for a difference in capacity and SOC together.
    may_be_bias = (bias.size + bias.std > np.maximum(BIAS.least, found.unexplained_v / 2)) & (
        found.bias_lead > _BIAS_TRAILS
    )
    lost = stretch / (1 + stretch)
    capacity = _measure(
        lost, np.hypot(stds[STRETCH] / (1 + stretch) ** 2, model.capacity_std * lost), CAPACITY, widening
    )
    extra_std = np.hypot(stds[EXTRA], values[EXTRA] * model.resistance_std / 2)
    yield
    leak, leak_over_s, usual_leak, lately_at_most = yield from _leak(found, groups, has_evidence)
    by_kind = {
        "self_discharge": leak,
        "low_capacity": capacity._replace(score=np.where(may_be_bias, 0, capacity.score)),
        "high_resistance": _measure(values[EXTRA], extra_std, RESISTANCE),
        "sensor": bias._replace(
            score=np.minimum(bias.score, beyond_the_curves_error) * (found.bias_lead > _BIAS_LEADS)
        ),
        "low_soc": _measure(-offset, stds[OFFSET], SOC),
        "high_soc": _measure(offset, stds[OFFSET], SOC),
    }
    if model.chemistry == "lfp" and not model.knows_capacity:
        # Then neither is the SOC known that a voltage stands for, as in a pack that only floats.
        unknown = Measure(*np.full((len(Measure._fields), groups.cells), np.nan))
        by_kind |= dict.fromkeys(("self_discharge", "low_capacity", "low_soc", "high_soc"), unknown)
        usual_leak = unknown.size
    return Measures(by_kind, leak_over_s, usual_leak, lately_at_most, bias_v, may_be_bias)


def _measure(size: Floats, std: Floats, rule: Rule, widening: float = 1.0, signed: Floats | None = None) -> Measure:
    threshold = np.zeros_like(size) + widening * _threshold(rule, size if signed is None else signed)
    least_seen = np.maximum(threshold + std, rule.sigmas * std)
    return Measure(size, std, threshold, size / least_seen, least_seen)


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


def _leak(
    found: Comparison, groups: Groups, has_evidence: Floats
) -> Generator[None, None, tuple[Measure, Floats, Floats, Floats]]:
    """The loss from each earlier period until now is tried, and the most telling one is kept."""
    soc = groups.centred(found.soc * has_evidence)
    (now, now_std), (now_s, _) = _latest(soc, found.soc_std), _latest(found.time_s, found.soc_std)
    days = np.where(now_s - found.time_s > DAY_S / 2, (now_s - found.time_s) / DAY_S, np.nan)
    loss = groups.centred(soc - now)
    rate, std = loss / days, np.hypot(found.soc_std, now_std) / days
    lately_at_most = np.fmin.reduce(np.where(days <= _LATELY_DAYS, rate + std, np.nan))
    yield
    by_rate = np.minimum(_threshold(LEAK, rate), np.maximum(LEAK.plain, _GROSS_LOSS / days))
    threshold = np.maximum(by_rate, _least_loss(soc, loss, found, groups) / days)
    least_seen = np.maximum(threshold, LEAK.sigmas * std)
    score = rate / least_seen

    def at_highest(by: Floats, *columns: Floats) -> list[Floats]:
        period = np.nan_to_num(by, nan=-np.inf).argmax(axis=0)[None]
        return [np.take_along_axis(column, period, axis=0)[0] for column in columns]

    (usual,) = at_highest(-std, np.where(std < LEAK.plain, rate, np.nan))
    rate, std, threshold, score, days = at_highest(score, rate, std, threshold, score, days)
    score = np.minimum(score, -now / _BELOW_THE_OTHERS)
    return Measure(rate, std, threshold, score, np.fmin.reduce(least_seen)), days * DAY_S, usual, lately_at_most


def _least_loss(soc: Floats, loss: Floats, found: Comparison, groups: Groups) -> Floats:
    """However fast, a small loss counts only if it stands out, and if nothing else can account for it."""
    standing_out = np.clip(_PLAIN_SPREADS * _spread(loss, _USUAL_LOSS_SPREAD), _LEAST_LOSS, _GROSS_LOSS)
    balanced = groups.centred(_latest(found.balanced_soc, found.soc_std)[0] - found.balanced_soc)
    # A cell that loses capacity stays level with the others at one SOC only.
    by_capacity = np.maximum(np.abs(groups.centred(found.likeliest[STRETCH])) - CAPACITY.least, 0)
    return np.asarray(standing_out + _OFFSET_ERROR * np.abs(soc) + _BALANCER_ERROR * np.abs(balanced) + by_capacity)
