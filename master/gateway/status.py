"""Reading a master's status: what several views derive from it, and what an older master leaves out."""

from typing import Any

Json = dict[str, Any]


def completed(status: Json) -> Json:
    """A master that has not been restarted since an upgrade lacks the newer keys.

    Its pack has sensed contactors on both poles and a probe on each cell, and each of its faults is its own cause.
    """
    if "causes" not in status:
        status = status | {"causes": [fault | {"consequences": []} for fault in status["faults"]]}
    if "has_negative_contactor" not in status:
        status = _with_contactors_and_probes(status)
    if "ratings" not in status:
        status = status | dict.fromkeys(("ratings", "inverter", "cycles", "charged_wh", "discharged_wh"))
        status |= {"voltage_v": _mean_string_v(status), "strings": [s | {"soc": None} for s in status["strings"]]}
    if "verdict" not in status["health"]:
        status = status | {
            "health": status["health"] | dict.fromkeys(("level", "verdict", "advice", "reviews", "findings"))
        }
    return status


def _with_contactors_and_probes(status: Json) -> Json:
    of_string = dict.fromkeys(("smart_bms", "capacity_ah", "current_age_s", "link_age_s"))
    of_module = dict.fromkeys(("probe_aside", "cells_age_s", "probes_age_s"))
    return status | {
        "has_negative_contactor": True,
        "contactors_are_assumed": False,
        "strings": [string | of_string for string in status["strings"]],
        "modules": [module | of_module | {"probes_c": module["cells_c"]} for module in status["modules"]],
    }


def has_a_probe_per_cell(module: Json) -> bool:
    """Otherwise `cells_c` only repeats the nearest probe, and is not to be shown as measured."""
    return len(module["probes_c"]) == len(module["cells_v"])


def known_values(status: Json, key: str) -> list[float]:
    """Of every module's list of that name."""
    return [value for module in status["modules"] for value in module[key] if value is not None]


def smart_boards(status: Json) -> list[Json]:
    """One for each string, or none."""
    return [string["smart_bms"] for string in status["strings"] if string["smart_bms"]]


def is_connected(status: Json) -> bool | None:
    """A board that cannot be heard may have its MOSFETs on."""
    if not status["connected"] and any(board["charge_on"] is None for board in smart_boards(status)):
        return None
    return bool(status["connected"])


def waits_for_the_inverter(status: Json) -> bool:
    return bool(status["connect_wanted"] and status["inverter"] and not status["inverter"]["permits_connection"])


def pack_voltage_v(status: Json) -> float | None:
    """The battery's own, not the link's."""
    voltage_v: float | None = status["voltage_v"]
    return voltage_v


def _mean_string_v(status: Json) -> float | None:
    """An open string's voltage is not at the terminals, unless all are open and there is nothing else to show."""
    strings = [string for string in status["strings"] if string["state"] == "closed"] or status["strings"]
    strings = [string for string in strings if not _has_a_mosfet_off(string["smart_bms"])] or strings
    strings_v = [string["voltage_v"] for string in strings if string["voltage_v"] is not None]
    return round(sum(strings_v) / len(strings_v), 4) if strings_v else None


def _has_a_mosfet_off(board: Json | None) -> bool:
    return board is not None and not (board["charge_on"] and board["discharge_on"])


def fitted_contactors(status: Json, string: Json) -> dict[str, bool]:
    """Whether each is closed. It is empty where that is unknown."""
    contactors = string["contactors"] or {}
    return {
        name: closed for name, closed in contactors.items() if name != "negative" or status["has_negative_contactor"]
    }
