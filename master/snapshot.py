"""The master's state as plain data, for `bms status`. Unknown is None, and everything counts from 1."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from battery.arrays import Floats, known
from battery.config.pack import Pack
from dbc.records import BoardAlarm, switch_name
from master.core import Master
from master.estimation.state_of_power import HORIZONS_S
from master.faults.causes import Cause, find_causes
from master.faults.engine import Fault

VERSION = 1


def snapshot(master: Master) -> dict[str, Any]:
    limits, layout = master.limits, master.pack.layout
    estimates = _estimates(master)
    causes = find_causes(master.faults.active, master.pack.clock)
    causes_first = [cause.fault for cause in causes] + [fault for cause in causes for fault in cause.folded]
    return {
        "version": VERSION,
        "pack": master.pack.name,
        "time_s": round(master.now_s, 3),
        "watch_only": master.watch_only,
        "can_bypass": master.pack.can_bypass,
        "has_negative_contactor": master.pack.has_negative_contactor and not master.pack.smart_bms,
        "contactors_are_assumed": not master.pack.has_auxiliary_contacts,
        "modules_per_section": layout.modules_per_section,
        "alert_levels": master.pack.limits.alert.model_dump(),
        "connect_wanted": master.connect_wanted,
        "held_open": master.held_open,
        "connected": master.connected,
        "soc": known(master.tracker.gauge.soc),
        **_capability(master),
        "health": _health(master),
        "voltage_v": known(master.voltage_v, 2),
        "current_a": known(master.current_a, 3),
        "cycles": known(master.tracker.estimator.life.cycles.max(), 1),
        "charged_wh": known(master.tracker.meter.charged_wh, 1),
        "discharged_wh": known(master.tracker.meter.discharged_wh, 1),
        "ratings": _ratings(master.pack),
        "limits": {
            "charge_a": known(limits.charge.current_a, 1),
            "charge_cause": limits.charge.cause,
            "discharge_a": known(limits.discharge.current_a, 1),
            "discharge_cause": limits.discharge.cause,
            "charge_v": known(limits.charge_v, 1),
            "charge_stage": limits.charger.stage.value,
        },
        "inverter": {
            "protocol": master.pack.inverter.protocol,
            "heard_age_s": known(master.now_s - master.inverter.heard_s, 1),
            "permits_connection": master.inverter.permits_connection,
        },
        "strings": [_string(master, string, soc) for string, soc in enumerate(master.tracker.gauge.string_socs())],
        "modules": [_module(master, module, estimates) for module in range(layout.modules)],
        "faults": [_fault(fault) for fault in causes_first],
        "causes": [_cause(cause) for cause in causes],
    }


def brief_readings(master: Master) -> dict[str, Any]:
    """What is kept around an event."""
    readings = master.readings
    return {
        "time_s": round(master.now_s, 3),
        "current_a": [known(current_a, 2) for current_a in readings.current_a],
        "link_v": known(readings.link_v[0], 1),
        "cell_min_v": known(np.fmin.reduce(readings.cells_v, axis=None)),
        "cell_max_v": known(np.fmax.reduce(readings.cells_v, axis=None)),
        "cell_min_c": known(np.fmin.reduce(readings.probes_c, axis=None), 1),
        "cell_max_c": known(np.fmax.reduce(readings.probes_c, axis=None), 1),
    }


def described_faults(master: Master) -> list[dict[str, Any]]:
    """The fault table with this pack's thresholds, an entry for each level."""
    keys = ("name", "label", "detection", "debounce_s", "reaction", "severity", "advice", "inverter_alarm")
    return [{key: getattr(rule, key) for key in keys} for rule in master.faults.rules]


def frame_health(master: Master) -> dict[str, dict[str, int]]:
    return {name: asdict(health) for name, health in master.readings.inbox.health.items() if "Command" not in name}


