"""The fault table: for each fault its threshold, debounce, reaction, how it clears, and what to do about it."""

from battery.pack import Pack
from master.estimation.life import END_OF_LIFE
from master.faults.rule import (
    AT_ONCE,
    HOLDS,
    LATCHED,
    SOON,
    THREE_STRIKES,
    WHEN_STEADY,
    Clearing,
    Reaction,
    Rule,
    Threshold,
)
from master.faults.signals import ModuleSignal as Module
from master.faults.signals import Signal
from master.faults.signals import StringSignal as String

DISCOVERY_S = 10.0
WARN, DERATE, NO_CHARGE, NO_DISCHARGE, BYPASS, ISOLATE, OPEN = Reaction
_AFTER_COOLING = Clearing(30.0, strikes=3)
_TRY_SOON, _TRY_LATER = Clearing(5.0, backs_off=True), Clearing(30.0, backs_off=True)


def fault_table(pack: Pack) -> list[Rule]:
    """Times are as typed: the engine applies the slowdown."""
    return [
        *_cell_rules(pack),
        *_wrong_way_rules(pack),
        *_runaway_rules(pack),
        *_current_rules(pack),
        *_sensing_rules(pack),
        *_node_rules(),
        *_string_rules(pack),
        *_safeguard_rules(pack),
        *_load_rules(),
    ]


def _cell_rules(pack: Pack) -> list[Rule]:
    alert, trip, timing = pack.limits.alert, pack.limits.trip, pack.timing

    def levels(
        name: str, signal: Signal, key: str, first: Reaction, advice: str, clearing: Clearing = THREE_STRIKES
    ) -> list[Rule]:
        """An alert and an error on the same signal. The error's cause is gone once it is back inside the alert."""
        sign, alert_at = (-1 if "_min_" in key else 1), getattr(alert, key)
        debounce_s, hysteresis = (
            (timing.voltage_debounce_s, 0.01) if key[-1] == "v" else (timing.temperature_debounce_s, 1)
        )
        warn_at = Threshold(alert_at, alert_at - sign * hysteresis, sign)
        trip_at = Threshold(getattr(trip, key), alert_at, sign)
        # A cell that has left its thermistor's range has not cooled.
        stands_while = Module.STILL_HOT if signal is Module.HOTTEST_C else None
        return [
            Rule(name, signal, warn_at, max(debounce_s, 1.0), first, SOON, advice, stands_while),
            Rule(
                name,
                signal,
                trip_at,
                debounce_s,
                BYPASS,
                clearing,
                advice,
                stands_while,
                debounce_again_s=0.06 if clearing.backs_off else None,
            ),
        ]

    worn_out = Threshold(END_OF_LIFE, END_OF_LIFE + 0.02, sign=-1)
    return [
        *levels("cell_overvoltage", Module.HIGHEST_V, "cell_max_v", NO_CHARGE, "Check that the charger follows the limits."),
        *levels("cell_undervoltage", Module.LOWEST_V, "cell_min_v", NO_DISCHARGE, "Charge the pack; test the cell if it recurs."),
        *levels("cell_overtemperature", Module.HOTTEST_C, "temperature_max_c", WARN, "Check the cooling and the cell's joints."),
        *levels("cell_undertemperature", Module.COLDEST_C, "temperature_min_c", WARN, "Warm the pack."),
        *levels("charge_overtemperature", Module.HOTTEST_CHARGING_C, "charge_temperature_max_c", WARN, "Stop charging until it cools. If the pack stays open, reset.", _TRY_SOON),
        *levels("charge_undertemperature", Module.COLDEST_CHARGING_C, "charge_temperature_min_c", WARN, "Switch the charger off until the pack is warm. If the pack stays open, reset.", _TRY_SOON),
        Rule("internal_short", Module.SAGS_AND_WARMS, HOLDS, 2, BYPASS, LATCHED, "The cell may catch fire. Move the module to a safe place."),
        Rule("cell_self_discharge", Module.SELF_DISCHARGE, HOLDS, 60, WARN, WHEN_STEADY, "The cell may have a soft short. Have the module examined."),
        Rule("cell_imbalance", Module.SPREAD_V, Threshold(0.4, 0.3), 60, WARN, WHEN_STEADY, "Let the pack balance; test the cells if it stays."),
        Rule("cell_end_of_life", Module.LEAST_HEALTH, worn_out, 60, WARN, WHEN_STEADY, "Plan to replace the module."),
    ]  # fmt: skip


