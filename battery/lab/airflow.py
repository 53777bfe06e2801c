"""Steady forced-air cooling of cylindrical cells standing in line, by Grimison's correlation for banks of tubes.

One lane of air is followed past every row. It touches half a cell on each side, so it takes one cell's heat per row.
"""

import math
from dataclasses import dataclass

DENSITY_KG_M3 = 1.225
HEAT_CAPACITY_J_KG_K = 1004.5
CONDUCTIVITY_W_M_K = 0.02569
VISCOSITY_PA_S = 1.81e-5
PRANDTL = HEAT_CAPACITY_J_KG_K * VISCOSITY_PA_S / CONDUCTIVITY_W_M_K

REYNOLDS_RANGE = (2_000, 40_000)
# About Mach 0.3, beyond which air no longer keeps its density.
MAX_GAP_SPEED_M_S = 100.0


@dataclass(frozen=True)
class Bank:
    """The defaults are F. Conquista's e-bike pack. The last three belong to its spacing."""

    rows: int = 10
    diameter_m: float = 0.0184
    length_m: float = 0.065
    pitch_m: float = 0.0204
    coefficient: float = 0.3484
    exponent: float = 0.592
    correction: float = 0.87

    @property
    def narrowing(self) -> float:
        """How much faster the air is between two cells than at the inlet."""
        return self.pitch_m / (self.pitch_m - self.diameter_m)

    @property
    def max_speed_m_s(self) -> float:
        return MAX_GAP_SPEED_M_S / self.narrowing

    def reynolds(self, speed_m_s: float) -> float:
        return DENSITY_KG_M3 * speed_m_s * self.narrowing * self.diameter_m / VISCOSITY_PA_S


@dataclass(frozen=True)
class Cooling:
    speed_m_s: float
    gap_speed_m_s: float
    reynolds: float
    nusselt: float
    transfer_w_m2_k: float
    outlet_c: float
    cells_c: tuple[float, ...]

    @property
    def in_range(self) -> bool:
        return REYNOLDS_RANGE[0] <= self.reynolds <= REYNOLDS_RANGE[1]


def cool(bank: Bank, heat_w: float, inlet_c: float, speed_m_s: float) -> Cooling:
    """`heat_w` is one cell's, and `speed_m_s` the air's before it meets the first row."""
    reynolds = bank.reynolds(speed_m_s)
    nusselt = 1.13 * bank.coefficient * reynolds**bank.exponent * PRANDTL ** (1 / 3) * bank.correction
    transfer_w_m2_k = nusselt * CONDUCTIVITY_W_M_K / bank.diameter_m
    above_air_k = heat_w / (transfer_w_m2_k * math.pi * bank.diameter_m * bank.length_m)
    per_row_k = heat_w / (DENSITY_KG_M3 * speed_m_s * bank.pitch_m * bank.length_m * HEAT_CAPACITY_J_KG_K)
    # A cell meets the mean of the air before and after its row.
    cells_c = tuple(inlet_c + (row + 0.5) * per_row_k + above_air_k for row in range(bank.rows))
    outlet_c = inlet_c + bank.rows * per_row_k
    return Cooling(speed_m_s, speed_m_s * bank.narrowing, reynolds, nusselt, transfer_w_m2_k, outlet_c, cells_c)


def least_speed_m_s(bank: Bank, heat_w: float, inlet_c: float, max_c: float) -> float | None:
    """The slowest air that holds the last cell at `max_c`, or None if none within the model does."""
    slow, fast = 0.0, bank.max_speed_m_s
    if cool(bank, heat_w, inlet_c, fast).cells_c[-1] > max_c:
        return None
    for _ in range(60):
        middle = (slow + fast) / 2
        slow, fast = (middle, fast) if cool(bank, heat_w, inlet_c, middle).cells_c[-1] > max_c else (slow, middle)
    return fast