def _ratings(pack: Pack) -> dict[str, Any]:
    return {
        "capacity_ah": known(sum(pack.string_capacities_ah), 2),
        "energy_wh": known(pack.rated_wh, 0),
        "charge_w": known(pack.layout.strings * pack.limits.charge_a * pack.nominal_v, 0),
        "discharge_w": known(pack.layout.strings * pack.limits.discharge_a * pack.nominal_v, 0),
        "min_v": known(pack.lowest_v, 1),
        "max_v": known(pack.highest_v, 1),
    }


def _estimates(master: Master) -> dict[str, tuple[Floats, int]]:
    """Per cell, each with its decimal places."""
    estimator, shape = master.tracker.estimator, master.pack.layout.shape
    values = {
        "cells_soc": (estimator.soc, 4),
        "cells_soc_std": (estimator.soc_std, 4),
        "cells_soh": (estimator.health, 4),
        "cells_capacity_ah": (estimator.capacity_ah, 3),
        "cells_capacity_std_ah": (estimator.capacity_std_ah, 3),
        "cells_resistance_ohm": (estimator.resistance_ohm, 6),
    }
    return {
        key: (np.where(estimator.started, row, np.nan).reshape(shape), digits) for key, (row, digits) in values.items()
    }


def _capability(master: Master) -> dict[str, Any]:
    tracker = master.tracker
    tracker.align()
    power = {
        f"{way}_{horizon_s:g}s_w": known(tracker.state_of_power.power_w(horizon_s, sign, master.sections.bypassed), 0)
        for way, sign in (("charge", 1), ("discharge", -1))
        for horizon_s in HORIZONS_S
    }
    return {
        "available_wh": known(tracker.gauge.available_wh(), 0),
        "power": power,
        "full_charge_wanted": tracker.gauge.wants_full_charge or master.limits.charger.wants_full_charge,
    }


def health_in_full(master: Master) -> dict[str, Any]:
    """A finding's `since_s` is on the same clock as `time_s`."""
    health = master.tracker.health
    return health.assessed | {
        "time_s": round(master.now_s + health.shift_s, 3),
        "curve_adapted": health.adapted_v is not None,
    }


