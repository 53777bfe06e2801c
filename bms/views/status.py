"""The master's snapshot as tables."""

from typing import Any

from rich import box
from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from bms.views.console import amount, console
from bms.views.events import STYLES, place
from bms.views.strings import reaction_words, string_line
from master.gateway.status import completed, has_a_probe_per_cell, is_connected, smart_boards, waits_for_the_inverter

_SWITCH_STYLES = {"inserted": "green", "bypassed": "bold yellow", "open": "bold red", "-": ""}
_BAR_WIDTH = 10
# Of the tables of cells: the modules' names, and a value with its gap.
_LABEL_WIDTH, _VALUE_WIDTH = 6, 6


def status_view(status: dict[str, Any]) -> RenderableType:
    status = completed(status)
    limits = status["limits"]
    lines = [
        Text.assemble(
            (status["pack"], "bold"),
            "  ",
            _state(status),
            f"  SOC {amount(status['soc'], '.1%')}  {amount(status['current_a'], '+.1f', ' A')}",
        ),
        Text("drives no output, and sends no command and no limits")
        if status.get("watch_only")
        else Text(
            f"may charge {amount(limits['charge_a'], '.0f', ' A')} ({limits['charge_cause']}) "
            f"to {amount(limits['charge_v'], '.1f', ' V')}, "
            f"discharge {amount(limits['discharge_a'], '.0f', ' A')} ({limits['discharge_cause']})"
        ),
        *_inverter_lines(status),
        _health_line(status),
        *(string_line(status, string) for string in status["strings"]),
    ]
    faults = [line for cause in status["causes"] for line in _cause_lines(status, cause)]
    return Group(*lines, _modules_table(status), *(faults or [Text("no faults", "green")]))


def cells_view(status: dict[str, Any]) -> list[RenderableType]:
    status = completed(status)
    modules = status["modules"]

    def texts(key: str, form: str) -> list[list[str]]:
        return [[amount(value, form) for value in module[key]] for module in modules]

    probes = texts("probes_c", ".1f")
    for row, module in zip(probes, modules, strict=True):
        if module["probe_aside"]:
            row[module["probe_aside"] - 1] = "aside"
    by_probe = (
        []
        if all(map(has_a_probe_per_cell, modules))
        else [Text("The temperatures are by probe, not by cell.\n", end="")]
    )
    return [
        *_by_module("V", texts("cells_v", ".3f")),
        *_by_module("°C", probes),
        *by_probe,
        *_by_module("SOC", texts("cells_soc", ".3f")),
        *_by_module("SOH", texts("cells_soh", ".3f")),
        Text(),
        _ages_table(status),
    ]


def counts_view(heading: str, frames: dict[str, dict[str, int]]) -> RenderableType:
    table = _table(heading, *next(iter(frames.values())))
    for name, counts in frames.items():
        table.add_row(name, *map(str, counts.values()))
    return table


def _inverter_lines(status: dict[str, Any]) -> list[Text]:
    """A vehicle controller need never speak, so there is nothing to say of one unless the pack waits for it."""
    inverter, waits = status["inverter"], waits_for_the_inverter(status)
    if not inverter or status.get("watch_only") or (inverter["protocol"] == "vehicle" and not waits):
        return []
    heard = "not heard yet" if inverter["heard_age_s"] is None else f"last heard {inverter['heard_age_s']:.0f} s ago"
    waiting = ("; waiting for its permission to close", "bold yellow") if waits else ""
    return [Text.assemble(f"inverter: {inverter['protocol']}, {heard}", waiting)]


def _state(status: dict[str, Any]) -> tuple[str, str]:
    connected, assumed = is_connected(status), " (assumed)" if status["contactors_are_assumed"] else ""
    if smart_boards(status):
        return _state_of_boards(status)
    if status.get("watch_only"):
        return f"watching only, contactors closed{assumed}" if connected else "watching only", "bold cyan"
    if connected:
        return f"connected{assumed}", "bold green"
    return f"disconnected{' by an operator' if status.get('held_open') else ''}{assumed}", "bold yellow"


def _state_of_boards(status: dict[str, Any]) -> tuple[str, str]:
    connected, unheard = is_connected(status), sum(board["charge_on"] is None for board in smart_boards(status))
    mosfets = {True: "MOSFETs on", False: "MOSFETs off", None: "MOSFETs unknown"}[connected]
    if status["watch_only"]:
        return f"watching only, {mosfets}", "bold cyan"
    if not connected:
        return mosfets, "bold yellow"
    if not status["connect_wanted"]:
        return "limits at 0 A, terminals live", "bold yellow"
    return (f"connected, {unheard} board(s) not heard", "bold red") if unheard else ("connected", "bold green")


