"""The pack as one Home Assistant device. A null renders as `None`, which Home Assistant shows as unknown."""

import json
from functools import partial

from master.commands import Action
from master.gateway.mqtt.settings import Settings
from master.gateway.mqtt.topics import Topics
from master.gateway.source import Json

_NOW = "{{ now().timestamp() }}"
_DIAGNOSTIC = {"entity_category": "diagnostic"}
_DISABLED = {"enabled_by_default": False}


def _measured(unit: str, device_class: str | None, digits: int) -> Json:
    kind = {"unit_of_measurement": unit, "state_class": "measurement", "suggested_display_precision": digits}
    return kind | ({"device_class": device_class} if device_class else {})


def _flag(device_class: str) -> Json:
    return {"platform": "binary_sensor", "device_class": device_class, "payload_on": "True", "payload_off": "False"}


_VOLTS, _CELL_VOLTS = _measured("V", "voltage", 1), _measured("V", "voltage", 3)
_AMPS, _DEGREES = _measured("A", "current", 1), _measured("°C", "temperature", 1)
_ENERGY = _measured("Wh", "energy", 0) | {"state_class": "total_increasing"}

_PACK_ENTITIES: dict[str, tuple[str, Json]] = {
    "connected": ("Contactors closed", _flag("power")),
    "problem": ("Fault", _flag("problem")),
    "leading_cause": ("Fault cause", {}),
    "soc": ("Charge", _measured("%", "battery", 0)),
    "soh": ("Health", _measured("%", None, 0)),
    "health_problem": ("Failing cell", _flag("problem")),
    "health_verdict": ("Health verdict", {}),
    "available_wh": ("Energy left", _measured("Wh", "energy_storage", 0)),
    "voltage_v": ("Voltage", _VOLTS),
    "current_a": ("Current", _AMPS),
    "power_w": ("Power", _measured("W", "power", 0)),
    "cell_min_v": ("Lowest cell voltage", _CELL_VOLTS),
    "cell_max_v": ("Highest cell voltage", _CELL_VOLTS),
    "cell_min_c": ("Lowest cell temperature", _DEGREES),
    "cell_max_c": ("Highest cell temperature", _DEGREES),
    "charge_limit_a": ("Charge limit", _AMPS),
    "discharge_limit_a": ("Discharge limit", _AMPS),
    "link_v": ("Link voltage", _VOLTS | _DIAGNOSTIC),
    "charge_limit_v": ("Charge voltage", _VOLTS | _DIAGNOSTIC),
    "charge_limit_cause": ("Charge limited by", _DIAGNOSTIC),
    "discharge_limit_cause": ("Discharge limited by", _DIAGNOSTIC),
    "charge_stage": ("Charge stage", _DIAGNOSTIC),
    "modules_silent": ("Modules silent", _DIAGNOSTIC),
    "modules_bypassed": ("Modules bypassed", _DIAGNOSTIC),
    "probes_aside": ("Probes set aside", _DIAGNOSTIC),
}
# An entity's id is its key, except these. Users' histories and automations know "Voltage" as link_v.
_IDS = {"voltage_v": "link_v", "link_v": "link_voltage_v"}
# A state may have 255 characters.
_FAULT_NAMES = (
    "{{ none if value_json.faults is none"
    " else (value_json.faults | map(attribute='name') | unique | join(', '))[:255] or 'no fault' }}"
)
_EVENTS_REFUSED = _flag("problem") | _DIAGNOSTIC | {"value_template": "{{ value_json.event_refusal is not none }}"}


def device_config(settings: Settings, topics: Topics, pack: Json, session: str) -> Json:
    """`pack` is its description."""
    ids = {} if pack["smart_bms"] else _IDS
    components = {
        ids.get(key, key): _sensor(name, topics.state, key, kind) for key, (name, kind) in _pack_entities(pack).items()
    }
    components["energy_in_wh"] = _sensor("Energy in", topics.energy, "energy_in_wh", _ENERGY)
    components["energy_out_wh"] = _sensor("Energy out", topics.energy, "energy_out_wh", _ENERGY)
    components["faults"] = _sensor("Active faults", topics.state, "faults", {"value_template": _FAULT_NAMES})
    components["event_refusal"] = _sensor("Events refused", topics.state, "event_refusal", _EVENTS_REFUSED)
    for string in range(1, pack["strings"] + 1):
        if pack["strings"] > 1:
            components |= _string(topics, string)
        if pack["smart_bms"]:
            components |= _smart_bms(topics, string)
    for module in range(1, pack["modules"] + 1):
        if pack["can_bypass"]:
            switch = _sensor(f"Module {module} switch", topics.module(module), "switch", _DIAGNOSTIC)
            components[f"module_{module}_switch"] = switch
        if settings.cell_entities:
            components |= _cells(topics, module, _count(pack["cells_per_module"], module))
            components |= _probes(topics, module, _count(pack["probes_per_module"], module))
    if settings.commands and not pack["watch_only"]:
        components |= _buttons(topics, session, pack)
    # No id holds a colon, so no two packs can share a unique_id.
    device_id = f"modular-bms:{topics.pack_id}"
    return {
        "device": {"identifiers": [device_id], "name": f"Battery {topics.pack_id}", "model": pack["name"]},
        "origin": {"name": "modular-bms"},
        "availability_topic": topics.availability,
        "components": {key: entity | {"unique_id": f"{device_id}:{key}"} for key, entity in components.items()},
    }


