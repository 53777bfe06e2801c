"""Faults of the cells: voltage, temperature, current that a cell must not carry, and thermal runaway."""

from collections.abc import Iterator

from battery.config.pack import Pack
from master.estimation import leaks
from master.estimation.life import END_OF_LIFE
from master.faults.detection import runaway, shorts, wrong_way
from master.faults.rule import (
    AT_ONCE,
    LATCHED,
    SOON,
    THREE_STRIKES,
    WHEN_STEADY,
    Clearing,
    Level,
    Reaction,
    Rule,
    Threshold,
    fault,
)
from master.faults.signals import ModuleSignal as Module
from master.faults.signals import StringSignal as String
from master.faults.table import delays

# fmt: off

_TRY_SOON, _TRY_LATER = Clearing(5.0, backs_off=True), Clearing(30.0, backs_off=True)
# An alert clears once its reading is this far back inside.
_HYSTERESIS = {"V": 0.01, "°C": 1.0}


def cell_faults(pack: Pack) -> Iterator[Rule]:
    yield from fault(
        "cell_overvoltage", label="Cell voltage too high", inverter_alarm="overvoltage",
        advice="Check that the charger follows the limits.",
        levels=_alert_and_error(pack, Module.HIGHEST_V, "cell_max_v", on_alert=Reaction.NO_CHARGE),
    )
    yield from fault(
        "cell_undervoltage", label="Cell voltage too low", inverter_alarm="undervoltage",
        advice="Charge the pack; test the cell if it recurs.",
        levels=_alert_and_error(pack, Module.LOWEST_V, "cell_min_v", on_alert=Reaction.NO_DISCHARGE),
    )
    yield from fault(
        "cell_overtemperature", label="Cell too hot", inverter_alarm="hot",
        advice="Check the cooling and the cell's joints.",
        levels=_alert_and_error(pack, Module.HOTTEST_C, "temperature_max_c", on_alert=Reaction.WARN),
    )
    yield from fault(
        "cell_undertemperature", label="Cell too cold", inverter_alarm="cold",
        advice="Warm the pack.",
        levels=_alert_and_error(pack, Module.COLDEST_C, "temperature_min_c", on_alert=Reaction.WARN),
    )
    yield from fault(
        "charge_overtemperature", label="Too hot to charge", inverter_alarm="hot_charging",
        advice="Stop charging until it cools. If the pack stays open, reset.",
        levels=_alert_and_error(pack, Module.HOTTEST_CHARGING_C, "charge_temperature_max_c", on_alert=Reaction.WARN),
    )
    yield from fault(
        "charge_undertemperature", label="Too cold to charge", inverter_alarm="cold_charging",
        advice="Switch the charger off until the pack is warm. If the pack stays open, reset.",
        levels=_alert_and_error(pack, Module.COLDEST_CHARGING_C, "charge_temperature_min_c", on_alert=Reaction.WARN),
    )
    yield from fault(
        "internal_short", label="Short circuit inside a cell", inverter_alarm="short",
        advice="The cell may catch fire. Move the module to a safe place.",
        levels=[
            Level(f"Within {shorts.WINDOW_S:g} s a cell falls {1000 * shorts.SAG_V:g} mV below its module's "
                  f"median, and warms {shorts.WARMING_K:g} K more than it",
                  signal=Module.SAGS_AND_WARMS, debounce_s=delays.INTERNAL_SHORT_S,
                  reaction=Reaction.BYPASS, clearing=LATCHED),
        ],
    )
    yield from fault(
        "cell_self_discharge", label="Cell loses charge by itself",
        advice="The cell may have a soft short. Have the module examined.",
        levels=[
            Level(f"A cell loses at least {leaks.LEAST_SHARE_PER_DAY:.0%} of its capacity a day more than its "
                  "string's median",
                  signal=Module.SELF_DISCHARGE, debounce_s=delays.LONG_TERM_S,
                  reaction=Reaction.WARN, clearing=WHEN_STEADY),
        ],
    )
    spread = Threshold(trips_at=0.4, clears_at=0.3)
    yield from fault(
        "cell_imbalance", label="Cells far out of balance", inverter_alarm="imbalance",
        advice="Let the pack balance; test the cells if it stays.",
        levels=[
            Level(f"A module's cells lie more than {spread.trips_at:g} V apart",
                  signal=Module.SPREAD_V, threshold=spread, debounce_s=delays.LONG_TERM_S,
                  reaction=Reaction.WARN, clearing=WHEN_STEADY),
        ],
    )
    worn_out = Threshold(trips_at=END_OF_LIFE, clears_at=END_OF_LIFE + 0.02, sign=-1)
    yield from fault(
        "cell_end_of_life", label="Cell worn out",
        advice="Plan to replace the module.",
        levels=[
            Level(f"A cell's SOH is below {END_OF_LIFE:.0%}",
                  signal=Module.LEAST_HEALTH, threshold=worn_out, debounce_s=delays.LONG_TERM_S,
                  reaction=Reaction.WARN, clearing=WHEN_STEADY),
        ],
    )


