"""What a row of the fault table is made of."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from enum import StrEnum

from battery.events import Severity
from master.faults.signals import Signal

STRIKE_MEMORY_S = 600.0
LONGEST_BACK_OFF_S = 600.0  # in real seconds


class Reaction(StrEnum):
    """From the least to the most."""

    WARN = "warn"
    DERATE = "derate"
    NO_CHARGE = "forbid charge"
    NO_DISCHARGE = "forbid discharge"
    BYPASS = "bypass"
    ISOLATE = "isolate"  # the one string opens
    OPEN = "open"  # every string does

    @property
    def opens(self) -> bool:
        return self in (Reaction.ISOLATE, Reaction.OPEN)


# The share of the rating that a reaction leaves, for charge (1) and for discharge (-1).
RESTRAINTS = {
    Reaction.DERATE: {1: 0.5, -1: 0.5},
    Reaction.NO_CHARGE: {1: 0.0},
    Reaction.NO_DISCHARGE: {-1: 0.0},
}


@dataclass(frozen=True)
class Threshold:
    """Raised beyond `trips_at`; no longer a cause once back at `clears_at`."""

    trips_at: float
    clears_at: float
    sign: int = 1


@dataclass(frozen=True)
class Clearing:
    """A fault clears once its cause has been gone for `hold_s`, unless it was the last of its `strikes`.

    Then it is latched, and needs a reset. Strikes are forgotten after `STRIKE_MEMORY_S`; 0 means never latch.

    One that `backs_off` is for a cause that cannot be seen once the fault has acted, such as a load that misbehaves.
    It never latches, but its hold doubles each time that it comes back, up to `LONGEST_BACK_OFF_S`.
    """

    hold_s: float
    strikes: int = 0
    backs_off: bool = False

    @property
    def counts_strikes(self) -> bool:
        return self.strikes > 0 or self.backs_off


@dataclass(frozen=True)
class Rule:
    """One level of one fault."""

    name: str
    signal: Signal
    threshold: Threshold
    debounce_s: float
    reaction: Reaction
    clearing: Clearing
    advice: str
    stands_while: Signal | None = None  # the cause also stands for as long as this holds
    debounce_again_s: float | None = None  # in place of `debounce_s`, while an earlier strike is remembered
    label: str = ""  # the name in plain words
    detection: str = ""  # what is measured, with its threshold and unit
    inverter_alarm: str = "other"  # the kind of trouble that it is to an inverter

    @property
    def severity(self) -> Severity:
        return Severity.ERROR if self.reaction is Reaction.BYPASS or self.reaction.opens else Severity.ALERT


HOLDS = Threshold(0.5, 0.5)
AT_ONCE = Clearing(0.0)
SOON = Clearing(1.0)
WHEN_STEADY = Clearing(5.0)
THREE_STRIKES = Clearing(5.0, strikes=3)
LATCHED = Clearing(0.0, strikes=1)


@dataclass(frozen=True)
class Level:
    """What raises a fault and what follows, as the table writes it. The fields are those of `Rule`."""

    detection: str
    _: KW_ONLY
    signal: Signal
    reaction: Reaction
    clearing: Clearing
    threshold: Threshold = HOLDS
    debounce_s: float = 0
    debounce_again_s: float | None = None
    stands_while: Signal | None = None
    advice: str | None = None  # in place of the fault's


def fault(name: str, *, label: str, advice: str, levels: Iterable[Level], inverter_alarm: str = "other") -> list[Rule]:
    """A rule for each of a fault's levels."""
    return [
        Rule(name=name, label=label, inverter_alarm=inverter_alarm, **vars(level) | {"advice": level.advice or advice})
        for level in levels
    ]
