"""The master's snapshot as tables."""

from typing import Any

from rich import box
from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from bms.views.console import amount
from bms.views.events import STYLES, place

_SWITCH_STYLES = {"inserted": "green", "bypassed": "bold yellow", "open": "bold red"}
_BAR_WIDTH = 10


def status_view(status: dict[str, Any]) -> RenderableType:
    limits = status["limits"]
    state = ("connected", "bold green") if status["connected"] else ("disconnected", "bold yellow")
    if status.get("held_open") and not status["connected"]:
        state = ("disconnected by an operator", "bold yellow")
    if watches := status.get("watch_only"):
        state = ("watching only, contactors closed" if status["connected"] else "watching only", "bold cyan")
    lines = [
        Text.assemble(
            (status["pack"], "bold"),
            "  ",
            state,
            f"  SOC {amount(status['soc'], '.1%')}  {amount(status['current_a'], '+.1f', ' A')}",
        ),
        Text("drives no output, and sends no command and no limits")
        if watches
        else Text(
            f"may charge {amount(limits['charge_a'], '.0f', ' A')} ({limits['charge_cause']}) "
            f"to {amount(limits['charge_v'], '.1f', ' V')}, "
            f"discharge {amount(limits['discharge_a'], '.0f', ' A')} ({limits['discharge_cause']})"
        ),
        _health_line(status),
        *map(_string_line, status["strings"]),
    ]
    # A master that has not been restarted since an upgrade may name no causes.
    faults = [line for cause in status.get("causes", status["faults"]) for line in _cause_lines(cause)]
    return Group(*lines, _modules_table(status), *(faults or [Text("no faults", "green")]))


def cells_view(status: dict[str, Any]) -> list[RenderableType]:
    tables: list[RenderableType] = []
    for title, key, form in (
        ("V", "cells_v", ".3f"),
        ("°C", "cells_c", ".1f"),
        ("SOC", "cells_soc", ".3f"),
        ("SOH", "cells_soh", ".3f"),
    ):
        table = _table(title, *map(str, range(1, len(status["modules"][0][key]) + 1)), padding=0)
        for module in status["modules"]:
            table.add_row(f"M{module['module']}", *(amount(value, form) for value in module[key]))
        tables += [Text(), table]
    return tables


def counts_view(heading: str, frames: dict[str, dict[str, int]]) -> RenderableType:
    table = _table(heading, *next(iter(frames.values())))
    for name, counts in frames.items():
        table.add_row(name, *map(str, counts.values()))
    return table


def _cause_lines(cause: dict[str, Any]) -> list[RenderableType]:
    reaction = cause["reaction"] + (", latched" if cause["latched"] else "")
    message = Text(f"{cause['name']} {place(cause)}: {reaction}. {cause['advice']}", STYLES[cause["severity"]])
    consequences = [f"{fault['name']} {place(fault)}" for fault in cause.get("consequences", [])]
    if not consequences:
        return [message]
    return [message, Padding(Text(f"led to: {', '.join(consequences)}", "dim"), (0, 0, 0, 2), expand=False)]


def _health_line(status: dict[str, Any]) -> Text:
    health, power = status["health"], status["power"]
    weakest = f" ({place(health['weakest'])})" if health["weakest"] else ""
    left = f", about {health['remaining_cycles']:.0f} cycles left" if health["remaining_cycles"] else ""
    wanted = ", wants a full charge" if status["full_charge_wanted"] else ""
    return Text(
        f"{amount(status['available_wh'], '.0f', ' Wh')} left, "
        f"{amount(power['discharge_10s_w'], '.0f', ' W')} for 10 s, "
        f"SOH {amount(health['soh'], '.0%')}{weakest}{left}{wanted}"
    )


def _string_line(string: dict[str, Any]) -> Text:
    contacts = string["contactors"]
    drawn = (
        "  ".join(f"{'●' if closed else '○'} {name}" for name, closed in contacts.items())
        if contacts
        else "no feedback"
    )
    volts = f"{amount(string['voltage_v'], '.1f', ' V')}, link {amount(string['link_v'], '.1f', ' V')}"
    return Text(f"string {string['string']} {string['state']}: {volts}  {drawn}")


def _modules_table(status: dict[str, Any]) -> Table:
    table = _table("module", "switch", "cells V", "cells °C", "SOC", "doing")
    styles = {
        fault["module"]: STYLES[fault["severity"]] for fault in sorted(status["faults"], key=lambda f: f["severity"])
    }
    for module in status["modules"]:
        switch = module["switch"] or ("unknown" if module["heard"] else "not heard")
        table.add_row(
            str(module["module"]),
            Text(f"{switch}*" if module["held_out"] else switch, _SWITCH_STYLES.get(switch, "red")),
            _span(module["cells_v"], ".3f"),
            _span(module["cells_c"], ".1f"),
            _bar(module["cells_soc"]),
            _doing(module),
            style=styles.get(module["module"]),
        )
    return table


def _doing(module: dict[str, Any]) -> str:
    words = [word for word in ("resting", "fan", "heater") if module[word]]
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