def _by_module(title: str, rows: list[list[str]]) -> list[RenderableType]:
    """In as many tables as the terminal's width needs, since a narrowed column would lose digits."""
    most, per_table = max(map(len, rows)), max(1, (console().width - _LABEL_WIDTH) // _VALUE_WIDTH)
    parts: list[RenderableType] = []
    for first in range(0, most, per_table):
        end = min(most, first + per_table)
        table = _table(title, *map(str, range(first + 1, end + 1)), padding=0)
        for module, row in enumerate(rows, 1):
            if row[first:end]:
                table.add_row(f"M{module}", *row[first:end])
        parts += [Text(), table]
    return parts


def _ages_table(status: dict[str, Any]) -> Table:
    table = _table("age, s", "cells", "probes", "current", "link")
    for module in status["modules"]:
        string = status["strings"][module["string"] - 1]
        ages_s = module["cells_age_s"], module["probes_age_s"], string["current_age_s"], string["link_age_s"]
        table.add_row(f"M{module['module']}", *(amount(age_s, ".2f") for age_s in ages_s))
    return table


def _cause_lines(status: dict[str, Any], cause: dict[str, Any]) -> list[RenderableType]:
    reaction = reaction_words(status, cause)
    message = Text(f"{cause['name']} {place(cause)}: {reaction}. {cause['advice']}", STYLES[cause["severity"]])
    consequences = [f"{fault['name']} {place(fault)}" for fault in cause["consequences"]]
    if not consequences:
        return [message]
    return [message, Padding(Text(f"led to: {', '.join(consequences)}", "dim"), (0, 0, 0, 2), expand=False)]


def _health_line(status: dict[str, Any]) -> Text:
    health, power = status["health"], status["power"]
    weakest = f" ({place(health['weakest'])})" if health["weakest"] else ""
    left = f", about {health['remaining_cycles']:.0f} cycles left" if health["remaining_cycles"] else ""
    wanted = ", wants a full charge" if status["full_charge_wanted"] else ""
    line = Text(
        f"{amount(status['available_wh'], '.0f', ' Wh')} left, "
        f"{amount(power['discharge_10s_w'], '.0f', ' W')} for 10 s, "
        f"SOH {amount(health['soh'], '.0%')}{weakest}{left}{wanted}"
    )
    if health["findings"]:
        line.append(f"\n{health['verdict']} {health['advice']}", STYLES["alert"])
    return line


def _modules_table(status: dict[str, Any]) -> Table:
    table = _table("module", "switch", "cells V", "probes °C", "SOC", "doing")
    styles = {
        fault["module"]: STYLES[fault["severity"]] for fault in sorted(status["faults"], key=lambda f: f["severity"])
    }
    for module in status["modules"]:
        switch = module["switch"] or ("unknown" if module["heard"] else "not heard")
        if board := status["strings"][module["string"] - 1]["smart_bms"]:
            switch = "not heard" if board["charge_on"] is None else "-"
        in_use_c = [value for probe, value in enumerate(module["probes_c"], 1) if probe != module["probe_aside"]]
        table.add_row(
            str(module["module"]),
            Text(f"{switch}*" if module["held_out"] else switch, _SWITCH_STYLES.get(switch, "red")),
            _span(module["cells_v"], ".3f"),
            _span(in_use_c, ".1f"),
            _bar(module["cells_soc"]),
            _doing(module),
            style=styles.get(module["module"]),
        )
    return table


def _doing(module: dict[str, Any]) -> str:
    words = [f"probe {module['probe_aside']} aside"] if module["probe_aside"] else []
    words += [word for word in ("resting", "fan", "heater") if module[word]]
    words += [f"swap: {module['swap']['stage']}"] if module["swap"] else []
    words += [f"balancing {len(module['balancing'])}"] if module["balancing"] else []
    return ", ".join(words) or "-"


def _table(*headings: str, padding: int = 1) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, padding))
    for heading in headings:
        table.add_column(heading, no_wrap=True)
    return table


def _span(values: list[Any], form: str) -> str:
    return "?" if None in values else f"{min(values):{form}}-{max(values):{form}}"


def _bar(socs: list[Any]) -> str:
    if None in socs:
        return "?"
    soc = sum(socs) / len(socs)
    return f"{'█' * round(soc * _BAR_WIDTH):░<{_BAR_WIDTH}} {soc:.1%}"
