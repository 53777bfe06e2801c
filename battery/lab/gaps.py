"""Telling a sparse stretch of a log from one that was not logged."""

import numpy as np

from battery.arrays import Flags, Floats

_GAP_S = 900.0


def unlogged(time_s: Floats) -> Flags:
    """The rows that end an interval of over a quarter of an hour, and of over five times the one before it.

    A row's current says nothing about so long a time.
    """
    interval_s = np.diff(time_s, prepend=time_s[0])
    before_s = np.r_[0.0, np.where(np.arange(1, len(time_s)) > 1, interval_s[:-1], interval_s[1:])]
    return np.asarray((interval_s > _GAP_S) & ((interval_s > 5 * before_s) | (interval_s > 4 * _GAP_S)))
