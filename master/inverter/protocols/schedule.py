"""Messages that each have a period of their own."""

import math
from collections.abc import Mapping, Sequence

from battery.config.timing import EPSILON_S
from master.inverter.report import Report

_EARLY_FALL = 0.1


def has_fallen(limits: Sequence[float], sent: Sequence[float]) -> bool:
    """By so much that the inverter should not wait for the next period."""
    return any(now < (1 - _EARLY_FALL) * before for now, before in zip(limits, sent, strict=True))


class Schedule:
    """The `urgent` messages also go out whenever a current limit falls, or rises from 0."""

    def __init__(self, periods_s: Mapping[str, float], urgent: Sequence[str] = ()) -> None:
        self._periods_s, self._urgent = periods_s, urgent
        self._sent_s = dict.fromkeys(periods_s, -math.inf)
        self._sent_a = (0.0, 0.0)

    def due(self, report: Report) -> list[str]:
        limits_a = (report.charge_a, report.discharge_a)
        has_risen = any(before == 0 < now for now, before in zip(limits_a, self._sent_a, strict=True))
        hastened = self._urgent if has_risen or has_fallen(limits_a, self._sent_a) else ()
        names = [
            name
            for name, period_s in self._periods_s.items()
            if name in hastened or report.time_s + EPSILON_S >= self._sent_s[name] + period_s
        ]
        self._sent_s |= dict.fromkeys(names, report.time_s)
        if "Limits" in names:
            self._sent_a = limits_a
        return names