def _health(master: Master) -> dict[str, Any]:
    estimator, cells, assessed = master.tracker.estimator, master.pack.layout.shape[1], master.tracker.health.assessed
    found = {key: assessed[key] for key in ("level", "verdict", "advice", "reviews")} | {
        "findings": [
            {"module": finding["module"], "cell": finding["cell_in_module"], "kind": finding["kind"]}
            for finding in assessed["findings"]
        ]
    }
    if not estimator.started.all():
        return {"soh": None, "weakest": None, "remaining_cycles": None, "self_discharging": []} | found

    def place(index: int) -> dict[str, int]:
        return {"module": index // cells + 1, "cell": index % cells + 1}

    smallest = (finding for finding in found["findings"] if finding["kind"] == "low_capacity")
    weakest = next(({key: finding[key] for key in ("module", "cell")} for finding in smallest), None)
    if weakest is None and (index := estimator.weakest) is not None:
        weakest = place(index)
    leaks_a = master.tracker.leaks.named_a * master.pack.layout.cell_rows.real.ravel()
    return {
        "soh": known(estimator.health.min()),
        "weakest": weakest,
        "remaining_cycles": known(np.fmin.reduce(estimator.life.remaining_cycles(estimator.health)), 0),
        "self_discharging": [
            place(index) | {"current_a": known(leaks_a[index])} for index in np.flatnonzero(leaks_a).tolist()
        ],
    } | found


def _string(master: Master, string: int, soc: float) -> dict[str, Any]:
    pack, readings, seen = master.pack, master.readings, master.feedback[string]
    # It would read 0 V, whatever the load still holds.
    is_cut_off = pack.has_negative_contactor and not (master.watch_only or (seen and seen.negative))
    link_is_known = not (pack.smart_bms or (pack.shunt.side == "cells" and is_cut_off))
    state = "unknown" if pack.smart_bms and seen is None else master.sequencers[string].state.value
    return {
        "string": string + 1,
        "state": "watched" if master.watch_only else state,
        "contactors": _contactors(master, string),
        "smart_bms": _smart_bms(master, string) if pack.smart_bms else None,
        "capacity_ah": known(pack.string_capacities_ah[string], 2),
        "soc": known(soc),
        "voltage_v": known(master.sections.string_v(string), 2),
        "link_v": known(readings.link_v[string], 2) if link_is_known else None,
        "link_age_s": known(readings.link_age_s(string), 2) if link_is_known else None,
        "current_a": known(readings.current_a[string], 3),
        "current_age_s": known(readings.current_age_s(string), 2),
    }


def _contactors(master: Master, string: int) -> dict[str, bool] | None:
    """A negative pole without a contactor is always connected."""
    if (seen := master.feedback[string]) is None or master.pack.smart_bms:
        return None
    return seen._replace(negative=seen.negative or not master.pack.has_negative_contactor)._asdict()


def _smart_bms(master: Master, string: int) -> dict[str, Any]:
    board, state = master.pack.smart_bms[string], master.readings.smart_bms[string]
    return {
        "kind": board.kind,
        "switch_mosfets": board.switch_mosfets,
        **{key: getattr(state, key, None) for key in ("charge_on", "discharge_on", "balancing")},
        "alarms": [str(alarm.name).lower() for alarm in BoardAlarm(state.alarms)] if state else None,
    }


def _module(master: Master, module: int, estimates: dict[str, tuple[Floats, int]]) -> dict[str, Any]:
    readings, layout = master.readings, master.pack.layout
    status, identity = readings.status[module], readings.identity[module]
    swap, aside, ages = master.swaps.under_way.get(module), readings.probes_aside.get(module), readings.ages(module)
    cells, probes_c = layout.cells[module], readings.probes_as_read_c[module, : layout.probes[module]].copy()
    if aside is not None:
        probes_c[aside] = math.nan
    return {
        "module": module + 1,
        "string": layout.string_of(module) + 1,
        "heard": status is not None,
        "serial": identity.serial if identity else None,
        "switch": switch_name(master.sections.states[module]),
        "held_out": layout.section_of(module)[0] in master.planner.held_out,
        "resting": layout.section_of(module)[0] in master.planner.resting,
        "swap": {"stage": swap.stage.value, "objection": swap.objection} if swap else None,
        "cells_v": _row(readings.cells_v[module, :cells], 4),
        "cells_c": _row(probes_c[layout.nearest_probes[module, :cells]], 1),
        "probes_c": _row(probes_c, 1),
        "probe_aside": None if aside is None else aside + 1,
        "cells_age_s": known(ages.cells_s, 2),
        "probes_age_s": known(ages.probes_s, 2),
        **{key: _row(values[module, :cells], digits) for key, (values, digits) in estimates.items()},
        "balancing": [cell + 1 for cell in range(cells) if status.balancing >> cell & 1] if status else None,
        "fan": status.fan if status else None,
        "heater": status.heater if status else None,
        **{name: known(value, 1) for name, value in readings.module_temperatures[module]._asdict().items()},
    }


def _fault(fault: Fault) -> dict[str, Any]:
    rule, event = fault.rule, fault.event(fault.raised_s or 0.0).as_dict()
    words = {"label": rule.label, "detection": rule.detection, "advice": rule.advice}
    return event | words | {"reaction": rule.reaction.value, "latched": fault.latched}


def _cause(cause: Cause) -> dict[str, Any]:
    """Its severity, reaction and latch speak for its consequences too."""
    gravest = cause.gravest.rule
    return _fault(cause.fault) | {
        "severity": gravest.severity.value,
        "reaction": gravest.reaction.value,
        "latched": cause.latched,
        "consequences": [_fault(fault) for fault in cause.consequences],
    }


def _row(values: Floats, digits: int) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.round(digits).tolist()]