def _wrong_way_rules(pack: Pack) -> list[Rule]:
    debounce_s, spent = pack.timing.voltage_debounce_s, Module.VOLTAGE_BUDGET_SPENT
    load_lag_s = pack.inverter.lag_s + 5
    # A steady current is left to the voltage error, which comes sooner.
    one_step, after_the_error_s = Threshold(1, 0.5), debounce_s + 0.1
    again = "The pack tries again by itself, and at once after a reset."
    drains, charges = f"Switch the load off and charge the pack. {again}", f"Switch the charger off. {again}"
    return [
        Rule("drained_while_empty", Module.DRAINED_UNDER_ALERT, HOLDS, load_lag_s, BYPASS, _TRY_LATER, drains),
        Rule("drained_while_empty", Module.OVERDISCHARGE_STEPS, one_step, after_the_error_s, BYPASS, _TRY_LATER, drains, spent),
        Rule("charged_while_full", Module.CHARGED_OVER_ALERT, HOLDS, load_lag_s, BYPASS, _TRY_LATER, charges),
        Rule("charged_while_full", Module.OVERCHARGE_STEPS, one_step, after_the_error_s, BYPASS, _TRY_LATER, charges, spent),
        Rule("recovering_from_empty", String.CHARGE_ONLY, HOLDS, 0, NO_DISCHARGE, AT_ONCE, "Charge the pack."),
        Rule("recovering_from_full", String.DISCHARGE_ONLY, HOLDS, 0, NO_CHARGE, AT_ONCE, "Discharge the pack."),
        Rule("recovery_failed", Module.DRIVEN_FURTHER_OUT, HOLDS, debounce_s, BYPASS, _TRY_LATER, "The load drove current the forbidden way. Switch it off, then reset.", spent),
    ]  # fmt: skip


def _runaway_rules(pack: Pack) -> list[Rule]:
    limits, fire = pack.limits, "Keep away, and treat it as a fire."
    too_hot = Threshold(limits.runaway_level_c - limits.accuracy.temperature_c, limits.alert.temperature_max_c)
    return [
        Rule("thermal_runaway", Module.HOTTEST_C, too_hot, pack.timing.temperature_debounce_s, OPEN, LATCHED, fire, Module.STILL_HOT),
        Rule("thermal_runaway", Module.OVERHEATING_K_PER_S, Threshold(1, 0.1), 8, OPEN, LATCHED, fire, Module.STILL_HOT),
        Rule("thermal_runaway", Module.SENSOR_LOST_TO_HEAT, HOLDS, 0, OPEN, LATCHED, fire, Module.STILL_HOT),
    ]  # fmt: skip


def _current_rules(pack: Pack) -> list[Rule]:
    limits, rules = pack.limits, []
    advice = "Check that the load follows the limits, and look for a short circuit."
    for way, signal in (("charge", String.CHARGE_A), ("discharge", String.DISCHARGE_A)):
        rated_a, alert_a, trip_a = (getattr(level, f"{way}_a") for level in (limits, limits.alert, limits.trip))
        over_alert, over_error = Threshold(alert_a, (rated_a + alert_a) / 2), Threshold(trip_a, alert_a)
        rules += [
            Rule(f"{way}_overcurrent", signal, over_alert, 0.5, WARN, SOON, advice),
            Rule(f"{way}_overcurrent", signal, over_error, pack.timing.current_debounce_s, ISOLATE, LATCHED, advice),
            Rule(f"{way}_pulse_too_long", signal, over_alert, limits.pulse_s, ISOLATE, LATCHED, advice),
        ]
    return [
        *rules,
        Rule("i2t_overcurrent", String.PULSE_HEAT, Threshold(0.5, 0.1), 0, DERATE, WHEN_STEADY, advice),
        Rule("i2t_overcurrent", String.PULSE_HEAT, Threshold(1, 0.1), 0, ISOLATE, _AFTER_COOLING, advice),
        Rule("sensor_overcurrent", String.OVERCURRENT_FLAG, HOLDS, pack.timing.current_debounce_s, ISOLATE, LATCHED, "The shunt's own threshold was passed. " + advice),
        Rule("short_circuit", String.BEYOND_BREAKING, HOLDS, 0, ISOLATE, LATCHED, "Find the short. Check the fuse and the contactors."),
    ]  # fmt: skip


