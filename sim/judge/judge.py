"""All of the judge's parts, called after each step of the plant."""

from collections.abc import Set

from sim.judge.availability import Availability
from sim.judge.cells import Excursions
from sim.judge.charge import Charge
from sim.judge.circuit import Precharges, Rms, Window
from sim.judge.moves import Moves
from sim.judge.promises import Latch, Promises
from sim.judge.reactions import Reactions
from sim.judge.reasons import Reasons
from sim.judge.smart_bms import SmartBmsReactions
from sim.judge.verdict import Verdict
from sim.plant.plant import Plant


class Judge:
    def __init__(self, plant: Plant, knows_the_operator: bool = False) -> None:
        """Availability can be judged only by one who is told of each order, latch and restart."""
        self._plant, self._time_s, self._verdict = plant, 0.0, Verdict()
        verdict, window = self._verdict, plant.pack.window
        self.violations, self.used = verdict.violations, verdict.used
        self._excursions = Excursions(plant)
        self._reactions = (SmartBmsReactions if plant.mosfets else Reactions)(plant, self._excursions, verdict)
        self._moves = Moves(plant, verdict)
        self._charge = Charge(plant, self._excursions, self._reactions, verdict)
        self._rms, self._precharges = Rms(plant, verdict), Precharges(plant, verdict)
        self._window = Window(plant, verdict) if window.min_v or window.max_v else None
        self._promises = Promises(plant, verdict)
        self._reasons = Reasons(plant, self._excursions, self._charge)
        self._availability = (
            Availability(plant, self._reasons, self._promises, self._precharges, verdict)
            if knows_the_operator
            else None
        )
        self._excursions.update()

    def check(self, time_s: float) -> None:
        plant, duration_s, self._time_s = self._plant, time_s - self._time_s, time_s
        if plant.moved or plant.cells_changed:
            self._excursions.update()
        if plant.mosfets:  # all else is about contactors, or is the boards' own doing
            self._reactions.check(time_s)
        else:
            self._check_own_protection(time_s, duration_s)
        if self._availability:
            entry = plant.load.entry
            self._availability.check(time_s, plant.cells_changed and entry is not None and not entry.obey_limits)

    def _check_own_protection(self, time_s: float, duration_s: float) -> None:
        if self._plant.moved:
            self._promises.check(time_s)
            for module in self._plant.faults.modules("module_replaced"):
                self._charge.forget(module)
        self._moves.check(time_s)
        self._reactions.check(time_s)
        self._charge.check(time_s, duration_s)
        self._rms.check(time_s, duration_s)
        self._precharges.check(time_s, duration_s)
        if self._window:
            self._window.check(time_s, duration_s)

    def ordered(self, action: str, module: int | None) -> None:
        """The master has acted on an operator's command. `module` counts from 1."""
        self._promises.ordered(self._time_s, action, None if module is None else module - 1)
        if action in ("connect", "reset"):
            self._precharges.forget(closings_only=action == "connect")
        if action == "reset":
            self._charge.forget()
        if self._availability and action == "disconnect":
            self._availability.disconnected(self._time_s)

    def shown(self, latches: Set[Latch]) -> None:
        """The faults that the master's status now shows as latched."""
        self._promises.shown(self._time_s, latches)

    def master_killed(self) -> None:
        self._promises.killed(self._time_s)

    def master_started(self) -> None:
        self._reasons.restarted(self._time_s)
