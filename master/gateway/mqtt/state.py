"""What is published of the master's status. Without a fresh one the keys stay, and every value is None."""

from collections.abc import Callable
from typing import Any

from master.gateway.source import Json

# Home Assistant refuses a longer state.
_MAX_STATE_LENGTH = 255


def _extreme(pick: Callable[..., Any], key: str) -> Callable[[Json], Any]:
    return lambda status: pick(
        (value for module in status["modules"] for value in module[key] if value is not None), default=None
    )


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
    if cause["cell"]:
        heading += f" cell {cause['cell']}"
    message = f"{heading}: {cause['advice']}"
    more = f" (+{len(others)} more)" if others else ""
    return message[: _MAX_STATE_LENGTH - len(more)] + more


_PACK: dict[str, Callable[[Json], Any]] = {
    "connected": lambda status: status["connected"],
    "connect_wanted": lambda status: status["connect_wanted"],
    "soc": lambda status: status["soc"],
    "soh": lambda status: status["health"]["soh"],
    "available_wh": lambda status: status["available_wh"],
    "link_v": lambda status: status["strings"][0]["link_v"],
    "current_a": lambda status: status["current_a"],
    "power_w": _power_w,
    "cell_min_v": _extreme(min, "cells_v"),
    "cell_max_v": _extreme(max, "cells_v"),
    "cell_min_c": _extreme(min, "cells_c"),
    "cell_max_c": _extreme(max, "cells_c"),
    "charge_limit_a": lambda status: status["limits"]["charge_a"],
    "charge_limit_v": lambda status: status["limits"]["charge_v"],
    "charge_limit_cause": lambda status: status["limits"]["charge_cause"],
    "discharge_limit_a": lambda status: status["limits"]["discharge_a"],
    "discharge_limit_cause": lambda status: status["limits"]["discharge_cause"],
    "charge_stage": lambda status: status["limits"]["charge_stage"],
    "modules_silent": lambda status: sum(not module["heard"] for module in status["modules"]),
    "modules_bypassed": lambda status: sum(module["switch"] == "bypassed" for module in status["modules"]),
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
    unknown = {key: [None] * len(value) if key.startswith("cells_") else None for key, value in module.items()}
    return unknown | {"module": module["module"], "string": module["string"]}


def description(status: Json | None) -> Json:
    """What changes only with the pack file. It is empty until the master has been heard."""
    if not status:
        return {}
    return {
        "name": status["pack"],
        "strings": len(status["strings"]),
        "modules": len(status["modules"]),
        "cells_per_module": len(status["modules"][0]["cells_v"]),
        "can_bypass": status["can_bypass"],
        "watch_only": status["watch_only"],
    }