def _sensing_rules(pack: Pack) -> list[Rule]:
    check_shunt = "Check the shunt's supply, CAN wiring, ids and byte order."
    check_thermistor = "Check this cell's thermistor and its wires."
    recalibrate = "The current sensor is off zero. Check its wiring, and calibrate it."
    drift_a = max(5 * pack.limits.accuracy.current_a, 5 * pack.idle_a)
    # With more than this, a current that reads as allowed may be over the error level.
    blind_a = max(2 * drift_a, pack.limits.error.charge_a - pack.limits.alert.charge_a)
    drifted = Threshold(drift_a, drift_a / 2)
    return [
        Rule("reading_missing", Module.READING_MISSING, HOLDS, 0, BYPASS, THREE_STRIKES, "Check the cell monitor and its wires."),
        Rule("reading_frozen", Module.READING_FROZEN, HOLDS, 1.1, BYPASS, THREE_STRIKES, "Check the cell monitor."),
        Rule("monitor_failed", Module.MONITOR_FAILED, HOLDS, 0, BYPASS, THREE_STRIKES, "The cell monitor fails its self-test. Replace the board."),
        Rule("sense_wire_open", Module.TAP_BROKEN, HOLDS, 0.15, BYPASS, LATCHED, "Check this cell's sense wires."),
        Rule("thermistor_open", Module.THERMISTOR_OPEN, HOLDS, 0, BYPASS, THREE_STRIKES, check_thermistor),
        Rule("thermistor_shorted", Module.THERMISTOR_SHORTED, HOLDS, 0, BYPASS, THREE_STRIKES, check_thermistor),
        Rule("string_voltage_mismatch", String.LINK_DISAGREES, HOLDS, 1.6, ISOLATE, THREE_STRIKES, "Check the fuse, the service disconnect and the shunt's U1 wire."),
        Rule("sensor_missing", String.SHUNT_NEVER_HEARD, HOLDS, DISCOVERY_S, WARN, AT_ONCE, check_shunt),
        Rule("sensor_silent", String.SHUNT_SILENT, HOLDS, 0, ISOLATE, WHEN_STEADY, check_shunt),
        Rule("sensor_stuck", String.CURRENT_STUCK, HOLDS, 0, ISOLATE, LATCHED, "The cells saw a current that the sensor did not. Check the sensor."),
        Rule("sensor_reversed", String.CURRENT_REVERSED, HOLDS, 0, ISOLATE, LATCHED, "The current has the wrong sign. Check shunt.positive."),
        Rule("sensor_drift", String.UNEXPLAINED_CHARGE, Threshold(0.1, 0.03), 0, DERATE, WHEN_STEADY, recalibrate),
        Rule("sensor_offset", String.OFFSET_WHILE_OPEN_A, drifted, 0.1, DERATE, AT_ONCE, recalibrate),
        Rule("sensor_offset", String.OFFSET_WHILE_OPEN_A, Threshold(blind_a, drift_a), 0.1, ISOLATE, WHEN_STEADY, recalibrate),
    ]  # fmt: skip


