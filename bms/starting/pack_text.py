"""The commented pack file for what was found and chosen."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from battery.config.channel import Channel
from battery.errors import InputError
from bms.starting.choices import Choices
from bms.starting.port_names import lasting_name
from bms.starting.survey import Survey
from bus.budget import load_runnable_pack

_BOARDS_HEADING = """\
# Written by `bms init --from`. Check every limit against your cells' data sheet, above all where it says "assumed".
# The boards remain the protection: set each one's own limits at or just outside limits.error."""
_STOCK_HEADING = """\
# Written by `bms init --from`. Check every limit against your cells' data sheet, above all where it says "assumed".
# Without [master_board], at the end of this file, the pack is only watched: nothing can disconnect it."""
_MASTER_BOARD = """
# To protect the pack, wire contactors as in docs/lines.md, put your own lines in, and take the # off these:
# [master_board]
# watchdog = { name = "GPIO27" }"""
_STRING_WIRING = """\
# [[master_board.strings]]
# negative_coil = { name = "GPIO12" }
# precharge_coil = { name = "GPIO13" }
# positive_coil = { name = "GPIO22" }
# negative_closed = { name = "GPIO4", active_low = true, bias = "pull_up" }
# precharge_closed = { name = "GPIO5", active_low = true, bias = "pull_up" }
# positive_closed = { name = "GPIO6", active_low = true, bias = "pull_up" }"""


def pack_text(survey: Survey, choices: Choices) -> str:
    """Raises InputError if `bms check` would refuse it."""
    devices = _stock_monitors(survey, choices) if survey.is_stock else _smart_bms(survey)
    lines = [*_cells(survey, choices), *devices, *_limits(choices), *_channels(survey, choices)]
    if survey.is_stock:
        lines += [_MASTER_BOARD, _STRING_WIRING, "# Each further string needs a [[master_board.strings]] of its own."]
    text = "\n".join(lines) + "\n"
    with tempfile.TemporaryDirectory(prefix="bms-") as folder:
        path = Path(folder, "pack.toml")
        path.write_text(text, encoding="ascii")
        try:
            load_runnable_pack(str(path))
        except InputError as error:
            raise InputError(f"This makes no valid pack: {str(error).partition(': ')[2]}") from None
    return text


def _toml(value: object) -> str:
    """In ASCII, which no terminal's encoding can change on the way to a file."""
    if isinstance(value, str):
        plain = (c if " " <= c <= "~" and c not in '"\\' else f"\\U{ord(c):08X}" for c in value)
        return f'"{"".join(plain)}"'
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return f"{value:g}"


def _key(key: str, value: object, comment: str = "", is_assumed: bool = False) -> str:
    remark = ": ".join(filter(None, ("assumed" if is_assumed else "", comment)))
    line = f"{key} = {_toml(value)}"
    return f"{line:31} # {remark}" if remark else line


def _one_or_each(values: Sequence[float]) -> float | list[float]:
    return values[0] if len(set(values)) == 1 else list(values)


