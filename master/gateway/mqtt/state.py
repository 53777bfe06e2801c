"""What is published of the master's status. Without a fresh one the keys stay, and every value is None."""

from collections.abc import Callable
from typing import Any

from master.gateway.source import Json
from master.gateway.status import is_connected, known_values, pack_voltage_v, smart_boards

# Home Assistant refuses a longer state.
_MAX_STATE_LENGTH = 255


def _extreme(pick: Callable[..., Any], key: str) -> Callable[[Json], Any]:
    return lambda status: pick(known_values(status, key), default=None)


def _link_v(status: Json) -> float | None:
    """All strings measure the same link, but one that is open may be cut off from it."""
    return next((string["link_v"] for string in status["strings"] if string["link_v"] is not None), None)


def _power_w(status: Json) -> float | None:
    pairs = [(string["voltage_v"], string["current_a"]) for string in status["strings"]]
    return None if any(None in pair for pair in pairs) else round(sum(volts * amps for volts, amps in pairs), 1)


def _leading_cause(status: Json) -> str:
    """The gravest cause, its place and its advice, as one line for people."""
    if not status["causes"]:
        return "no fault"
    cause, *others = status["causes"]
    heading = cause["name"].replace("_", " ").capitalize()
    if cause["module"]:
        heading += f", module {cause['module']}"
    elif len(status["strings"]) > 1:
        heading += f", string {cause['string']}"
    for key in ("cell", "probe"):
        if cause.get(key):
            heading += f" {key} {cause[key]}"
    message = f"{heading}: {cause['advice']}"
    more = f" (+{len(others)} more)" if others else ""
    return message[: _MAX_STATE_LENGTH - len(more)] + more


def _health_verdict(status: Json) -> str | None:
    health = status["health"]
    advice = f" {health['advice']}" if health["findings"] else ""
    return f"{health['verdict']}{advice}"[:_MAX_STATE_LENGTH] if health["verdict"] else None


def _needs_attention(status: Json) -> bool | None:
    """Unknown until there is data enough for a verdict."""
    return {"act": True, "balance": False, "good": False}.get(status["health"]["level"])


_PACK: dict[str, Callable[[Json], Any]] = {
    "connected": is_connected,
    "connect_wanted": lambda status: status["connect_wanted"],
    "soc": lambda status: status["soc"],
    "soh": lambda status: status["health"]["soh"],
    "health_problem": _needs_attention,
    "health_verdict": _health_verdict,
    "health_findings": lambda status: status["health"]["findings"],
    "available_wh": lambda status: status["available_wh"],
    "link_v": _link_v,
    "voltage_v": pack_voltage_v,
    "current_a": lambda status: status["current_a"],
    "power_w": _power_w,
    "cell_min_v": _extreme(min, "cells_v"),
    "cell_max_v": _extreme(max, "cells_v"),
    "cell_min_c": _extreme(min, "probes_c"),
    "cell_max_c": _extreme(max, "probes_c"),
    "charge_limit_a": lambda status: status["limits"]["charge_a"],
    "charge_limit_v": lambda status: status["limits"]["charge_v"],
    "charge_limit_cause": lambda status: status["limits"]["charge_cause"],
    "discharge_limit_a": lambda status: status["limits"]["discharge_a"],
    "discharge_limit_cause": lambda status: status["limits"]["discharge_cause"],
    "charge_stage": lambda status: status["limits"]["charge_stage"],
    "modules_silent": lambda status: sum(not module["heard"] for module in status["modules"]),
    "modules_bypassed": lambda status: sum(module["switch"] == "bypassed" for module in status["modules"]),
    "probes_aside": lambda status: sum(module["probe_aside"] is not None for module in status["modules"]),
    "problem": lambda status: bool(status["faults"]),
    "faults": lambda status: status["faults"],
    "causes": lambda status: status["causes"],
    "leading_cause": _leading_cause,
    "strings": lambda status: status["strings"],
    "last_event_id": lambda status: status["last_event_id"],
}


def pack_state(status: Json | None) -> Json:
    return {key: read(status) if status else None for key, read in _PACK.items()}


def module_state(module: Json, fresh: bool) -> Json:
    if fresh:
        return module
    rows = [key for key, value in module.items() if key.startswith(("cells_", "probes_")) and isinstance(value, list)]
    unknown = dict.fromkeys(module) | {key: [None] * len(module[key]) for key in rows}
    return unknown | {"module": module["module"], "string": module["string"]}


def description(status: Json | None) -> Json:
    """What changes only with the pack file. It is empty until the master has been heard."""
    if not status:
        return {}
    boards = smart_boards(status)
    return {
        "name": status["pack"],
        "strings": len(status["strings"]),
        "modules": len(status["modules"]),
        "cells_per_module": _counts(status, "cells_v"),
        "probes_per_module": _counts(status, "probes_c"),
        "can_bypass": status["can_bypass"],
        "watch_only": status["watch_only"],
        "contactors_are_assumed": status["contactors_are_assumed"],
        "smart_bms": bool(boards),
        "switch_mosfets": bool(boards) and all(board["switch_mosfets"] for board in boards),
    }


def _counts(status: Json, key: str) -> int | list[int]:
    """As in the pack file: one number if all modules are alike, or else one for each."""
    counts = [len(module[key]) for module in status["modules"]]
    return counts[0] if len(set(counts)) == 1 else counts
