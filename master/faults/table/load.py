"""Faults of the inverter or charger."""

from collections.abc import Iterator

from battery.config.pack import Pack
from master.faults.rule import (
    AT_ONCE,
    SOON,
    WHEN_STEADY,
    Clearing,
    Level,
    Reaction,
    Rule,
    fault,
)
from master.faults.signals import StringSignal as String
from master.faults.table import delays

# fmt: off

# Inverters keep to a limit only this closely, as a share of the rating.
LIMIT_TOLERANCE = 0.05
_RETRY = Clearing(60.0, strikes=3)


def load_faults(pack: Pack) -> Iterator[Rule]:
    over = f"The current is {LIMIT_TOLERANCE:.0%} of the rating above every limit of the last {pack.inverter.lag_s:g} s"
    yield from fault(
        "inverter_ignores_limit", label="Inverter ignores its limit",
        advice="Check inverter.protocol, and that the inverter is set to follow a BMS.",
        levels=[
            Level(over,
                  signal=String.LIMIT_IGNORED, debounce_s=delays.IGNORED_WARN_S,
                  reaction=Reaction.WARN, clearing=SOON),
            Level(over,
                  signal=String.LIMIT_IGNORED, debounce_s=delays.IGNORED_DERATE_S,
                  reaction=Reaction.DERATE, clearing=WHEN_STEADY),
            Level(over,
                  signal=String.LIMIT_IGNORED, debounce_s=delays.IGNORED_OPEN_S,
                  reaction=Reaction.OPEN, clearing=_RETRY),
        ],
    )
    protocol = pack.inverter.new_protocol()
    open_s = protocol.cut_off_after_s - protocol.missed_after_s
    silent = f"An inverter that has been heard has sent nothing for {protocol.missed_after_s:g} s"
    yield from fault(
        "inverter_silent", label="Inverter has gone silent",
        advice="Check the inverter and its CAN cable.",
        levels=[
            Level(silent,
                  signal=String.LOAD_SILENT, reaction=Reaction.WARN, clearing=AT_ONCE),
            Level(silent,
                  signal=String.LOAD_SILENT, debounce_s=max(0.0, open_s - delays.DERATED_BEFORE_OPEN_S),
                  reaction=Reaction.DERATE, clearing=SOON),
            Level(f"{silent}, and current still flows",
                  signal=String.SILENT_LOAD_DRAWS, debounce_s=open_s,
                  reaction=Reaction.OPEN, clearing=_RETRY),
        ],
    )
