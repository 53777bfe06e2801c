"""A random scenario for each seed, as the tables of a scenario file.

Seeds take turns through every pair of a stage and a kind of fault: the scenario is built to reach that stage, and the
fault waits for it. Further loads, faults and commands come at any time. It leaves out only what no software could
survive, which `is_survivable` lists.
"""

import math
import random
import typing

from battery.config.pack import Pack
from battery.config.sampling import OWN_PROBES_S
from battery.config.timing import Clock
from sim.campaign.draws import SLOWDOWN, draw_command, draw_fault, draw_load, draw_runaway
from sim.campaign.packs import Table, draw_pack, draw_protocol
from sim.fault_kinds import KINDS, Stage
from sim.network.noise import NOISE_KINDS

__all__ = ["PAIRS", "STAGES", "Table", "generate", "is_survivable"]

STAGES: tuple[Stage, ...] = typing.get_args(Stage)
PAIRS = [(stage, kind) for stage in STAGES for kind in KINDS]
# Some seeds aim at no pair, and have only their loads to go wrong.
_AIMS: list[tuple[Stage, str] | None] = [*PAIRS, *[None] * (len(PAIRS) // 5)]
random.Random(0).shuffle(_AIMS)

_OFTEN = {"cell_voltage": 10, "cell_temperature": 12, "node_silent": 4, "node_restart": 4, "master_restart": 8}
_WEIGHTS = {kind: 2 if kind in NOISE_KINDS else _OFTEN.get(kind, 1) for kind in KINDS}
_RUNAWAY_C = 90.0
_LYING_SENSORS = {"sensor_stuck", "sensor_reversed", "sensor_offset"}


def generate(seed: int) -> Table:
    choose = random.Random(seed)
    while not is_survivable(scenario := _scenario(choose, _AIMS[seed % len(_AIMS)])):
        pass
    overrides = scenario["set"] | ({} if scenario["reconfiguration"] else {"reconfiguration.enabled": False})
    protocol = draw_protocol(choose, scenario["pack"], overrides)
    return scenario | {"seed": seed, "set": scenario["set"] | protocol}


def is_survivable(scenario: Table) -> bool:
    """Not where one failure hides another from every sensor, or leaves no contact that could open."""
    kinds = [fault["kind"] for fault in scenario["fault"]]
    overloads = "load_short" in kinds or not all(load.get("obey_limits", True) for load in scenario["load"])
    welds = kinds.count("contactor_welded") + kinds.count("contactor_bridged")

    closes_by_itself = any(fault["kind"] == "contactor_dead" and "until_s" in fault for fault in scenario["fault"])

    def is_a_flash(fault: Table) -> bool:
        """Of heat, which is over before the probes are next read."""
        lasts_s = fault.get("until_s", math.inf) - fault["at_s"]
        is_brief = lasts_s < OWN_PROBES_S * scenario["set"].get("timing.slowdown", 1)
        return bool(fault["kind"] == "cell_temperature" and fault["value"] > _RUNAWAY_C and is_brief)

    def modules(*kinds: str) -> set[int]:
        return {fault["module"] for fault in scenario["fault"] if fault["kind"] in kinds}

    return not (
        welds > (0 if scenario["set"].get("contactors.negative") is False else 1)
        or (welds and "load_short" in kinds)
        or any(map(is_a_flash, scenario["fault"]))
        or (closes_by_itself and scenario["set"].get("contactors.auxiliary_contacts") is False)
        or (overloads and _LYING_SENSORS & set(kinds))
        or modules("reading_frozen", "sense_wire_open", "bleed_stuck_on") & modules("cell_voltage", "internal_short")
    )


def _scenario(choose: random.Random, aim: tuple[Stage, str] | None) -> Table:
    aimed_at = aim[0] if aim else "serving"
    variant, pack = draw_pack(choose, aimed_at in ("move", "bypassed", "swap"), aimed_at not in ("starting", "serving"))
    is_slow = variant.longest_s >= 70 and choose.random() < (0.06 if aim else 0.5)
    clock = Clock(SLOWDOWN if is_slow else 1)
    duration_s = choose.choice([3600, 7200, 10_800]) if is_slow else round(variant.longest_s * choose.uniform(0.5, 1))

    def times_s(*counts: int) -> list[float]:
        """Mostly in the first half, which leaves time to see the pack come back."""
        return sorted(duration_s * choose.random() ** 2 for _ in range(choose.choice(counts)))

    kinds = choose.choices(list(_WEIGHTS), list(_WEIGHTS.values()), k=4)
    has_sides = pack.has_negative_contactor and not pack.smart_bms
    overrides = variant.overrides | ({"shunt.side": choose.choice(["cells", "load"])} if has_sides else {})
    scenario: Table = {
        "pack": variant.preset,
        "duration_s": duration_s,
        "reconfiguration": aim is not None or "reconfiguration.max_v" in overrides or choose.random() < 0.8,
        "set": overrides | ({"timing.slowdown": SLOWDOWN} if is_slow else {}),
        "initial": _initial(choose, pack, at_an_end=aim is None or is_slow),
        "load": [draw_load(choose, pack, at_s, is_slow) for at_s in [0.0, *times_s(0, 1, 2, 3)]],
        "fault": [
            draw_fault(choose, pack, kind, at_s, clock)
            for kind, at_s in zip(kinds, times_s(0, 0, 1, 1, 2, 4) if aim else [], strict=False)
        ],
        "command": [draw_command(choose, pack, at_s) for at_s in times_s(0, 0, 0, 1, 2, 3)],
    }
    if aim:
        stage, kind = aim
        _lead_to(stage, choose, pack, scenario, clock)
        delay_s = clock.real_s(choose.uniform(0, 6 if stage in ("serving", "bypassed", "swap", "recovery") else 0.3))
        is_brief = stage in ("starting", "move", "stopping", "retry")
        fault = draw_fault(choose, pack, kind, 0.0 if is_brief and choose.random() < 0.8 else delay_s, clock)
        scenario["fault"].append(fault | {"when": stage})
        if choose.random() < (0.7 if "simulation.monitor" in overrides else 0.04):
            scenario["fault"].append(draw_runaway(choose, pack, fault["at_s"], clock) | {"when": stage})
    return scenario


def _initial(choose: random.Random, pack: Pack, at_an_end: bool) -> Table:
    socs = [choose.uniform(0.3, 0.85), choose.uniform(0, 0.04), choose.uniform(0.04, 0.12), choose.uniform(0.97, 1)]
    soc = choose.choices(socs, [2, 2, 1, 2] if at_an_end else [12, 1, 1, 2])[0]
    spread = 0.25 if pack.reconfiguration.rotate and 0.3 < soc < 0.9 and choose.random() < 0.3 else 0.01
    full_v = pack.full_v
    return {
        "soc": [round(max(0.0, soc - choose.uniform(0, spread)), 3) for _ in range(pack.layout.modules)],
        "ambient_c": choose.choice([-5, -5, 15, 25, 25, 25, 25, 35, 43, 52]),
        "link_v": choose.choice([0, 0, 0, round(full_v * choose.uniform(0.1, 1), 1)]),
    }


def _lead_to(stage: Stage, choose: random.Random, pack: Pack, scenario: Table, clock: Clock) -> None:
    """Adds what brings the pack to that stage."""
    at_s = round(clock.real_s(choose.uniform(0.5, 3)), 2)
    once_serving = {"when": "serving", "at_s": at_s}
    if stage == "stopping":
        scenario["command"] += [
            once_serving | {"action": "disconnect"},
            {"when": "stopping", "at_s": round(clock.real_s(choose.uniform(0.1, 8)), 2), "action": "connect"},
        ]
    elif stage in ("move", "bypassed", "swap"):
        command = draw_command(choose, pack, at_s, "swap" if stage == "swap" else "bypass") | once_serving
        scenario["command"].append(command)
        if stage == "swap" and choose.random() < 0.6:
            replaced = draw_fault(choose, pack, "module_replaced", clock.real_s(choose.uniform(3, 6)), clock)
            scenario["fault"].append(replaced | {"module": command["module"], "when": "swap"})
        if stage == "bypassed" and pack.layout.strings > 1:
            scenario["initial"]["ambient_c"] = 25
    elif stage == "recovery":
        is_empty, error = choose.random() < 0.6, pack.limits.error
        scenario["initial"]["soc"] = [0.04 if is_empty else 0.995]
        value = round(error.cell_min_v - 0.05 if is_empty else error.cell_max_v + 0.02, 3)
        modules = range(0, pack.layout.modules_per_string, pack.layout.modules_per_section)
        scenario["fault"] += [
            {"kind": "cell_voltage", "at_s": 0, "module": module + 1, "cell": 1, "value": value}
            for module in modules[: pack.layout.sections - pack.min_sections + 1]
        ]
    elif stage in ("tripped", "retry"):
        kind = choose.choice(["sensor_silent", "feedback_lost"])
        scenario["fault"].append(once_serving | {"kind": kind, "until_s": round(clock.after(at_s, 1), 2)})