def _node_rules() -> list[Rule]:
    check_node, same_file = (
        "Check the node's process, supply and CAN wiring.",
        "Give node and master the same pack file.",
    )
    check_switch = "Check the module's transistors and gate driver."
    return [
        Rule("node_missing", Module.NEVER_HEARD, HOLDS, DISCOVERY_S, WARN, AT_ONCE, check_node),
        Rule("node_silent", Module.SILENT_IN_PATH, HOLDS, 0, ISOLATE, WHEN_STEADY, check_node),
        Rule("node_silent", Module.SILENT_BYPASSED, HOLDS, 0, WARN, SOON, check_node),
        Rule("node_deaf", Module.NODE_DEAF, HOLDS, 2, WARN, SOON, "The node does not hear the master. Check its CAN transceiver."),
        Rule("node_babbling", Module.FRAMES_OVER_NORMAL, Threshold(4, 2), 1, BYPASS, THREE_STRIKES, "The node floods the bus. Restart it."),
        Rule("node_restarted", Module.JUST_RESTARTED, HOLDS, 0, WARN, SOON, check_node),
        Rule("node_rebooting", Module.RECENT_RESTARTS, Threshold(2.5, 2.5), 0, BYPASS, WHEN_STEADY, check_node),
        Rule("node_tripped", Module.NODE_TRIPPED, HOLDS, 0, BYPASS, WHEN_STEADY, "See the module's other faults; the node lets it back once its cells are inside their alert levels."),
        Rule("node_mismatch", Module.NODE_DISAGREES, HOLDS, 0, ISOLATE, SOON, same_file),
        Rule("node_mismatch", Module.BYPASSED_NODE_DISAGREES, HOLDS, 0, BYPASS, SOON, same_file),
        Rule("node_duplicate", Module.NODE_DOUBLED, HOLDS, 0, ISOLATE, WHEN_STEADY, "Two nodes use this id. Give each its own."),
        Rule("switch_failed", Module.SWITCH_FAILED, HOLDS, 0, ISOLATE, LATCHED, check_switch),
        Rule("switch_not_following", Module.SWITCH_LAGGING, HOLDS, 0.7, ISOLATE, THREE_STRIKES, check_switch),
        Rule("bleed_switch_stuck", Module.BLEED_STUCK, HOLDS, 0, WARN, SOON, "If it is stuck on, it will empty the cell. Unplug the board and replace it."),
    ]  # fmt: skip


def _string_rules(pack: Pack) -> list[Rule]:
    retry = Clearing(pack.precharge.cooldown_s, strikes=pack.precharge.attempts)
    check_coils = "Check the coil supply, the watchdog relay and the auxiliary contacts."
    replace = "The terminals may be live. Isolate the pack and replace the contactor."
    return [
        Rule("too_few_modules", String.TOO_FEW_SECTIONS, HOLDS, 0, ISOLATE, AT_ONCE, "Mend or replace the unfit module, which the string cannot do without."),
        Rule("too_few_modules", String.SHORT_OF_SECTIONS, HOLDS, 0.44, ISOLATE, Clearing(0.0, strikes=3), "Check that the load follows the limits: it drew current from a string that was still too short."),
        Rule("string_cannot_join", String.CANNOT_JOIN, HOLDS, 10, WARN, SOON, "It joins once its voltage matches the other strings'."),
        Rule("contactor_welded", String.CONTACT_STUCK_CLOSED, HOLDS, pack.contactors.travel_s, ISOLATE, LATCHED, replace),
        Rule("contactor_welded", String.LINK_ROSE_EARLY, HOLDS, 0, ISOLATE, LATCHED, replace),
        Rule("precharge_timeout", String.PRECHARGE_TIMED_OUT, HOLDS, 0, ISOLATE, retry, "Check the resistor, and the load for a short circuit."),
        Rule("precharge_loaded", String.PRECHARGE_STALLED, HOLDS, 0, ISOLATE, Clearing(pack.precharge.cooldown_s, backs_off=True), "The load draws current during precharge. Switch it off until the pack has connected, or fit a smaller resistor."),
        Rule("precharge_cooling", String.RESISTOR_STILL_HOT, HOLDS, 0, WARN, AT_ONCE, "A failing precharge was cut short. Check the load for a short circuit."),
        Rule("contactor_cycling", String.CLOSED_TOO_OFTEN, HOLDS, 0, WARN, AT_ONCE, "Find what keeps opening the string. It closes again within minutes, and at once after a reset."),
        Rule("link_held_high", String.LINK_HELD_HIGH, HOLDS, 0, ISOLATE, SOON, "A charger holds the load's voltage above the pack's. Switch it off until the pack has connected."),
        Rule("precharge_shorted", String.PRECHARGE_INRUSH, HOLDS, 0, ISOLATE, LATCHED, "More flowed than the resistor allows. Replace it, and check the contactor."),
        Rule("contactor_not_closing", String.CONTACTOR_DID_NOT_CLOSE, HOLDS, 0, ISOLATE, retry, check_coils),
        Rule("contactor_dropped", String.CONTACTOR_DROPPED, HOLDS, 0, ISOLATE, THREE_STRIKES, check_coils),
        Rule("contactor_feedback_missing", String.FEEDBACK_MISSING, HOLDS, 0, ISOLATE, WHEN_STEADY, check_coils),
    ]  # fmt: skip