def _cells(survey: Survey, choices: Choices) -> Iterator[str]:
    monitors, assumed = survey.monitors, choices.assumed
    yield _STOCK_HEADING if survey.is_stock else _BOARDS_HEADING
    yield _key("version", 1)
    yield _key("name", choices.name)
    yield "\n[layout]"
    yield _key("strings", choices.strings, "in parallel", "--strings" in assumed)
    yield _key("sections", len(monitors) // choices.strings, "modules in series in each")
    yield _key("cells_per_module", _one_or_each([len(monitor.cells_v) for monitor in monitors]))
    yield _key("probes_per_module", _one_or_each([len(monitor.temperatures_c) for monitor in monitors]))
    yield "\n[cell]"
    yield _key("model", choices.chemistry.model, f"{choices.chemistry.name}, by a stand-in", "--chemistry" in assumed)
    is_the_boards = choices.capacities_ah == [monitor.capacity_ah for monitor in monitors]
    source = "as set in the boards" if is_the_boards else "as new"
    yield _key("capacity_ah", _one_or_each(choices.capacities_ah), source, "--capacity-ah" in assumed)


def _smart_bms(survey: Survey) -> Iterator[str]:
    for string, board in enumerate(survey.monitors, 1):
        yield f"\n{'[[smart_bms]]':31} # string {string}"
        yield _key("kind", board.kind)
        yield _key("port", lasting_name(board.port))
        if board.address:
            yield _key("address", board.address)
    yield "\n[timing]"
    yield _key("silence_s", 2, "a busy computer need not stop a pack that its boards protect")


def _stock_monitors(survey: Survey, choices: Choices) -> Iterator[str]:
    first = survey.monitors[0]
    assert first.channel
    yield "\n[stock_monitors]"
    yield _key("kind", first.kind)
    order = "put them in the order in which they are wired, string by string"
    yield _key("addresses", [monitor.address for monitor in survey.monitors], order, len(survey.monitors) > 1)
    yield from _channel(first.channel)
    if choices.temperature_offset_c is not None:
        advice = "50 if the probes read 10 more than a thermometer"
        yield _key("temperature_offset_c", choices.temperature_offset_c, advice, "--room-c" in choices.assumed)
        yield f"first_id = 0x{first.first_id:03X}"
    if survey.shunts:
        yield "\n[shunt]"
        yield _key("kind", "vedirect")
        yield _key("ports", [lasting_name(shunt.port) for shunt in survey.shunts], "one for each string, in order")
    yield "\n[balancing]"
    yield _key("method", "voltage", "the modules bleed each cell to the lowest plus gap_v, unless only watched")
    yield _key("floor_v", 3.6)
    yield _key("gap_v", 0.015)
    yield f"\n{'[precharge]':31} # assumed: give your own resistor and load before you add contactors"
    yield _key("resistor_ohm", 20 if choices.is_low_voltage else 100)
    yield _key("load_capacitance_f", 0.015 if choices.is_low_voltage else 0.001)
    yield _key("max_gap_v", 1 if choices.is_low_voltage else 5)
    yield _key("timeout_s", 5)


def _limits(choices: Choices) -> Iterator[str]:
    chemistry, assumed = choices.chemistry, choices.assumed
    # If an Outlander's probes read 10 K high, a frozen cell must still not be charged.
    cold_margin_c = 10 if "--room-c" in assumed else 0
    yield f"\n{'[limits]':31} # the operating window; currents are for each string"
    yield _key("cell_empty_v", chemistry.operating_v[0], is_assumed="--chemistry" in assumed)
    yield _key("cell_full_v", chemistry.operating_v[1], is_assumed="--chemistry" in assumed)
    yield _key("charge_a", choices.charge_a, is_assumed="--charge-a" in assumed)
    yield _key("discharge_a", choices.discharge_a, is_assumed="--discharge-a" in assumed)
    levels = (
        ("alert", chemistry.alert_v, (-15, 50), (2, 42), 1.2, 0),
        ("error", chemistry.error_v, (-20, 55), (0, 45), 1.5, 1),  # 1 A more clears the sensor's error at any rating
    )
    for level, cell_v, any_c, charge_c, factor, more_a in levels:
        yield f"\n[limits.{level}]"
        yield _key("cell_min_v", cell_v[0])
        yield _key("cell_max_v", cell_v[1])
        for key, (lowest_c, highest_c) in (("temperature", any_c), ("charge_temperature", charge_c)):
            cause = "10 less once temperature_offset_c is checked" if cold_margin_c else ""
            yield _key(f"{key}_min_c", lowest_c + cold_margin_c, cause, bool(cold_margin_c))
            yield _key(f"{key}_max_c", highest_c)
        yield _key("charge_a", round(choices.charge_a * factor + more_a, 2))
        yield _key("discharge_a", round(choices.discharge_a * factor + more_a, 2))
    yield "\n[limits.accuracy]"
    yield _key("voltage_v", 0.005)
    yield _key("current_a", 0.5)
    if chemistry.float_v:
        yield "\n[charging]"
        yield _key("float_v", chemistry.float_v, "for each cell, once the charge has ended")
        yield _key("rebulk_drop", 0.05, "charge to full again after the SOC has fallen by this")


def _channels(survey: Survey, choices: Choices) -> Iterator[str]:
    yield f"\n{'[bus]':31} # between our own processes; `bms run` serves it, with no CAN hardware"
    if survey.is_stock and not survey.shunts:
        yield '# No current is measured. For an IVT shunt, this must be its bus: "socketcan", and "can1" for example.'
    yield from _channel(Channel(channel="pack"))
    yield "\n[inverter]"
    yield _key("protocol", choices.protocol, "docs/inverters.md lists them", "--inverter" in choices.assumed)
    if isinstance(choices.inverter, str):
        yield _key("port", choices.inverter)
        return
    if choices.inverter.interface == "socketcand":
        yield '# No real inverter hears the virtual bus. To reach one, set "socketcan" and "can0" here.'
    yield from _channel(choices.inverter, "--inverter-channel" in choices.assumed)


def _channel(channel: Channel, is_assumed: bool = False) -> Iterator[str]:
    yield _key("interface", channel.interface, is_assumed=is_assumed)
    yield _key("channel", channel.channel)
    for option, value in channel.options.items():
        yield _key(f"options.{option}", value)
