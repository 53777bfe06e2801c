"""Making charge positive: by the user's word, by a mode column, or by how the voltage answers the current."""

from dataclasses import dataclass, replace

import numpy as np

from battery.arrays import Flags, Floats
from battery.errors import InputError
from battery.lab.logs.columns import Columns, has_our_names
from battery.lab.logs.modes import Modes, find_modes
from battery.lab.logs.options import LogOptions
from battery.lab.logs.response import FLOWING, Response, contradiction, response_of
from battery.lab.logs.table import Table


@dataclass(frozen=True)
class Sign:
    """A factor, or `modes` for a current that has no sign. If `is_strict`, a current that flows needs a mode."""

    factor: float = 1.0
    modes: Modes | None = None
    flowing_a: float = 0.0
    is_strict: bool = True

    def apply(self, table: Table, current_a: Floats, before: float) -> tuple[Floats, float]:
        """The current, NaN where its mode is open, and the last row's direction, which is `before` for the next."""
        if self.modes is None:
            return current_a if self.factor > 0 else 0.0 - current_a, 0.0
        size_a, written = np.abs(current_a), self.modes.directions(table)
        if not self.is_strict:
            return np.where(written == -1, 0.0 - size_a, current_a), 0.0
        flowing = size_a > self.flowing_a
        # The record that marks a stop can still show the current that was stopped.
        directions = np.where((written == 0) & flowing, np.append(before, written[:-1]), written)
        signed_a = np.where(np.abs(directions) == 1, directions * size_a, current_a) + 0.0
        signed_a[(np.isnan(directions) & (size_a > 0)) | ((directions == 0) & flowing)] = np.nan
        return signed_a, float(written[-1])

    def cause(self) -> str:
        source = self.modes.source if self.modes else "the mode"
        return f"but {source} says neither charge nor discharge. Mend this row, or give --mode-column or --sign."


@dataclass(frozen=True)
class OpenSign:
    """What only the voltage can settle, perhaps with the help of the log's other files.

    `doubts` has what speaks against each factor, 1 and -1.
    """

    as_written: Sign
    note: str
    response: Response
    doubts: dict[int, str | None]
    question: str

    def settle(self, of_all_files: Response, notes: list[str]) -> Sign:
        verdict = self.response.verdict or of_all_files.verdict
        if not verdict and (self.doubts[1] or self.response.is_opposed):
            raise InputError(self.doubts[1] or self.question)
        # A current that is never negative may have no sign at all, and then no factor is right.
        if verdict and not of_all_files.has_negative and (doubt := self.doubts[verdict]):
            raise InputError(self.doubts[1] or doubt)
        if verdict < 0:
            notes.append("sign: reversed, since the voltage shows that the file counts discharge as positive")
            return Sign(-1.0)
        if self.note:
            notes.append(self.note)
        return self.as_written


def choose_sign(
    table: Table,
    columns: Columns,
    options: LogOptions,
    modes: Modes | None,
    readings: tuple[Floats, Floats, Flags],
    notes: list[str],
) -> Sign | OpenSign:
    """`readings` are the current, the voltage, and the gaps between rows."""
    if options.sign in ("charge-positive", "discharge-positive"):
        notes.append(f"sign: {options.sign}, as told")
        return Sign(1.0 if options.sign == "charge-positive" else -1.0)
    current_a = readings[0]
    from_modes = Sign(1.0, modes, FLOWING * float(np.abs(current_a).max()))
    if modes is None and options.sign == "from-mode":
        raise table.header.error("has no column that says charge or discharge. Name it with --mode-column.")
    if modes is None:
        return _open_sign(table, columns, Sign(), "", readings)
    if options.sign == "from-mode":
        notes.append(f"sign: from {modes.source}, as told")
        return from_modes
    directions = modes.directions(table)
    said = (current_a != 0) & (np.abs(directions) == 1)
    agrees = np.sign(current_a) == directions
    discharging = said & (directions < 0)
    has_negative = (current_a < -from_modes.flowing_a).any()
    if discharging.any() and agrees[discharging].mean() < 0.5 and not has_negative:
        notes.append(f"sign: from {modes.source}, since the current has none")
        return from_modes
    if has_our_names(table.header, columns):
        return _open_sign(table, columns, Sign(), "", readings)
    shares = [agrees[rows].mean() for rows in (discharging, said & ~discharging) if rows.any()]
    if shares and max(shares) < 0.1 and discharging.any():
        notes.append(f"sign: reversed, since {modes.source} shows that the file counts discharge as positive")
        return Sign(-1.0)
    if shares and min(shares) < 0.5:
        by_voltage = _open_sign(table, columns, Sign(), "", readings)
        if max(shares) < 0.1 and by_voltage.response.verdict < 0:
            return by_voltage
        cause = f"against {modes.source}. Give --sign charge-positive, discharge-positive or from-mode."
        raise table.error(int((said & ~agrees).argmax()), columns.current[0], cause)
    confirmed = f" and as {modes.source} confirms" if shares else ""
    if discharging.any():
        notes.append(f"sign: charge is positive, as written{confirmed}")
        return Sign()
    # A mode that only ever says charge cannot show that the other rows are signed, nor those outside the sample.
    as_written = Sign() if has_negative else replace(from_modes, is_strict=False)
    return _open_sign(table, columns, as_written, confirmed, readings)


def _open_sign(
    table: Table, columns: Columns, as_written: Sign, confirmed: str, readings: tuple[Floats, Floats, Flags]
) -> OpenSign:
    current_a, voltage_v, gaps = readings
    response = response_of(current_a, voltage_v, gaps)
    way_out = (
        "Give --sign discharge-positive, --sign charge-positive if it is right, "
        "or --mode-column if the current has no sign."
    )
    question = str(table.header.error(f"the voltage moves against {table.header.label(columns.current[0])}. {way_out}"))
    in_step_v = np.roll(voltage_v, -response.lag_rows)
    if response.lag_rows:
        in_step_v[[0, -2, -1]] = np.nan
    doubts: dict[int, str | None] = {}
    for factor in (1, -1):
        row = contradiction(factor * current_a, in_step_v, gaps)
        moves = "discharging" if factor * current_a[row or 0] > 0 else "charging"
        cause = f"but the voltage moves as if the cell were {moves}. {way_out}"
        doubts[factor] = None if row is None else str(table.error(row, columns.current[0], cause))
    if has_our_names(table.header, columns):
        # Such a file states its sign, so a few odd steps do not count against it.
        return OpenSign(as_written, "", response, doubts | {1: None}, question)
    return OpenSign(as_written, f"sign: charge is positive, as written{confirmed}", response, doubts, question)


def charge_positive(
    table: Table, columns: Columns, options: LogOptions, current_a: Floats, voltage_v: Floats, notes: list[str]
) -> Floats:
    """Kept for released callers, which hold a whole table."""
    sign = choose_sign(
        table, columns, options, find_modes(table, columns), (current_a, voltage_v, table.leaps()), notes
    )
    if isinstance(sign, OpenSign):
        sign = sign.settle(sign.response, notes)
    return sign.apply(table, current_a, 0.0)[0]
