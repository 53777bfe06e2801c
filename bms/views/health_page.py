"""The report of `bms health`: one page, which begins with the verdict."""

from collections.abc import Sequence
from html import escape
from typing import Any

from bms.views import health, health_charts
from master.health.monitor import Monitor
from sim.studies import page

Json = dict[str, Any]

_TONES = {"act": "bad", "balance": "warn", "unknown": "", "good": "good"}
_METHOD = (
    "Each cell is held against the median of those that carry the same current. That cannot show a fault that most "
    "cells share, and a report without a finding is no proof that a pack is safe."
)


def of_a_pack(name: str, assessed: Json, monitor: Monitor) -> str:
    parts = [
        _verdict(assessed["level"], assessed["verdict"], assessed["advice"]),
        *(f'<p class="bad">{escape(warning)}</p>' for warning in assessed["warnings"]),
        page.facts(health.facts(assessed)),
        findings(assessed, monitor, is_first_advised=True),
        _listed("What the data cannot tell", assessed["cannot_tell"]),
        page.heading("The pack as a whole"),
        health_charts.overview(assessed),
        health_charts.curve(monitor),
        page.paragraph(_METHOD),
        _folded("How the log was read", _listed("", assessed["notes"])),
    ]
    return page.page(f"Health of {name}", parts)


def of_a_fleet(fleet: Json, drawn: Sequence[str]) -> str:
    """`drawn` has each pack's `findings`."""
    packs = fleet["packs"]
    parts = [
        _verdict(packs[0]["level"] if packs else "unknown", health.fleet_verdict(fleet), ""),
        page.table(health.FLEET_COLUMNS, health.fleet_rows(fleet)),
        _listed("Not read", [pack["error"] for pack in fleet["unread"]]),
        *(_folded(f"{pack['pack']}: {pack['verdict']}", part) for pack, part in zip(packs, drawn, strict=True) if part),
        page.paragraph(_METHOD),
    ]
    return page.page("Health of the packs", parts)


def findings(assessed: Json, monitor: Monitor, is_first_advised: bool = False) -> str:
    by_place = {(finding.cell + 1, finding.kind): finding for finding in monitor.findings}
    parts = []
    for number, paragraph in enumerate(assessed["summary"]):
        parts += [
            page.heading(paragraph["title"]),
            f'<p class="plain">{escape(paragraph["evidence"])} {health.found_when(paragraph["since_s"])}</p>',
            _advice(paragraph["advice"]) if number or not is_first_advised else "",
            health_charts.of_a_finding(by_place[paragraph["cells"][0], paragraph["kind"]], monitor),
        ]
    return "".join(parts)


def _verdict(level: str, verdict: str, advice: str) -> str:
    return f'<div class="verdict {_TONES[level]}"><strong>{escape(verdict)}</strong>{advice and _advice(advice)}</div>'


def _advice(advice: str) -> str:
    return f'<p class="plain"><b>What to do:</b> {escape(advice)}</p>'


def _listed(heading: str, items: Sequence[str]) -> str:
    if not items:
        return ""
    return (heading and page.heading(heading)) + f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>"


def _folded(summary: str, content: str) -> str:
    return f"<details><summary>{escape(summary)}</summary>{content}</details>"
