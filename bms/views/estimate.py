"""What `bms estimate` prints."""

from typing import Any

from bms.views.console import amount

Json = dict[str, Any]

_LISTED_SINGLY = 8


def estimate_text(report: Json) -> str:
    """A pack's verdict comes first. Of many cells, only the emptiest, the middle one and the fullest are listed."""
    lines, cells = [], report["cells"]
    if health := report.get("health"):
        lines += [health["verdict"], f"What to do: {health['advice']}", "`bms health` gives the evidence.", ""]
    lines += [f"Warning: {warning}" for warning in report.get("warnings", ())]
    if len(cells) <= _LISTED_SINGLY:
        return "\n".join([*lines, *map(_line, cells)])
    by_soc = sorted((cell for cell in cells if cell["soc"] is not None), key=lambda cell: cell["soc"]) or cells
    middle = by_soc[len(by_soc) // 2]
    return "\n".join(
        [
            *lines,
            f"Of {len(cells)} cells, the emptiest is {_ending(by_soc[0])}, and the fullest {_ending(by_soc[-1])}.",
            f"In the middle, {_line(middle)}.",
        ]
    )


def _ending(cell: Json) -> str:
    return f"cell {cell['cell']} at SOC {amount(cell['soc'], '.3f')}"


def _line(cell: Json) -> str:
    left = "" if cell["remaining_cycles"] is None else f", {cell['remaining_cycles']:.0f} cycles to end of life"
    return (
        f"cell {cell['cell']} ends at SOC {amount(cell['soc'], '.3f')} ± {amount(cell['soc_std'], '.3f')}, "
        f"{cell['capacity_ah']:.4g} ± {cell['capacity_std_ah']:.2g} Ah (SOH {cell['soh']:.1%}), "
        f"{cell['resistance_ohm'] * 1000:.3g} mΩ{left}"
    )
