"""What the voltage says about the current's sign: it rises with a charging current, and as a cell charges."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from battery.arrays import Flags, Floats, Indexes

# Shares of the largest current: below the first it may be a sensor's offset, and the second makes a step.
FLOWING = 0.02
_STEP = 0.1
# Shares of the voltage: beyond noise, beyond drift at rest, and beyond what warming or relaxing does under load.
_RESPONSE = 0.0005
_DRIFT = 0.01
_CONTRARY = 0.05
# No pack, and no cell, warms fast enough to gain this share of its voltage under a steady discharge.
_PACK_DRIFT = 0.03
_CELL_DRIFT = 0.1
PACK_V = 20.0
# Over how many rows each side of a step is averaged, and by how many rows the voltage lags. With the wrong lag, a
# restless current seems to move the voltage the wrong way, but less surely than the right way with the right lag.
_VIEWS = ((1, 0), (1, 1), (1, 2), (1, -1), (4, 0), (4, 2), (4, 4), (12, 0), (12, 6))
# Leads that are beyond doubt, as a share and in standard deviations. A lead of 0.8 is nine steps in ten.
_ENOUGH = ((0.8, 3), (0.55, 4), (0.4, 8))
# A current that has no sign also leads, by its commoner direction.
_ENOUGH_IF_NEVER_NEGATIVE = ((0.94, 3),)


@dataclass(frozen=True)
class Response:
    """For each view, how many steps the current made, and how many the voltage followed and opposed.

    `drift` is how far the voltage went the way of a steady current; 1 is beyond doubt. Files' responses add up.
    """

    steps: Floats
    followed: Floats
    opposed: Floats
    drift: float
    has_negative: bool

    def __add__(self, other: "Response") -> "Response":
        counts = self.steps + other.steps, self.followed + other.followed, self.opposed + other.opposed
        return Response(*counts, self.drift + other.drift, self.has_negative or other.has_negative)

    @property
    def lag_rows(self) -> int:
        span, lag = _VIEWS[self._clearest()]
        return lag if span == 1 and self.verdict else 0

    @property
    def verdict(self) -> int:
        """1 if it is beyond doubt that charge is positive, -1 if that discharge is, and else 0."""
        share, deviations = self._lead()
        # One of many views stands out by chance more easily than the plain one does.
        sureness = abs(deviations) - (0 if self._clearest() == 0 else 2)
        enough = _ENOUGH if self.has_negative else _ENOUGH_IF_NEVER_NEGATIVE
        is_disputed = (-np.sign(share) * self._clarity() > abs(self._clarity()[self._clearest()])).any()
        if not is_disputed and any(abs(share) >= least_share and sureness >= least for least_share, least in enough):
            return int(np.sign(share))
        has_few_steps = self.followed[0] + self.opposed[0] < 9
        if has_few_steps and abs(self.drift) >= 1 and self.drift * deviations >= 0:
            return int(np.sign(self.drift))
        return 0

    @property
    def is_opposed(self) -> bool:
        """Too much so to let it pass, if not enough for a verdict."""
        share, deviations = self._lead()
        return deviations <= -3 or (share < -0.6 and deviations <= -1.8) or self.drift <= -1

    def _lead(self) -> tuple[float, float]:
        """Of following over opposing: as a share of both, and in standard deviations of a tossed coin."""
        view = self._clearest()
        lead, answered = self.followed[view] - self.opposed[view], self.followed[view] + self.opposed[view]
        return (float(lead / answered), float(lead / np.sqrt(answered))) if answered else (0.0, 0.0)

    def _clarity(self) -> Floats:
        """The added steps keep a view of very few from standing out by chance."""
        return (self.followed - self.opposed) / (self.steps + 4)

    def _clearest(self) -> int:
        """A near tie goes to the plain view."""
        clarity = np.abs(self._clarity())
        clarity[0] += 0.1
        return int(clarity.argmax())


def _largest(current_a: Floats) -> float:
    """A long log's few highest values may be glitches."""
    return float(np.sort(np.abs(current_a))[-1 - min(4, len(current_a) // 200)])


def gaps_in(time_s: Floats) -> Flags:
    """Between which rows anything may have happened."""
    steps_s = np.abs(np.diff(time_s))
    return steps_s > max(600, 20 * np.median(steps_s)) if len(steps_s) else np.zeros(0, dtype=bool)


def response_of(current_a: Floats, voltage_v: Floats, gaps: Flags) -> Response:
    current_a, voltage_v, stretch = _known(current_a, voltage_v, gaps)
    counts = np.zeros((3, len(_VIEWS)))
    if len(current_a) < 2 or not current_a.any():
        return Response(counts[0], counts[1], counts[2], 0.0, has_negative=False)
    largest_a, level_v = _largest(current_a), float(np.median(np.abs(voltage_v)))
    for view, (span, lag) in enumerate(_VIEWS):
        rows = np.arange(max(0, -lag), len(current_a) - 2 * span + 1 - max(0, lag))
        rows = rows[stretch[rows + min(0, lag)] == stretch[rows + 2 * span - 1 + max(0, lag)]]
        jumps_a, jumps_v = _jumps(current_a, rows, span), _jumps(voltage_v, rows + lag, span)
        is_step = np.abs(jumps_a) > _STEP * largest_a
        answers = (jumps_a * jumps_v)[is_step & (np.abs(jumps_v) > _RESPONSE * level_v)]
        # Spans overlap, so one step is seen `span` times.
        counts[:, view] = np.array([is_step.sum(), (answers > 0).sum(), (answers < 0).sum()]) / span
    flowing = np.abs(current_a) > _STEP * largest_a
    steady = flowing[1:] & (np.abs(np.diff(current_a)) < _STEP * largest_a) & (np.diff(stretch) == 0)
    steady &= np.abs(np.diff(voltage_v)) < _CONTRARY * level_v
    # A current that only ever is a sensor's offset says nothing about a resting pack's slow fall.
    sure_v = level_v * (_PACK_DRIFT if level_v > PACK_V and largest_a > 2 else _CELL_DRIFT)
    drift = (np.sign(current_a[1:]) * np.diff(voltage_v))[steady].sum() / sure_v if sure_v else 0.0
    return Response(counts[0], counts[1], counts[2], float(drift), bool((current_a < -FLOWING * largest_a).any()))


def contradiction(current_a: Floats, voltage_v: Floats, gaps: Flags) -> int | None:
    """A row at which the voltage belies the sign."""
    rows = np.flatnonzero(np.isfinite(voltage_v))
    current_a, voltage_v, stretch = _known(current_a, voltage_v, gaps)
    if len(rows) < 2 or not current_a.any():
        return None
    largest_a, level_v = _largest(current_a), np.abs(voltage_v).mean()
    jumps_a, jumps_v, is_gap = np.diff(current_a), np.diff(voltage_v), np.diff(stretch) > 0
    steps = np.flatnonzero((np.abs(jumps_a) > _STEP * largest_a) & ~is_gap)
    answered = steps[np.abs(jumps_v[steps]) > _RESPONSE * level_v]
    against = answered[jumps_a[answered] * jumps_v[answered] < 0]
    flowing = np.abs(current_a) > FLOWING * largest_a
    one_signed = np.ptp(np.sign(current_a[flowing])) == 0
    # Without a sign, about half of the steps go the wrong way.
    if len(against) > len(answered) / 2 or (one_signed and len(against) >= max(2, len(answered) / 3)):
        return int(rows[against[0] + (abs(current_a[against[0] + 1]) > abs(current_a[against[0]]))])
    if (len(answered) and not one_signed) or len(answered) >= 10 * (len(against) + 1):
        return None
    # A load that starts, from rest or not, cannot move the voltage far the wrong way.
    for step in against[np.abs(jumps_v[against]) > _DRIFT / 2 * level_v].tolist():
        return int(rows[step + (abs(current_a[step + 1]) > abs(current_a[step]))])
    # After a step down the voltage relaxes against the current, so only stretches that start with a rise count.
    for start, end in pairwise([0, *(np.union1d(steps, np.flatnonzero(is_gap)) + 1).tolist(), len(rows)]):
        if end - start < 2 or not flowing[start] or (start and abs(current_a[start]) < abs(current_a[start - 1])):
            continue
        stretch_v = voltage_v[start:end] * np.sign(current_a[start])
        if len(stretch_v) > 10:
            stretch_v = np.median([stretch_v[:-2], stretch_v[1:-1], stretch_v[2:]], axis=0)
        fall_v = np.maximum.accumulate(stretch_v) - stretch_v
        size_a = np.abs(current_a[start : start + len(fall_v)])
        steady = size_a >= 0.98 * np.maximum.accumulate(size_a)
        drifts = not len(answered) and steady[-1] and stretch_v[0] - stretch_v[-1] > _DRIFT * level_v
        if drifts or (fall_v[steady] > _CONTRARY * level_v).any():
            return int(rows[start + fall_v.argmax()])
    return None


def _jumps(values: Floats, rows: Indexes, span: int) -> Floats:
    """From the mean of `span` values at each row to the mean of as many after them."""
    means = np.convolve(values, np.full(span, 1 / span), mode="valid")
    return means[rows + span] - means[rows]


def _known(current_a: Floats, voltage_v: Floats, gaps: Flags) -> tuple[Floats, Floats, Floats]:
    """The rows that have a voltage, each with the number of its stretch between gaps."""
    known = np.isfinite(voltage_v)
    return current_a[known], voltage_v[known], np.cumsum(np.append(0.0, gaps))[known]