def _alert_and_error(pack: Pack, signal: Module, key: str, *, on_alert: Reaction) -> list[Level]:
    """The two levels of one key of `limits`. The error's cause is gone once the reading is back inside the alert."""
    alert_at, trip_at = getattr(pack.limits.alert, key), getattr(pack.limits.trip, key)
    sign, side = (-1, "below") if "_min_" in key else (1, "above")
    is_voltage, while_charging = key.endswith("_v"), key.startswith("charge_")
    unit = "V" if is_voltage else "°C"
    debounce_s = pack.timing.voltage_debounce_s if is_voltage else pack.timing.temperature_debounce_s
    subject = "While it is being charged, a cell" if while_charging else "A cell"
    # A cell that has left its thermistor's range has not cooled.
    stands_while = Module.STILL_HOT if signal is Module.HOTTEST_C else None
    return [
        Level(f"{subject} is {side} {alert_at:g} {unit}",
              signal=signal, threshold=Threshold(alert_at, alert_at - sign * _HYSTERESIS[unit], sign),
              debounce_s=max(debounce_s, delays.ALERT_S), reaction=on_alert, clearing=SOON, stands_while=stands_while),
        Level(f"{subject} is {side} {trip_at:g} {unit}",
              signal=signal, threshold=Threshold(trip_at, alert_at, sign),
              debounce_s=debounce_s, debounce_again_s=delays.REPEATED_TRY_S if while_charging else None,
              reaction=Reaction.BYPASS, clearing=_TRY_SOON if while_charging else THREE_STRIKES,
              stands_while=stands_while),
    ]


def wrong_way_faults(pack: Pack) -> Iterator[Rule]:
    alert, trip, debounce_s = pack.limits.alert, pack.limits.trip, pack.timing.voltage_debounce_s
    load_lag_s = pack.inverter.lag_s + delays.LOAD_GRACE_S
    after_the_error_s = debounce_s + delays.AFTER_VOLTAGE_ERROR_S
    one_step = Threshold(trips_at=1, clears_at=0.5)
    step = f"{wrong_way.STEP_SHARE:.2%} of its capacity, or what moves it by {1000 * wrong_way.STEP_V:g} mV"
    again = "The pack tries again by itself, and at once after a reset."
    yield from fault(
        "drained_while_empty", label="Load drains an empty cell", inverter_alarm="undervoltage",
        advice=f"Switch the load off and charge the pack. {again}",
        levels=[
            Level(f"A cell below {alert.cell_min_v:g} V is still being discharged",
                  signal=Module.DRAINED_UNDER_ALERT, debounce_s=load_lag_s,
                  reaction=Reaction.BYPASS, clearing=_TRY_LATER),
            Level(f"Below {trip.cell_min_v:g} V, a cell has given {step}",
                  signal=Module.OVERDISCHARGE_STEPS, threshold=one_step, debounce_s=after_the_error_s,
                  reaction=Reaction.BYPASS, clearing=_TRY_LATER, stands_while=Module.VOLTAGE_BUDGET_SPENT),
        ],
    )
    yield from fault(
        "charged_while_full", label="Charger goes on with a full cell", inverter_alarm="overvoltage",
        advice=f"Switch the charger off. {again}",
        levels=[
            Level(f"A cell above {alert.cell_max_v:g} V is still being charged",
                  signal=Module.CHARGED_OVER_ALERT, debounce_s=load_lag_s,
                  reaction=Reaction.BYPASS, clearing=_TRY_LATER),
            Level(f"Above {trip.cell_max_v:g} V, a cell has taken {step}",
                  signal=Module.OVERCHARGE_STEPS, threshold=one_step, debounce_s=after_the_error_s,
                  reaction=Reaction.BYPASS, clearing=_TRY_LATER, stands_while=Module.VOLTAGE_BUDGET_SPENT),
        ],
    )
    yield from fault(
        "recovering_from_empty", label="Recovering from empty",
        advice="Charge the pack.",
        levels=[
            Level("A module with an undervoltage error is in the path, to be charged",
                  signal=String.CHARGE_ONLY, reaction=Reaction.NO_DISCHARGE, clearing=AT_ONCE),
        ],
    )
    yield from fault(
        "recovering_from_full", label="Recovering from full",
        advice="Discharge the pack.",
        levels=[
            Level("A module with an overvoltage error is in the path, to be discharged",
                  signal=String.DISCHARGE_ONLY, reaction=Reaction.NO_CHARGE, clearing=AT_ONCE),
        ],
    )
    yield from fault(
        "recovery_failed", label="Recovery failed",
        advice="The load drove current the forbidden way. Switch it off, then reset.",
        levels=[
            Level("The current or the cell voltage of a recovering module goes further the wrong way",
                  signal=Module.DRIVEN_FURTHER_OUT, debounce_s=debounce_s,
                  reaction=Reaction.BYPASS, clearing=_TRY_LATER, stands_while=Module.VOLTAGE_BUDGET_SPENT),
        ],
    )


def runaway_faults(pack: Pack) -> Iterator[Rule]:
    limits = pack.limits
    too_hot = Threshold(limits.runaway_level_c - limits.accuracy.temperature_c, limits.alert.temperature_max_c)
    rising = Threshold(trips_at=1, clears_at=0.1)
    yield from fault(
        "thermal_runaway", label="Thermal runaway", inverter_alarm="hot",
        advice="Keep away, and treat it as a fire.",
        levels=[
            Level(f"A cell is above {too_hot.trips_at:g} °C",
                  signal=Module.HOTTEST_C, threshold=too_hot, debounce_s=pack.timing.temperature_debounce_s,
                  reaction=Reaction.OPEN, clearing=LATCHED, stands_while=Module.STILL_HOT),
            Level(f"A cell above {limits.error.temperature_max_c:g} °C warms by more than {rising.trips_at:g} K/s",
                  signal=Module.OVERHEATING_K_PER_S, threshold=rising, debounce_s=delays.STEADY_RISE_S,
                  reaction=Reaction.OPEN, clearing=LATCHED, stands_while=Module.STILL_HOT),
            Level(f"A temperature is lost after a rise of {runaway.STEEP_K:g} K in 2 s ({runaway.STEEP_WHEN_HOT_K:g} K "
                  "above the error level), with others at once, or beside a cell that warms",
                  signal=Module.SENSOR_LOST_TO_HEAT,
                  reaction=Reaction.OPEN, clearing=LATCHED, stands_while=Module.STILL_HOT),
        ],
    )
