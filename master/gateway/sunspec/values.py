"""The value of each point, from a master's status. Current and power are positive when charging.

SunSpec counts a module within its string, and the master within the pack.
"""

from collections.abc import Iterable
from statistics import fmean

from master.gateway.source import Json
from master.gateway.status import has_a_probe_per_cell
from master.gateway.sunspec import states
from master.gateway.sunspec.points import S16, U16, finest_scale

CONNECT, DISCONNECT = 1, 2
_LITHIUM_ION = 4
# Currents and power have room for this many times the alert level, so that an overload still shows.
_OVERLOAD = 3
_HIGHEST_CELL_V = 5.0

Reading = tuple[float | None, dict[str, int]]  # with its place: some of "Str", "Mod" and "Cell"


def modules_of(status: Json, string: Json) -> list[Json]:
    return [module for module in status["modules"] if module["string"] == string["string"]]


def scale_factors(status: Json) -> Json:
    """They follow from the pack file alone, since a client may read them only once."""
    ratings, alert, strings = status["ratings"] or {}, status["alert_levels"], status["strings"]
    cells = max(sum(len(module["cells_v"]) for module in modules_of(status, string)) for string in strings)
    largest_a = _OVERLOAD * len(strings) * max(alert["charge_a"], alert["discharge_a"])
    return {
        "AHRtg_SF": finest_scale(ratings.get("capacity_ah"), U16),
        "WHRtg_SF": finest_scale(ratings.get("energy_wh"), U16),
        "WChaDisChaMax_SF": finest_scale(max(ratings["charge_w"], ratings["discharge_w"]) if ratings else None, U16),
        "V_SF": finest_scale(cells * _HIGHEST_CELL_V, U16),
        "W_SF": finest_scale(cells * alert["cell_max_v"] * largest_a, S16),
        **dict.fromkeys(("A_SF", "AMax_SF"), finest_scale(largest_a, S16)),
        **dict.fromkeys(("SoC_SF", "DoD_SF", "SoH_SF", "ModTmp_SF", "Tmp_SF"), -1),
        "CellV_SF": -3,
    }


def module_scale_factors(module: Json) -> Json:
    return {"V_SF": finest_scale(len(module["cells_v"]) * _HIGHEST_CELL_V, U16)}


def battery(status: Json) -> Json:
    ratings, limits = status["ratings"] or {}, status["limits"]
    voltage_v, current_a = status["voltage_v"], status["current_a"]
    return {
        "AHRtg": ratings.get("capacity_ah"),
        "WHRtg": ratings.get("energy_wh"),
        "WChaRteMax": ratings.get("charge_w"),
        "WDisChaRteMax": ratings.get("discharge_w"),
        **_charge(status["soc"]),
        "SoH": _health([status["health"]["soh"]]),
        "NCyc": status["cycles"],
        "ChaSt": states.charge_state(status),
        # By the master's clock, so that it stops with the master. FFFF hex would mean "not implemented".
        "Hb": int(status["time_s"]) % 0xFFFF,
        "AlmRst": 0,
        "Typ": _LITHIUM_ION,
        "State": states.bank_state(status),
        "Evt1": states.event_bits(status["faults"]),
        **dict.fromkeys(("Evt2", "EvtVnd1", "EvtVnd2"), 0),
        "V": voltage_v,
        "VMax": limits["charge_v"],
        "VMin": ratings.get("min_v"),
        **_extremes("CellV", _bank_readings(status, "cells_v")),
        "A": current_a,
        "AChaMax": limits["charge_a"],
        "ADisChaMax": limits["discharge_a"],
        "W": None if voltage_v is None or current_a is None else voltage_v * current_a,
        "SetOp": CONNECT if status["connect_wanted"] else DISCONNECT,
    }


def bank(status: Json) -> Json:
    strings = status["strings"]
    return {
        "NStr": len(strings),
        "NStrCon": _total(states.is_closed(status, string) for string in strings),
        **_extremes("ModTmp", _bank_readings(status, "probes_c")),
        **_extremes("StrV", [(string["voltage_v"], {"Str": string["string"]}) for string in strings]),
        **_extremes("StrA", [(string["current_a"], {"Str": string["string"]}) for string in strings]),
        "NCellBal": _total(_balancing_count(status, module) for module in status["modules"]),
    }


