import argparse
import json
import math
from typing import Any

from battery.errors import InputError
from battery.lab.airflow import MAX_GAP_SPEED_M_S, REYNOLDS_RANGE, Bank, Cooling, cool, least_speed_m_s
from bms.commands.common import flags

_PUBLISHED_HEAT_W = 6.75
_PUBLISHED_MOHM = 30.5
_FIGURES = ("speed_m_s", "gap_speed_m_s", "reynolds", "nusselt", "transfer_w_m2_k", "outlet_c")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add("--speed-m-s", type=flags.within(0.001, 100), default=2.0, metavar="V", help="at the inlet (default: 2)")
    add("--max-c", type=flags.within(-60, 300), metavar="T", help="find the speed that keeps every cell under this")

    add = parser.add_mutually_exclusive_group().add_argument
    add("--heat-w", type=flags.within(1e-6, 1e4), metavar="W", help="of one cell (default: 6.75)")
    add("--current-a", type=flags.within(-1e4, 1e4), metavar="I", help="take the heat from this current")

    add = parser.add_argument
    add("--resistance-mohm", type=flags.within(0.01, 1e4), metavar="R", help="of one cell (default: 30.5)")
    add("--parallel", type=flags.within(1, 1000, int), metavar="P", help="cells that share the current (default: 1)")
    add("--rows", type=flags.within(1, 1000, int), default=10, metavar="N", help="that the air passes (default: 10)")
    for name, lowest, highest, default, summary in (
        ("--inlet-c", -60, 150, 20.0, "the air's temperature"),
        ("--diameter-mm", 1, 200, 18.4, "of a cell"),
        ("--length-mm", 1, 1000, 65.0, "of a cell"),
        ("--pitch-mm", 1, 1000, 20.4, "from centre to centre, across the flow"),
        ("--coefficient", 0.01, 2, 0.3484, "C in Nu = 1.13 C Re^m Pr^(1/3) F"),
        ("--exponent", 0.3, 1, 0.592, "m in the same"),
        ("--correction", 0.1, 2, 0.87, "F in the same"),
    ):
        add(
            name,
            type=flags.within(lowest, highest),
            default=default,
            metavar="X",
            help=f"{summary} (default: {default:g})",
        )
    flags.add_json(parser)


def run(args: argparse.Namespace) -> int:
    bank, heat_w = _bank(args), _heat_w(args)
    speed_m_s = args.speed_m_s if args.max_c is None else least_speed_m_s(bank, heat_w, args.inlet_c, args.max_c)
    cooling = None if speed_m_s is None else cool(bank, heat_w, args.inlet_c, speed_m_s)
    notes = _cautions(bank, cooling) if cooling else [_why_not(bank, heat_w, args.inlet_c, args.max_c)]
    if args.json:
        given = {"heat_w": round(heat_w, 6), "inlet_c": args.inlet_c, "max_c": args.max_c}
        print(json.dumps(given | _figures(cooling) | {"notes": notes}))
    else:
        if cooling:
            _print(cooling, heat_w, args.inlet_c, args.max_c)
        for note in notes:
            print(note)
    return 0 if cooling else 1


def _bank(args: argparse.Namespace) -> Bank:
    if args.pitch_mm - args.diameter_mm < 0.01:
        raise InputError(
            f"--pitch-mm is {args.pitch_mm:g}, which leaves no gap between cells of {args.diameter_mm:g} mm. "
            "Give the distance from centre to centre."
        )
    sizes_m = (args.diameter_mm / 1000, args.length_mm / 1000, args.pitch_mm / 1000)
    return Bank(args.rows, *sizes_m, args.coefficient, args.exponent, args.correction)


def _heat_w(args: argparse.Namespace) -> float:
    if args.current_a is None:
        for flag, value in (("--resistance-mohm", args.resistance_mohm), ("--parallel", args.parallel)):
            if value is not None:
                raise InputError(f"{flag} turns a current into heat, so it needs --current-a")
        return float(args.heat_w or _PUBLISHED_HEAT_W)
    if abs(args.current_a) < 0.001:
        raise InputError(f"--current-a is {args.current_a:g}, which makes no heat to carry away")
    return float((args.current_a / (args.parallel or 1)) ** 2 * (args.resistance_mohm or _PUBLISHED_MOHM) / 1000)


def _cautions(bank: Bank, cooling: Cooling) -> list[str]:
    notes, published = [], Bank()
    if not cooling.in_range:
        slowest, fastest = (reynolds / bank.reynolds(1.0) for reynolds in REYNOLDS_RANGE)
        notes.append(
            f"Re is {cooling.reynolds:.0f}, outside the correlation's range of {REYNOLDS_RANGE[0]} to "
            f"{REYNOLDS_RANGE[1]} ({slowest:.3g} to {fastest:.3g} m/s here), so the cell temperatures are extrapolated."
        )
    if cooling.gap_speed_m_s > MAX_GAP_SPEED_M_S:
        notes.append(f"Above {MAX_GAP_SPEED_M_S:g} m/s in the gap, air is compressed, which the model leaves out.")
    spacing, published_spacing = (each.pitch_m / each.diameter_m for each in (bank, published))
    same_constants = (bank.coefficient, bank.exponent) == (published.coefficient, published.exponent)
    if same_constants and not math.isclose(spacing, published_spacing, rel_tol=0.15):
        notes.append(
            f"The pitch is {spacing:.2f} diameters, but the correlation's constants were chosen for "
            f"{published_spacing:.2f}. Give --coefficient and --exponent for this spacing."
        )
    return notes


def _why_not(bank: Bank, heat_w: float, inlet_c: float, max_c: float) -> str:
    verdict = f"No air speed keeps the cells under {max_c:g} °C"
    if max_c <= inlet_c:
        return f"{verdict}: the air already enters at {inlet_c:g} °C."
    best_c = cool(bank, heat_w, inlet_c, bank.max_speed_m_s).cells_c[-1]
    return (
        f"{verdict}: at {bank.max_speed_m_s:.3g} m/s ({MAX_GAP_SPEED_M_S:g} m/s in the gap, where the model ends) "
        f"the last still stands at {best_c:.1f} °C. Lower the current, cool the air or use fewer rows."
    )


def _figures(cooling: Cooling | None) -> dict[str, Any]:
    if cooling is None:
        return dict.fromkeys((*_FIGURES, "last_cell_c", "cells_c", "in_range"))
    cells_c = [round(cell_c, 3) for cell_c in cooling.cells_c]
    figures = {name: float(f"{getattr(cooling, name):.6g}") for name in _FIGURES}
    return figures | {"last_cell_c": cells_c[-1], "cells_c": cells_c, "in_range": cooling.in_range}


def _print(cooling: Cooling, heat_w: float, inlet_c: float, max_c: float | None) -> None:
    if max_c is not None:
        print(f"Air at {cooling.speed_m_s:.4g} m/s or more keeps every cell under {max_c:g} °C.")
    print(
        f"  heat      {heat_w:.4g} W per cell, in {len(cooling.cells_c)} row(s)\n"
        f"  speed     {cooling.speed_m_s:.4g} m/s at the inlet, {cooling.gap_speed_m_s:.4g} m/s in the gap\n"
        f"  transfer  Re {cooling.reynolds:.0f}, Nu {cooling.nusselt:.1f}, {cooling.transfer_w_m2_k:.1f} W/(m² K)\n"
        f"  air       enters at {inlet_c:g} °C, leaves at {cooling.outlet_c:.2f} °C\n"
        f"  cells     first {cooling.cells_c[0]:.2f} °C, last {cooling.cells_c[-1]:.2f} °C"
    )
