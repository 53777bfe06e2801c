"""What `bms health` prints: the verdict and what to do, then the reasons."""

import math
import textwrap
from typing import Any

from master.health.evidence import DAY_S
from master.health.words import duration

Json = dict[str, Any]

_WIDTH = 100
_CHEMISTRIES = {"nmc": "NMC or its like", "lfp": "LFP", "lto": "LTO", "sodium-ion": "sodium-ion"}
_LEVELS = {"act": "act", "balance": "balance", "unknown": "too little data", "good": "no finding"}
FLEET_COLUMNS = ("pack", "verdict", "gravest finding", "findings", "capacity", "log")


def pack_text(assessed: Json) -> str:
    lines = [assessed["verdict"], *_wrapped(f"What to do: {assessed['advice']}")]
    for number, paragraph in enumerate(assessed["summary"]):
        evidence = f"{paragraph['evidence']} {found_when(paragraph['since_s'])}"
        if number:
            lines += ["", *_wrapped(paragraph["title"]), *_wrapped(f"What to do: {paragraph['advice']}")]
        lines += _wrapped(f"Evidence: {evidence}")
    lines += ["", *(f"{name + ':':<12}{value}" for name, value in facts(assessed))]
    for heading, key in (("Warning:", "warnings"), ("The data cannot tell:", "cannot_tell"), ("As read:", "notes")):
        if assessed[key]:
            lines += ["", heading, *(line for text in assessed[key] for line in _wrapped(f"- {text}"))]
    return "\n".join(lines)


def found_when(since_s: float) -> str:
    when = f"on day {since_s // DAY_S + 1:.0f}" if since_s >= 2 * DAY_S else f"after {duration(since_s)}"
    return f"The data first showed that {when} of the log."


def facts(assessed: Json) -> list[tuple[str, str]]:
    ohm, missing = assessed["resistance_ohm"], assessed["readings_missing"]
    start = f" from {assessed['starts_at'][:10]}" if assessed["starts_at"] else ""
    rows = f"{assessed['rows']:,}" + (f", with {missing:,} readings missing" if missing else "")
    return [
        ("Cells", f"{assessed['cells']}, {_CHEMISTRIES[assessed['chemistry']]}"),
        ("Capacity", _capacity(assessed) + (f", {assessed['soh']:.0%} of the nameplate's" if assessed["soh"] else "")),
        ("Resistance", f"about {ohm * 1000:.{2 if ohm < 0.1 else 4}g} mΩ a cell" if ohm else "?"),
        ("Log", f"{duration(assessed['span_s'])}{start}, of which {duration(assessed['logged_s'])} logged"),
        ("Rows", rows),
    ]


def fleet_rows(fleet: Json) -> list[tuple[str, ...]]:
    return [
        (
            _printable(pack["pack"]),
            _LEVELS[pack["level"]],
            "cell {cell}: {kind}".format(**pack["findings"][0]) if pack["findings"] else "",
            str(len(pack["findings"])),
            _capacity(pack),
            duration(pack["span_s"]),
        )
        for pack in fleet["packs"]
    ]


def fleet_verdict(fleet: Json) -> str:
    levels = [pack["level"] for pack in fleet["packs"]]
    counts = (
        (levels.count("act"), "to be looked at"),
        (levels.count("balance"), "to be balanced"),
        (levels.count("good"), "with no finding"),
        (levels.count("unknown"), "with too little data"),
        (len(fleet["unread"]), "that could not be read"),
    )
    return (
        f"Of {len(levels) + len(fleet['unread'])} pack(s): " + ", ".join(f"{n} {what}" for n, what in counts if n) + "."
    )


def fleet_text(fleet: Json) -> str:
    lines = [fleet_verdict(fleet)]
    if fleet["packs"] and (first := fleet["packs"][0])["findings"]:
        lines += _wrapped(f"Begin with {_printable(first['pack'])}. {first['verdict']} {first['advice']}")
    if fleet["unread"]:
        lines += ["", *(f"not read: {_printable(pack['error'])}" for pack in fleet["unread"])]
    if fleet["packs"]:
        rows = [FLEET_COLUMNS, *fleet_rows(fleet)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines += ["", *("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)]
    return "\n".join(lines)


def cell_file_heading(name: str, assessed: Json) -> str:
    lowest, highest = assessed["soc_seen"]
    return (
        f"The median cell of {_printable(name)}, from `bms health`: {_capacity(assessed)}.\n"
        f"The curve is the pack's own from {lowest:.0%} to {highest:.0%} SOC. Beyond, it follows that of a "
        f"{assessed['nearest_curve']} cell.\n"
        "R0 and R1 were measured together, and their split is assumed. So is that neither changes with SOC."
    )


def _capacity(assessed: Json) -> str:
    if assessed["capacity_ah"] is None:
        return "?"
    digits = max(-math.floor(math.log10(assessed["capacity_std_ah"] / 2)), 0)
    return f"{assessed['capacity_ah']:.{digits}f} ± {assessed['capacity_std_ah']:.{digits}f} Ah"


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(_printable(text), _WIDTH, subsequent_indent="  ")


def _printable(text: str) -> str:
    """A file's name may hold a terminal's control codes, or bytes that are no text."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)
