"""The filter's correction while the SOC is very uncertain: a point-mass filter on a grid of trial SOCs.

A straight line through a bent OCV curve misleads a Kalman filter, and on LFP's plateau the SOC's distribution is flat,
not Gaussian.
"""

import numpy as np

from battery.arrays import Flags, Floats, Indexes
from battery.model.cell import CellModel

_NODES = np.linspace(-3.5, 3.5, 141)[:, None]
_OUTLIER_SIGMAS = 3.0
# Past full the curve is only extrapolated, and a voltage that is too high would carry the search far along it.
_FULLEST_SOC = 1.03
# The odds with which a measurement replaces equally good ones before it, and the power of their ratio of information
# by which those odds rise. One with twice the information replaces three quarters; one with half, a hundredth.
_REPLACING_ODDS, _REPLACING_POWER = 0.2, 4
_CELLS_AT_ONCE = 32  # the grids of a large pack at once would take megabytes


class Search:
    """The grid is in standard deviations from the filter's SOC, so it moves and widens with each prediction."""

    def __init__(self, model: CellModel, cells: int) -> None:
        self._model = model
        self.active = np.zeros(cells, dtype=bool)
        # `_recent` is the part of the log weights that comes from measurements which share the present error.
        self._nodes, self._log_weights, self._recent = np.zeros((3, len(_NODES), cells))
        self._recent_information, self._variance = np.zeros((2, cells))

    def keep_to(self, cells: Flags) -> None:
        new, self.active = cells & ~self.active, cells
        self._nodes[:, new], self._log_weights[:, new] = _NODES, -0.5 * _NODES**2
        self._recent[:, new] = self._recent_information[new] = 0

    def correct(
        self, soc: Floats, std: Floats, rest_v: Floats, hysteresis: Floats, variance_v2: Floats, renewal: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """For the active cells alone: the new SOC, its variance, and the squared normalised innovation."""
        cells, results = np.flatnonzero(self.active), np.empty((3, len(soc)))
        given = soc, std, rest_v, hysteresis, variance_v2, renewal
        for start in range(0, len(cells), _CELLS_AT_ONCE):
            part = slice(start, start + _CELLS_AT_ONCE)
            results[:, part] = self._correct(cells[part], *(values[part] for values in given))
        return results[0], results[1], results[2]

    def _correct(
        self,
        cells: Indexes,
        soc: Floats,
        std: Floats,
        rest_v: Floats,
        hysteresis: Floats,
        variance_v2: Floats,
        renewal: Floats,
    ) -> tuple[Floats, Floats, Floats]:
        """One measurement of each of these cells.

        The model's error is the same from one window to the next, but for the share `renewal`. So a measurement's
        information (1 / variance) adds only by that share. Beyond it, the recent measurements count as one: a running
        mean, in which a better one replaces the worse. They have its error and more, such as that of an unseen past.
        """
        # An earlier measurement has lost as much of its worth as the variance has grown since.
        kept = (1 - renewal / 2) * np.minimum(self._variance[cells] / std**2, 1)
        recent, recent_information = self._recent[:, cells] * kept, self._recent_information[cells] * kept
        replaced = _REPLACING_ODDS / (_REPLACING_ODDS + (recent_information * variance_v2) ** _REPLACING_POWER)
        information = (replaced + renewal) / variance_v2 + 1e-9

        socs = soc + self._nodes[:, cells] * std
        spacing = socs[1] - socs[0]
        errors_v = rest_v - self._model.rest_v(socs, hysteresis)
        between_nodes_v2 = np.gradient(errors_v, axis=0) ** 2 / 4
        normalised_squared = (errors_v**2 / (variance_v2 + between_nodes_v2)).min(axis=0)
        variances = np.maximum(1, normalised_squared / _OUTLIER_SIGMAS**2) / information + between_nodes_v2
        log_likelihoods = -0.5 * (errors_v**2 / variances + np.log(variances))
        self._recent[:, cells] = (1 - replaced) * recent + replaced / variance_v2 / information * log_likelihoods
        self._recent_information[cells] = (1 - replaced) * recent_information + replaced / variance_v2
        log_weights = self._log_weights[:, cells] + log_likelihoods - replaced * recent
        log_weights[socs > _FULLEST_SOC] = -1e9
        log_weights -= log_weights.max(axis=0)
        weights = np.exp(log_weights)
        weights /= weights.sum(axis=0)
        mean = (weights * socs).sum(axis=0)
        variance = (weights * (socs - mean) ** 2).sum(axis=0)
        variance = np.maximum(variance, spacing**2 / 4)
        self._nodes[:, cells], self._log_weights[:, cells] = (socs - mean) / np.sqrt(variance), log_weights
        self._variance[cells] = variance
        return mean, variance, normalised_squared
