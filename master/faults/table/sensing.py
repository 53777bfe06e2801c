"""Faults of the sensors: the cell monitor (AFE), its wires and thermistors, and the current sensor."""

from collections.abc import Iterator

from battery.config.pack import Pack
from master.faults.detection import current_sensor, frozen, plausibility
from master.faults.rule import (
    AT_ONCE,
    LATCHED,
    THREE_STRIKES,
    WHEN_STEADY,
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

_CHECK_SHUNT = "Check the shunt's supply, CAN wiring, ids and byte order."
_CHECK_THERMISTOR = "Check this cell's thermistor and its wires."
_RECALIBRATE = "The current sensor is off zero. Check its wiring, and calibrate it."


def sensing_faults(pack: Pack) -> Iterator[Rule]:
    yield from _cell_sensing_faults()
    yield from _string_sensing_faults(pack)


def _cell_sensing_faults() -> Iterator[Rule]:
    yield from fault(
        "reading_missing", label="Cell reading missing",
        advice="Check the cell monitor and its wires.",
        levels=[
            Level("A node is heard, but one of its cell voltages or temperatures is unknown",
                  signal=Module.READING_MISSING, reaction=Reaction.BYPASS, clearing=THREE_STRIKES),
        ],
    )
    yield from fault(
        "reading_frozen", label="Cell readings frozen", inverter_alarm="voltage_sensor",
        advice="Check the cell monitor.",
        levels=[
            Level(f"No voltage of a module changes across a step of {frozen.STEP_C_RATE:g} C, or while "
                  f"{frozen.MOVED_SHARE:.1%} of the capacity passes ({frozen.MOVED_SHARE_IF_NOISY:.2%} if monitors "
                  "are noisy)",
                  signal=Module.READING_FROZEN, debounce_s=delays.THREE_CHECKS_S,
                  reaction=Reaction.BYPASS, clearing=THREE_STRIKES),
        ],
    )
    yield from fault(
        "monitor_failed", label="Cell monitor failed its self-test", inverter_alarm="voltage_sensor",
        advice="The cell monitor fails its self-test. Replace the board.",
        levels=[
            Level("The node reports a failed self-test of its cell monitor (AFE)",
                  signal=Module.MONITOR_FAILED, reaction=Reaction.BYPASS, clearing=THREE_STRIKES),
        ],
    )
    yield from fault(
        "sense_wire_open", label="Voltage sense wire broken", inverter_alarm="voltage_sensor",
        advice="Check this cell's sense wires.",
        levels=[
            Level(f"The open-wire test fails, or two neighbours lie {plausibility.SPLIT_V:g} V to either side "
                  "of their module's median",
                  signal=Module.TAP_BROKEN, debounce_s=delays.SENSE_WIRE_S,
                  reaction=Reaction.BYPASS, clearing=LATCHED),
        ],
    )
    yield from fault(
        "thermistor_open", label="Temperature sensor disconnected", inverter_alarm="temperature_sensor",
        advice=_CHECK_THERMISTOR,
        levels=[
            Level("A thermistor reads as an open circuit",
                  signal=Module.THERMISTOR_OPEN, reaction=Reaction.BYPASS, clearing=THREE_STRIKES),
        ],
    )
    yield from fault(
        "thermistor_shorted", label="Temperature sensor shorted", inverter_alarm="temperature_sensor",
        advice=_CHECK_THERMISTOR,
        levels=[
            Level("A thermistor reads as a short circuit",
                  signal=Module.THERMISTOR_SHORTED, reaction=Reaction.BYPASS, clearing=THREE_STRIKES),
        ],
    )


def _string_sensing_faults(pack: Pack) -> Iterator[Rule]:
    gap = f"{pack.precharge.max_gap_v:g} V plus {plausibility.WIRING_SHARE:.0%}"
    yield from fault(
        "string_voltage_mismatch", label="Cell voltages do not add up",
        advice="Check the fuse, the service disconnect and the shunt's U1 wire.",
        levels=[
            Level(f"A closed string's cell voltages add up to more than {gap} off the link voltage",
                  signal=String.LINK_DISAGREES, debounce_s=delays.FOUR_CHECKS_S,
                  reaction=Reaction.ISOLATE, clearing=THREE_STRIKES),
        ],
    )
    yield from fault(
        "sensor_missing", label="Current sensor not found", inverter_alarm="link",
        advice=_CHECK_SHUNT,
        levels=[
            Level("No valid current and link voltage have come since the start",
                  signal=String.SHUNT_NEVER_HEARD, debounce_s=delays.DISCOVERY_S,
                  reaction=Reaction.WARN, clearing=AT_ONCE),
        ],
    )
    yield from fault(
        "sensor_silent", label="Current sensor has gone silent", inverter_alarm="link",
        advice=_CHECK_SHUNT,
        levels=[
            Level(f"No valid current or link voltage has come for {pack.timing.silence_s:g} s",
                  signal=String.SHUNT_SILENT, reaction=Reaction.ISOLATE, clearing=WHEN_STEADY),
        ],
    )
    yield from fault(
        "sensor_stuck", label="Current sensor stuck",
        advice="The cells saw a current that the sensor did not. Check the sensor.",
        levels=[
            Level(f"All cell voltages jump as for a step of {current_sensor.LEAST_STEP_C_RATE:g} C or more, and "
                  "the current reading does not follow",
                  signal=String.CURRENT_STUCK, reaction=Reaction.ISOLATE, clearing=LATCHED),
        ],
    )
    yield from fault(
        "sensor_reversed", label="Current sensor reversed",
        advice="The current has the wrong sign. Check shunt.positive.",
        levels=[
            Level("All cell voltages jump one way, and the current reading the other",
                  signal=String.CURRENT_REVERSED, reaction=Reaction.ISOLATE, clearing=LATCHED),
        ],
    )
    unexplained = Threshold(trips_at=0.1, clears_at=0.03)
    yield from fault(
        "sensor_drift", label="Current sensor drifting",
        advice=_RECALIBRATE,
        levels=[
            Level(f"The counted charge is {unexplained.trips_at:.0%} of the capacity off what the cell voltages "
                  "allow",
                  signal=String.UNEXPLAINED_CHARGE, threshold=unexplained,
                  reaction=Reaction.DERATE, clearing=WHEN_STEADY),
        ],
    )
    offset_a = 5 * max(pack.limits.accuracy.current_a, pack.idle_a)
    # With more than this, a current that reads as allowed may be over the error level.
    unsafe_a = max(2 * offset_a, pack.limits.error.charge_a - pack.limits.alert.charge_a)
    off_zero, unsafe = Threshold(offset_a, offset_a / 2), Threshold(unsafe_a, offset_a)
    yield from fault(
        "sensor_offset", label="Current sensor off zero",
        advice=_RECALIBRATE,
        levels=[
            Level(f"With the contactors open, the current reads more than {offset_a:.3g} A",
                  signal=String.OFFSET_WHILE_OPEN_A, threshold=off_zero, debounce_s=delays.SENSOR_OFFSET_S,
                  reaction=Reaction.DERATE, clearing=AT_ONCE),
            Level(f"With the contactors open, the current reads more than {unsafe_a:.3g} A",
                  signal=String.OFFSET_WHILE_OPEN_A, threshold=unsafe, debounce_s=delays.SENSOR_OFFSET_S,
                  reaction=Reaction.ISOLATE, clearing=WHEN_STEADY),
        ],
    )