def _pack_entities(pack: Json) -> dict[str, tuple[str, Json]]:
    entities = dict(_PACK_ENTITIES)
    if pack["smart_bms"]:
        entities["connected"] = "Any MOSFET on", _flag("power")
        del entities["link_v"]  # nothing measures beyond the MOSFETs
    elif pack["contactors_are_assumed"]:
        entities["connected"] = "Contactors assumed closed", _flag("power")
    return entities


def _count(counts: int | list[int], module: int) -> int:
    return counts[module - 1] if isinstance(counts, list) else counts


def _sensor(name: str, topic: str, key: str, kind: Json) -> Json:
    value = f"value_json.{key}"
    if kind.get("unit_of_measurement") == "%":
        value = f"none if {value} is none else ({value} * 100) | round(1)"
    return {"platform": "sensor", "name": name, "state_topic": topic, "value_template": f"{{{{ {value} }}}}"} | kind


def _string_sensor(topics: Topics, string: int, name: str, expression: str, kind: Json) -> Json:
    """In `expression`, `string` is that string's part of the state. A silent master leaves no strings."""
    template = (
        "{% if value_json.strings is none %}None{% else %}"
        f"{{% set string = value_json.strings[{string - 1}] %}}{{{{ {expression} }}}}{{% endif %}}"
    )
    return _sensor(f"String {string} {name}", topics.state, "strings", kind | {"value_template": template})


def _string(topics: Topics, string: int) -> Json:
    sensor = partial(_string_sensor, topics, string)
    return {
        f"string_{string}_current_a": sensor("current", "string.current_a", _AMPS),
        f"string_{string}_voltage_v": sensor("voltage", "string.voltage_v", _VOLTS | _DIAGNOSTIC),
    }


def _smart_bms(topics: Topics, string: int) -> Json:
    sensor = partial(_string_sensor, topics, string)
    alarms = "none if string.smart_bms.alarms is none else string.smart_bms.alarms | join(', ') or 'no alarm'"
    return {
        f"string_{string}_charge_on": sensor("charge MOSFET", "string.smart_bms.charge_on", _flag("power")),
        f"string_{string}_discharge_on": sensor("discharge MOSFET", "string.smart_bms.discharge_on", _flag("power")),
        f"string_{string}_alarms": sensor("board alarms", alarms, {}),
    }


def _cells(topics: Topics, module: int, cells: int) -> Json:
    return {
        f"module_{module}_cell_{cell + 1}_v": _sensor(
            f"Module {module} cell {cell + 1}", topics.module(module), f"cells_v[{cell}]", _CELL_VOLTS | _DIAGNOSTIC
        )
        for cell in range(cells)
    }


def _probes(topics: Topics, module: int, probes: int) -> Json:
    return {
        f"module_{module}_probe_{probe + 1}_c": _sensor(
            f"Module {module} probe {probe + 1}", topics.module(module), f"probes_c[{probe}]", _DEGREES | _DIAGNOSTIC
        )
        for probe in range(probes)
    }


def _buttons(topics: Topics, session: str, pack: Json) -> Json:
    def button(name: str, **command: object) -> Json:
        """Home Assistant fills in the time as the button is pressed."""
        known = json.dumps(command | {"session": session, "id": f"ha-{_NOW}"}).removesuffix("}")
        template = f'{known}, "unix_s": {_NOW} }}'
        return {"platform": "button", "name": name, "command_topic": topics.command, "command_template": template}

    stays_live = pack["smart_bms"] and not pack["switch_mosfets"]
    buttons = {
        "connect": button("Allow current" if stays_live else "Connect", action=Action.CONNECT),
        "disconnect": button("Set limits to 0 A" if stays_live else "Disconnect", action=Action.DISCONNECT),
        "reset": button("Reset faults", action=Action.RESET),
    }
    modules = pack["modules"] if pack["can_bypass"] else 0
    for module in range(1, modules + 1):
        for action in (Action.BYPASS, Action.INSERT):
            name = f"{action.capitalize()} module {module}"
            buttons[f"module_{module}_{action}"] = button(name, action=action, module=module) | _DISABLED
    return buttons
