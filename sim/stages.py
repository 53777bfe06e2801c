"""What the pack is doing, for faults and commands that wait for it and for the campaign's coverage."""

from battery.events import Severity
from dbc.records import Recover
from master.contactors.sequence import STARTING, State
from master.core import Master
from sim.fault_kinds import Stage

_BY_STATE: dict[State, Stage] = {
    **dict.fromkeys((*STARTING, State.STEPPING_UP), "precharge"),
    State.CLOSED: "serving",
    **dict.fromkeys((State.STOPPING, State.STEPPING_DOWN, State.OPENING), "stopping"),
}


class Stages:
    def __init__(self) -> None:
        self._has_begun = False
        self._gave_up: set[int] = set()  # the strings that have opened again after they began to close

    def of(self, master: Master) -> set[Stage]:
        """Several may hold at once. This must see every step."""
        states = [sequencer.state for sequencer in master.sequencers]
        self._gave_up |= {string for string, state in enumerate(states) if state is State.OPENING}
        self._has_begun |= not master.is_open
        has_error = any(fault.rule.severity is Severity.ERROR for fault in master.faults.active)
        holds: dict[Stage, bool] = {
            "starting": not self._has_begun,
            "move": self._has_begun and bool(master.sections.lagging.any()),
            "bypassed": State.CLOSED in states and bool(master.sections.bypassed.any()),
            "swap": bool(master.swaps.under_way),
            "recovery": any(master.recovery.order(m) is not Recover.NONE for m in master.faults.unfit_modules),
            "tripped": has_error and State.OPEN in states,
            "retry": any(states[string] in STARTING for string in self._gave_up),
        }
        return {_BY_STATE[state] for state in states if state in _BY_STATE} | {s for s, now in holds.items() if now}
