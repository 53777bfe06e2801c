"""Findings in plain sentences, with what to do about them. The terminal, the report and the dashboard share these."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

from master.health.evidence import DAY_S
from master.health.findings import AT_LEAST, OFFSETS, SUDDEN, Finding
from master.health.minutes import HIGHEST_V, LOWEST_V

_LISTED_SINGLY = 3
_FAST_LEAK_PER_DAY = 0.005

_TITLES = {
    "self_discharge": ("is losing charge by itself", "are losing charge by themselves"),
    "low_capacity": ("has lost capacity", "have lost capacity"),
    "high_resistance": ("has a high resistance or a bad joint", "have a high resistance or a bad joint"),
    "sensor": ("is not being measured correctly", "are not being measured correctly"),
    "low_soc": ("holds less charge than the others", "hold less charge than the others"),
    "high_soc": ("holds more charge than the others", "hold more charge than the others"),
}
_ADVICE = {
    "self_discharge": "Have it examined soon, and until then do not charge unattended or to full. The cause may be a "
    "short inside the cell, which can grow into a fire, or a balancer that is stuck on.",
    "low_capacity": "It limits the whole pack. Avoid running the pack to empty, look again in a month, and plan to "
    "replace it if the gap grows.",
    "high_resistance": "With the pack switched off, have its terminals and busbars checked for looseness, corrosion "
    "and marks of heat. If they are sound, the cell itself is worn. Avoid high currents until then.",
    "sensor": "Measure it with a meter. If the meter disagrees with the reading, mend the sense wire or the monitor: "
    "until then nothing protects this cell. If they agree, the cell itself has failed; stop using the pack.",
    "low_soc": "Balance the pack. If it falls behind again, it is discharging itself.",
    "high_soc": "Balance the pack. Until then charging ends early.",
}
_OF_A_FAST_LEAK = "Stop charging the pack, keep it away from anything that can burn, and have it examined now."
_UNLESS_REPLACED = (
    " A cell that was replaced or charged singly looks the same: docs/health.md says how to start afresh."
)
_OF_A_SUDDEN_CHANGE = (
    "Stop using the pack, and do not charge it. Measure the cell with a meter. If the meter agrees, keep the pack away "
    "from anything that can burn, and have the cell replaced. If not, mend its sense wire."
)
_SUDDEN_TITLES = {
    "collapsed": ("has collapsed", "have collapsed"),
    "fallen": ("has suddenly fallen", "have suddenly fallen"),
    "overcharged": ("is far above its highest voltage", "are far above their highest voltage"),
}
_OF_A_CELL_FAR_BEHIND = (
    "Balance the pack, and look again after a full cycle. If it is still behind, have the cell examined."
)
_OF_A_RUN = " They are neighbours, so look first at their monitor board and at anything else that they supply."

# How cells are named: "cell 82", or "module 7 cell 10".
Naming = Callable[[Sequence[int]], str]


class Paragraph(NamedTuple):
    """One finding, or many of one kind."""

    kind: str
    cells: list[int]  # counting from 0, gravest first
    title: str
    evidence: str
    advice: str
    since_s: float


def paragraphs(findings: Sequence[Finding], named: Naming) -> list[Paragraph]:
    """A pack that is out of balance has many findings, and one thing to do."""
    written = []
    for kind, fault in dict.fromkeys(map(_sort_of, findings)):
        alike = [finding for finding in findings if _sort_of(finding) == (kind, fault)]
        if kind in OFFSETS:
            written.append(_paragraph(alike, named))
        else:
            singly = len(alike) if len(alike) <= _LISTED_SINGLY else 1
            written += [_paragraph([finding], named) for finding in alike[:singly]]
            written += [_paragraph(alike[singly:], named)] if alike[singly:] else []
    return written


def _sort_of(finding: Finding) -> tuple[str, str]:
    return finding.kind, finding.detail if finding.kind == "sensor" or finding.detail in SUDDEN else ""


def _paragraph(findings: Sequence[Finding], named: Naming) -> Paragraph:
    first, cells, are_many = findings[0], [finding.cell for finding in findings], len(findings) > 1
    titles = _SUDDEN_TITLES.get(first.detail, _TITLES[first.kind])
    title = f"{_capital(named(sorted(cells)))} {titles[are_many]}."
    subject = f"{_capital(named(cells[:1]))}, the furthest out," if are_many else "It"
    advice = advice_on(first).replace("Have it", "Have them") if are_many else advice_on(first)
    if are_many and first.kind in ("self_discharge", "sensor") and max(cells) - min(cells) == len(cells) - 1:
        advice += _OF_A_RUN
    since_s = min(finding.since_s for finding in findings)
    return Paragraph(first.kind, cells, title, f"{subject} {evidence_of(first)}", advice, since_s)


def evidence_of(finding: Finding) -> str:
    """The sentence, without its subject."""
    size, days = finding.size, finding.over_s / DAY_S
    doubt = " The data cannot yet tell that from a wrong reading." if finding.detail == "or_sensor" else ""
    match finding.kind, finding.detail:
        case _, "collapsed":
            return f"lies {size:.2f} V below its neighbours, at a voltage that no sound cell is taken to."
        case _, "fallen":
            return f"lies {size * 1000:.0f} mV below its neighbours, far lower than in the days before."
        case _, "overcharged":
            return f"lies {size:.2f} V above its neighbours, at a voltage that no cell of its kind may be charged to."
        case _, "shared_wire":
            return (
                f"reads {size * 1000:.0f} mV low, and the next cell as much high. Their shared sense wire may be bad."
            )
        case _, "lost":
            return f"has had no reading between {LOWEST_V:g} and {HIGHEST_V:g} V for the last {duration(size)}."
        case "low_capacity", "at_least":
            return f"is the first to run empty, and yet not behind when full. It holds at least {size:.0%} less."
        case "high_resistance", "at_least":
            return f"has lately shown at least {round(size, 1):.0%} more resistance than the median cell."
        case "low_soc", "at_least":
            return f"stands at least {size * 100:.0f} points of SOC below the median. It may also have lost capacity."
        case "self_discharge", _:
            lost = f"{size * days:.1%} of its charge more than its neighbours in {duration(finding.over_s)}"
            return f"has lost {lost}, which is {size:.2%} a day.{doubt}"
        case "low_capacity", _:
            return f"holds {size:.1%} ± {finding.std:.1%} less than the median cell."
        case "high_resistance", _:
            return f"shows about {round(size, 1):.0%} more resistance than the median cell."
        case "sensor", "offset":
            return f"reads {abs(size) * 1000:.0f} mV too {'high' if size > 0 else 'low'}, at every charge and current."
        case "sensor", "stuck":
            return f"reads {size:.3f} V all the time, while its neighbours move."
        case "sensor", "noisy":
            return f"jumps by {size * 1000:.0f} mV between readings while its neighbours stand still."
        case "sensor", _:
            return f"has no reading, or an impossible one, for {size:.0%} of the time."
    return (
        f"stands {size * 100:.1f} points of SOC {'below' if finding.kind == 'low_soc' else 'above'} the median.{doubt}"
    )


def advice_on(finding: Finding) -> str:
    if finding.detail in _SUDDEN_TITLES:
        return _OF_A_SUDDEN_CHANGE
    if (finding.kind, finding.detail) == ("low_soc", AT_LEAST):
        return _OF_A_CELL_FAR_BEHIND
    if finding.kind == "self_discharge" and finding.size > _FAST_LEAK_PER_DAY:
        return _OF_A_FAST_LEAK + _UNLESS_REPLACED
    check = "Check its voltage with a meter first. " if finding.detail == "or_sensor" else ""
    return check + _ADVICE[finding.kind]


def duration(seconds: float) -> str:
    for unit, unit_s in (("days", DAY_S), ("hours", 3600.0), ("minutes", 60.0)):
        if seconds >= 2 * unit_s:
            return f"{seconds / unit_s:.0f} {unit}"
    return f"{seconds:.0f} s"


def by_number(cells: Sequence[int]) -> str:
    """Counting from 1, with runs as ranges: "cells 3, 11 to 30 and 41"."""
    runs = [[cell + 1 for _, cell in run] for _, run in groupby(enumerate(cells), lambda pair: pair[1] - pair[0])]
    parts = [text for run in runs for text in ([f"{run[0]} to {run[-1]}"] if len(run) > 2 else map(str, run))]
    return f"cell{'s' if len(cells) > 1 else ''} {listed(parts)}"


def by_module(sizes: Sequence[int]) -> Naming:
    places = places_of(sizes)

    def named(cells: Sequence[int]) -> str:
        modules = groupby(cells, lambda cell: places[cell][0])
        return "; ".join(f"module {n + 1} {by_number([places[cell][1] for cell in of_it])}" for n, of_it in modules)

    return named


def places_of(sizes: Sequence[int]) -> list[tuple[int, int]]:
    """Each cell's module and its place there, both counting from 0."""
    return [(module, cell) for module, size in enumerate(sizes) for cell in range(size)]


def listed(parts: Sequence[str]) -> str:
    return f"{', '.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else parts[0]


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]
