"""Faults of the master's own board and its safety inputs."""

from collections.abc import Iterator

from battery.config.pack import Pack
from master.faults.rule import (
    LATCHED,
    SOON,
    THREE_STRIKES,
    WHEN_STEADY,
    Level,
    Reaction,
    Rule,
    Threshold,
    fault,
)
from master.faults.signals import StringSignal as String
from master.faults.table import delays

# fmt: off


def safeguard_faults(pack: Pack) -> Iterator[Rule]:
    yield from fault(
        "emergency_stop", label="Emergency stop",
        advice="Release the button, then reset.",
        levels=[
            Level("The emergency stop's input is open",
                  signal=String.STOP_PRESSED, debounce_s=delays.BOUNCE_S, reaction=Reaction.OPEN, clearing=LATCHED),
        ],
    )
    yield from fault(
        "interlock_open", label="Interlock loop (HVIL) open",
        advice="Close every cover and connector, then reset.",
        levels=[
            Level("The high-voltage interlock loop (HVIL) is open",
                  signal=String.INTERLOCK_OPEN, debounce_s=delays.BOUNCE_S, reaction=Reaction.OPEN, clearing=LATCHED),
        ],
    )
    yield from fault(
        "service_disconnect_open", label="Service disconnect open",
        advice="Refit the service disconnect, then reset.",
        levels=[
            Level("The service disconnect's input is open",
                  signal=String.DISCONNECT_OPEN, debounce_s=delays.BOUNCE_S,
                  reaction=Reaction.OPEN, clearing=LATCHED),
        ],
    )
    alert_at, error_at = pack.insulation.alert_ohm_per_v, pack.insulation.error_ohm_per_v
    leaky, unsafe = Threshold(alert_at, 1.2 * alert_at, sign=-1), Threshold(error_at, alert_at, sign=-1)
    yield from fault(
        "insulation_low", label="Insulation to the case is poor",
        advice="The case may be live. Look for moisture and damaged cables.",
        levels=[
            Level(f"By the case's voltage, the insulation is below {alert_at:g} Ω/V",
                  signal=String.INSULATION_OHM_PER_V, threshold=leaky, debounce_s=delays.INSULATION_S,
                  reaction=Reaction.WARN, clearing=WHEN_STEADY),
            Level(f"By the case's voltage, the insulation is below {error_at:g} Ω/V",
                  signal=String.INSULATION_OHM_PER_V, threshold=unsafe, debounce_s=delays.INSULATION_S,
                  reaction=Reaction.OPEN, clearing=LATCHED),
            Level("The insulation monitor's input shows an alarm",
                  signal=String.INSULATION_ALARM, debounce_s=delays.BOUNCE_S,
                  reaction=Reaction.OPEN, clearing=LATCHED),
        ],
    )
    supply = pack.supply
    low = Threshold(supply.alert_min_v, 1.02 * supply.alert_min_v, sign=-1)
    too_low = Threshold(supply.error_min_v, supply.alert_min_v, sign=-1)
    too_high = Threshold(supply.error_max_v, 0.98 * supply.error_max_v)
    yield from fault(
        "supply_undervoltage", label="Auxiliary supply too low",
        advice="Check the auxiliary supply.",
        levels=[
            Level(f"The auxiliary supply is below {low.trips_at:g} V",
                  signal=String.SUPPLY_V, threshold=low, debounce_s=delays.ALERT_S,
                  reaction=Reaction.WARN, clearing=SOON),
            Level(f"The auxiliary supply is below {too_low.trips_at:g} V",
                  signal=String.SUPPLY_V, threshold=too_low, debounce_s=delays.SUPPLY_ERROR_S,
                  reaction=Reaction.OPEN, clearing=THREE_STRIKES),
        ],
    )
    yield from fault(
        "supply_overvoltage", label="Auxiliary supply too high",
        advice="Check the auxiliary supply.",
        levels=[
            Level(f"The auxiliary supply is above {too_high.trips_at:g} V",
                  signal=String.SUPPLY_V, threshold=too_high, debounce_s=delays.SUPPLY_ERROR_S,
                  reaction=Reaction.OPEN, clearing=THREE_STRIKES),
        ],
    )
    yield from fault(
        "second_master", label="Second master on the bus",
        advice="Another master commands the nodes on this bus. Stop one.",
        levels=[
            Level("A node command that this master did not send is on the bus",
                  signal=String.OTHER_MASTER, reaction=Reaction.OPEN, clearing=WHEN_STEADY),
        ],
    )
    yield from fault(
        "loop_overrun", label="The master ran late",
        advice="The master was held up. Check what else loads its board.",
        levels=[
            Level(f"Two control steps lie more than {pack.contactors.watchdog_s:g} s apart",
                  signal=String.LOOP_OVERRAN, reaction=Reaction.OPEN, clearing=WHEN_STEADY),
        ],
    )
