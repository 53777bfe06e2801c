"""The bypass switch on GPIO lines. Neither opening nor closing this driver moves it."""

import time
from contextlib import ExitStack, closing

from battery.config.boards.node import SwitchWiring
from dbc.records import SwitchState
from devices.gpio import Lines, Use
from module_node.hardware import Conduction

SERIES, BYPASS, LATCH, SERIES_ON, BYPASS_ON = (
    f"node_board.switch.{key}" for key in ("series_gate", "bypass_gate", "latch", "series_on", "bypass_on")
)


class LineSwitch:
    def __init__(self, wiring: SwitchWiring, watch_only: bool, consumer: str, stack: ExitStack) -> None:
        def held(lines: Lines) -> Lines:
            return stack.enter_context(closing(lines))

        self._follow_s = wiring.follow_s
        self._gates: Lines | None = None
        self._latch: Lines | None = None
        if not watch_only:
            if wiring.latch:
                self._latch = held(Lines({LATCH: wiring.latch}, Use.OUTPUT, consumer))
            # Requested as outputs, both gates would go off under whatever current the string carries.
            gates = {SERIES: wiring.series_gate, BYPASS: wiring.bypass_gate}
            self._gates = held(Lines(gates, Use.UNTOUCHED, consumer))
        self._feedback = held(Lines({SERIES_ON: wiring.series_on, BYPASS_ON: wiring.bypass_on}, Use.INPUT, consumer))

    def sense(self) -> Conduction | None:
        series, bypass = self._feedback.read().values()
        return None if series is None or bypass is None else Conduction(series, bypass)

    def drive(self, state: SwitchState) -> None:
        """Without feedback a move could break but never make, so the switch is left as it is."""
        if self._gates is None or self.sense() is None:
            return
        wanted = Conduction(state is SwitchState.INSERTED, state is SwitchState.BYPASSED)
        self._gates.write({SERIES: wanted.series, BYPASS: wanted.bypass})
        if self._latch:
            self._latch.write({LATCH: True})
            self._latch.write({LATCH: False})
        # Feedback that lags would otherwise leave the switch open until the next step.
        deadline_s = time.monotonic() + self._follow_s
        while self.sense() != wanted and time.monotonic() < deadline_s:
            pass
