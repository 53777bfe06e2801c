"""The alarm output: on for a while at each alert, and for as long as an error stands."""

import math

from battery.config.timing import Clock
from battery.events import Severity
from master.faults.engine import Fault

_ALERT_S = 5.0


class Alarm:
    def __init__(self, slowdown: float) -> None:
        self._alert_s, self._until_s = Clock(slowdown).real_s(_ALERT_S), -math.inf

    def is_on(self, now_s: float, active: list[Fault]) -> bool:
        if not active:
            return now_s < self._until_s
        for fault in active:
            if fault.raised_s is not None:
                self._until_s = max(self._until_s, fault.raised_s + self._alert_s)
        return now_s < self._until_s or any(fault.rule.severity is Severity.ERROR for fault in active)
