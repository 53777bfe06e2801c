"""The master's states and faults as SunSpec's enumerations and bits. Each fault has its `inverter_alarm` as `kind`."""

from enum import IntEnum

from master.gateway.source import Json
from master.gateway.status import fitted_contactors

COMMUNICATION_BIT = 0
# Of Evt1, for each kind of fault: the bit of an error, and that of an alert.
_EVENT_BITS = {
    "link": (COMMUNICATION_BIT, COMMUNICATION_BIT),
    "hot": (1, 2),
    "hot_charging": (1, 2),
    "cold": (3, 4),
    "cold_charging": (3, 4),
    "charge_current": (5, 6),
    "discharge_current": (7, 8),
    "overvoltage": (9, 10),
    "undervoltage": (11, 12),
    "imbalance": (17, 17),
    "contactor": (20, 20),
}
# Faults that are of no particular kind to an inverter, but have a bit here.
_BITS_BY_NAME = {"reading_missing": _EVENT_BITS["link"], "insulation_low": (22, 22), "interlock_open": (23, 23)}
_OTHER_BITS = (25, 26)
_CONTACTOR_BITS = {"positive": 0, "negative": 1, "precharge": 2}
# Below this share of the charge current's alert level, a current may be no more than the sensor's offset.
_IDLE_SHARE = 0.01
_EMPTY_SOC = 0.005


class State(IntEnum):
    DISCONNECTED = 1
    INITIALIZING = 2
    CONNECTED = 3
    SUSPENDING = 6
    FAULT = 99


class ChargeState(IntEnum):
    OFF = 1
    EMPTY = 2
    DISCHARGING = 3
    CHARGING = 4
    FULL = 5
    HOLDING = 6


class ConnectionFailure(IntEnum):
    NONE = 0
    BUTTON_PUSHED = 1
    GROUND_FAULT = 2
    OUTSIDE_VOLTAGE_RANGE = 3
    CONTACTOR = 6
    PRECHARGE = 7
    STRING_FAULT = 8


def event_bits(faults: list[Json]) -> int:
    bits = 0
    for fault in faults:
        alarm, warning = _BITS_BY_NAME.get(fault["name"]) or _EVENT_BITS.get(fault["kind"], _OTHER_BITS)
        bits |= 1 << (alarm if fault["severity"] == "error" else warning)
    return bits


def faults_of(status: Json, string: Json) -> list[Json]:
    """Its own, and those that open every string."""
    return [fault for fault in status["faults"] if fault["string"] == string["string"] or fault["reaction"] == "open"]


def opening(faults: list[Json]) -> list[Json]:
    return [fault for fault in faults if fault["reaction"] in ("isolate", "open")]


def is_closed(status: Json, string: Json) -> bool | None:
    if board := string["smart_bms"]:
        return None if board["charge_on"] is None else bool(board["charge_on"] or board["discharge_on"])
    contactors = _contactors(status, string)
    return contactors["positive"] and contactors.get("negative", True) if contactors else None


def contactor_bits(status: Json, string: Json) -> int | None:
    contactors = _contactors(status, string)
    return sum(closed << _CONTACTOR_BITS[name] for name, closed in contactors.items()) if contactors else None


def _contactors(status: Json, string: Json) -> dict[str, bool]:
    """The inputs of a master that only watches may be wired to nothing."""
    return {} if status["watch_only"] else fitted_contactors(status, string)


def bank_state(status: Json) -> State | None:
    """A bank is connected for as long as one string serves, whatever has become of the others."""
    strings = status["strings"]
    for string in strings:
        is_in_service = string["state"] in ("closed", "watched") and not opening(faults_of(status, string))
        if is_in_service and is_closed(status, string):
            return State.CONNECTED
    states = {string["state"] for string in strings}
    if states & {"checking", "precharging", "closing", "stepping_up"}:
        return State.INITIALIZING
    if opening(status["faults"]):
        return State.FAULT
    if states & {"stopping", "stepping_down", "awaiting_fuse", "opening"}:
        return State.SUSPENDING
    return State.DISCONNECTED if _are_all_open(status) else None


def charge_state(status: Json) -> ChargeState | None:
    current_a, soc = status["current_a"], status["soc"]
    idle_a = _IDLE_SHARE * len(status["strings"]) * status["alert_levels"]["charge_a"]
    if current_a is not None and abs(current_a) > idle_a:
        return ChargeState.CHARGING if current_a > 0 else ChargeState.DISCHARGING
    if _are_all_open(status):
        return ChargeState.OFF
    if current_a is None or soc is None:
        return None
    if status["limits"]["charge_stage"] in ("floating", "full"):
        return ChargeState.FULL
    return ChargeState.EMPTY if soc < _EMPTY_SOC else ChargeState.HOLDING


def _are_all_open(status: Json) -> bool:
    return all(is_closed(status, string) is False for string in status["strings"])


def connection_failure(faults: list[Json]) -> ConnectionFailure:
    """Of one string's faults, which the master lists with the causes first."""
    match opening(faults):
        case [{"name": "emergency_stop"}, *_]:
            return ConnectionFailure.BUTTON_PUSHED
        case [{"name": "insulation_low"}, *_]:
            return ConnectionFailure.GROUND_FAULT
        case [{"kind": "contactor"}, *_]:
            return ConnectionFailure.CONTACTOR
        case [{"name": name}, *_]:
            return ConnectionFailure.PRECHARGE if name.startswith("precharge") else ConnectionFailure.STRING_FAULT
    cannot_join = any(fault["name"] == "string_cannot_join" for fault in faults)
    return ConnectionFailure.OUTSIDE_VOLTAGE_RANGE if cannot_join else ConnectionFailure.NONE
