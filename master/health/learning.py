"""Learns the pack's model from its track: chemistry, voltage curve, resistance and capacity.

Each known shape that could reach the voltages seen is fitted in turn. The likeliest gives the curve. Shapes that fit
about as well add their disagreement to the capacity's uncertainty.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import replace

import numpy as np

from master.health.model import PackModel
from master.health.shape_fit import Candidate, ShapeFit
from master.health.shapes import Shape
from master.health.track import Points

_ROUNDS = 10
# The current sensor's gain, and where a maker puts full and empty.
_LEAST_CAPACITY_STD = 0.02
# No shape is the pack's own, so differences in misfit count for less than their face value.
_MISFIT_SCALE = 2.0
_SURE_SHARE = 0.95
# A short piece of any curve can be bent into LFP's. But no other cell lives between these voltages, for cycles or days.
_LFP_PLATEAU_V, _CYCLED_SPANS, _LONG_H = (3.1, 3.5), 3.0, 48.0
# What share of their nameplate packs have. It counts only as far as the data leave the capacity open.
_USUAL_HEALTH, _HEALTH_STD = 0.92, 0.2


def learn(
    points: Points, shapes: Sequence[Shape], rough_ah: float, nameplate_ah: float | None
) -> Generator[None, None, PackModel]:
    """Yields between the steps of the work, each of a few milliseconds."""
    candidates = []
    for shape in _within_reach(shapes, points):
        fit = ShapeFit(points, shape, rough_ah)
        for _ in range(_ROUNDS):
            yield
            if not fit.improve():
                break
        candidates.append(fit.result())
    return _combined(candidates, nameplate_ah)


def _within_reach(shapes: Sequence[Shape], points: Points) -> list[Shape]:
    low_v, high_v = np.quantile(points.voltage_v, (0.2, 0.8))
    is_cycled = np.abs(np.diff(points.charge_ah)).sum() > _CYCLED_SPANS * np.ptp(points.charge_ah)
    if (is_cycled or np.ptp(points.logged_h) > _LONG_H) and _LFP_PLATEAU_V[0] < low_v <= high_v < _LFP_PLATEAU_V[1]:
        shapes = [shape for shape in shapes if shape.chemistry == "lfp"] or shapes
    beyond_v = np.array([max(shape.ocv_v[2] - low_v, high_v - shape.ocv_v[-1], 0) for shape in shapes])
    return [shape for shape, volts in zip(shapes, beyond_v, strict=True) if volts <= beyond_v.min() + 0.1]


def _combined(candidates: list[Candidate], nameplate_ah: float | None) -> PackModel:
    """The curve is the likeliest shape's. The capacity is the mean over the shapes of that one's chemistry."""
    models = [candidate.model for candidate in candidates]
    logs = np.log([model.capacity_ah for model in models])
    variances = np.array([model.capacity_std for model in models]) ** 2
    misfits = np.array([candidate.misfit / _MISFIT_SCALE + candidate.rarity for candidate in candidates])
    if nameplate_ah:
        off, variance = logs - math.log(_USUAL_HEALTH * nameplate_ah), variances + _HEALTH_STD**2
        misfits += off**2 / variance
    shares = np.exp((misfits.min() - misfits) / 2)
    best = models[int(shares.argmax())]
    alike = shares * [model.chemistry == best.chemistry for model in models]
    is_sure, shares = alike.sum() > _SURE_SHARE * shares.sum(), alike / alike.sum()
    mean = shares @ logs
    std = math.sqrt(shares @ ((logs - mean) ** 2 + variances) + _LEAST_CAPACITY_STD**2)
    if nameplate_ah:
        mean += (math.log(_USUAL_HEALTH * nameplate_ah) - mean) * std**2 / (std**2 + _HEALTH_STD**2)
    return replace(best, chemistry_is_sure=bool(is_sure), capacity_ah=math.exp(mean), capacity_std=std)