def string(status: Json, string: Json) -> Json:
    modules, faults = modules_of(status, string), states.faults_of(status, string)
    is_enabled, is_closed = not states.opening(faults), states.is_closed(status, string)
    return {
        "Idx": string["string"],
        "NMod": len(modules),
        "St": None if is_closed is None else is_enabled | is_closed << 1,
        "ConFail": states.connection_failure(faults),
        "DisRsn": 0 if is_enabled else 1,  # none, or a fault
        "NCellBal": _total(_balancing_count(status, module) for module in modules),
        **_charge(string["soc"]),
        "SoH": _health([soh for module in modules for soh in module["cells_soh"]]),
        "A": string["current_a"],
        "V": string["voltage_v"],
        **_extremes("CellV", _string_readings(modules, "cells_v")),
        **_extremes("ModTmp", _string_readings(modules, "probes_c")),
        "ConSt": states.contactor_bits(status, string),
        "Evt1": states.event_bits(faults),
        "Evt2": 0,
        "EvtVnd1": _bypassed_bits(modules[:16]),
        "EvtVnd2": _bypassed_bits(modules[16:]),
    }


def module(status: Json, module: Json, index: int) -> Json:
    cells_v, cells_soc = module["cells_v"], module["cells_soc"]
    probes: list[Reading] = [
        (probe_c, {"Cell": probe} if has_a_probe_per_cell(module) else {})
        for probe, probe_c in enumerate(module["probes_c"], 1)
    ]
    return {
        "StrIdx": module["string"],
        "ModIdx": index,
        "NCell": len(cells_v),
        **_charge(None if None in cells_soc else fmean(cells_soc)),
        "SoH": _health(module["cells_soh"]),
        "V": _total(cells_v),
        **_extremes("CellV", [(cell_v, {"Cell": cell}) for cell, cell_v in enumerate(cells_v, 1)]),
        **_extremes("CellTmp", probes),
        "NCellBal": _balancing_count(status, module),
        "SN": None if module["serial"] is None else str(module["serial"]),
    }


def cells(status: Json, module: Json) -> list[Json]:
    balancing = _balancing(status, module)
    return [
        {
            "CellV": cell_v,
            "CellTmp": module["probes_c"][cell - 1] if has_a_probe_per_cell(module) else None,
            "CellSt": None if balancing is None else cell in balancing,
        }
        for cell, cell_v in enumerate(module["cells_v"], 1)
    ]


def _string_readings(modules: list[Json], key: str) -> list[Reading]:
    return [(value, {"Mod": index}) for index, module in enumerate(modules, 1) for value in module[key]]


def _bank_readings(status: Json, key: str) -> list[Reading]:
    return [
        (value, place | {"Str": string["string"]})
        for string in status["strings"]
        for value, place in _string_readings(modules_of(status, string), key)
    ]


def _extremes(name: str, readings: list[Reading]) -> Json:
    """Of the readings that are known. For "CellV" these are CellVAvg, CellVMax, CellVMaxMod and so on."""
    known = [(value, place) for value, place in readings if value is not None]
    if not known:
        return {}
    found = {f"{name}Avg": fmean(value for value, _ in known)}
    for end, choose in (("Max", max), ("Min", min)):
        value, place = choose(known, key=lambda reading: reading[0])
        found[name + end] = value
        found |= {name + end + level: number for level, number in place.items()}
    return found


def _charge(soc: float | None) -> Json:
    return {} if soc is None else {"SoC": 100 * soc, "DoD": 100 * (1 - soc)}


def _health(cells_soh: list[float | None]) -> float | None:
    known = [soh for soh in cells_soh if soh is not None]
    return 100 * min(1.0, *known) if len(known) == len(cells_soh) else None


def _total(parts: Iterable[float | None]) -> float | None:
    total = 0.0
    for part in parts:
        if part is None:
            return None
        total += part
    return total


def _balancing(status: Json, module: Json) -> list[int] | None:
    """A smart BMS board may say that it balances, but not which cells."""
    board = status["strings"][module["string"] - 1]["smart_bms"]
    balancing: list[int] | None = module["balancing"]
    return None if board and board["balancing"] is not False and not balancing else balancing


def _balancing_count(status: Json, module: Json) -> int | None:
    balancing = _balancing(status, module)
    return None if balancing is None else len(balancing)


def _bypassed_bits(modules: list[Json]) -> int | None:
    if any(module["switch"] is None for module in modules):
        return None
    return sum(1 << bit for bit, module in enumerate(modules) if module["switch"] == "bypassed")