def _safeguard_rules(pack: Pack) -> list[Rule]:
    insulation, supply, bounce_s = pack.insulation, pack.supply, 0.04
    leaky = Threshold(insulation.alert_ohm_per_v, 1.2 * insulation.alert_ohm_per_v, -1)
    unsafe = Threshold(insulation.error_ohm_per_v, insulation.alert_ohm_per_v, -1)
    live_case, check_supply = (
        "The case may be live. Look for moisture and damaged cables.",
        "Check the auxiliary supply.",
    )
    return [
        Rule("emergency_stop", String.STOP_PRESSED, HOLDS, bounce_s, OPEN, LATCHED, "Release the button, then reset."),
        Rule("interlock_open", String.INTERLOCK_OPEN, HOLDS, bounce_s, OPEN, LATCHED, "Close every cover and connector, then reset."),
        Rule("service_disconnect_open", String.DISCONNECT_OPEN, HOLDS, bounce_s, OPEN, LATCHED, "Refit the service disconnect, then reset."),
        Rule("insulation_low", String.INSULATION_OHM_PER_V, leaky, 2, WARN, WHEN_STEADY, live_case),
        Rule("insulation_low", String.INSULATION_OHM_PER_V, unsafe, 2, OPEN, LATCHED, live_case),
        Rule("insulation_low", String.INSULATION_ALARM, HOLDS, bounce_s, OPEN, LATCHED, live_case),
        Rule("supply_undervoltage", String.SUPPLY_V, Threshold(supply.alert_min_v, 1.02 * supply.alert_min_v, -1), 1, WARN, SOON, check_supply),
        Rule("supply_undervoltage", String.SUPPLY_V, Threshold(supply.error_min_v, supply.alert_min_v, -1), 0.2, OPEN, THREE_STRIKES, check_supply),
        Rule("supply_overvoltage", String.SUPPLY_V, Threshold(supply.error_max_v, 0.98 * supply.error_max_v), 0.2, OPEN, THREE_STRIKES, check_supply),
        Rule("second_master", String.OTHER_MASTER, HOLDS, 0, OPEN, WHEN_STEADY, "Another master commands the nodes on this bus. Stop one."),
        Rule("loop_overrun", String.LOOP_OVERRAN, HOLDS, 0, OPEN, WHEN_STEADY, "The master was held up. Check what else loads its board."),
    ]  # fmt: skip


def _load_rules() -> list[Rule]:
    ignores = "Check inverter.protocol, and that the inverter is set to follow a BMS."
    silent, retry = "Check the inverter and its CAN cable.", Clearing(60.0, strikes=3)
    return [
        Rule("inverter_ignores_limit", String.LIMIT_IGNORED, HOLDS, 3, WARN, SOON, ignores),
        Rule("inverter_ignores_limit", String.LIMIT_IGNORED, HOLDS, 10, DERATE, WHEN_STEADY, ignores),
        Rule("inverter_ignores_limit", String.LIMIT_IGNORED, HOLDS, 30, OPEN, retry, ignores),
        Rule("inverter_silent", String.LOAD_SILENT, HOLDS, 0, WARN, AT_ONCE, silent),
        Rule("inverter_silent", String.LOAD_SILENT, HOLDS, 5, DERATE, SOON, silent),
        Rule("inverter_silent", String.SILENT_LOAD_DRAWS, HOLDS, 25, OPEN, retry, silent),
    ]  # fmt: skip
