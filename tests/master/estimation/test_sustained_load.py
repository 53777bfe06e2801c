"""The filter on a cell with solid diffusion, which a circuit only approximates."""

import numpy as np
import pytest

from tests.support.synthetic import OCV_V, SOCS, save, table

CAPACITY_AH, OHMS, DIFFUSION_S, STEP_S = 3.0, 0.03, 3000.0, 2.0


def particle(c_rates, diffusion_s=DIFFUSION_S):
    """One sphere in shells, behind a resistor. The voltage follows the outer shell. Columns as `respond` gives them."""
    radii = np.linspace(0, 1, 9)
    volumes, conductances = np.diff(radii**3), 3 * radii[1:-1] ** 2 / radii[1] / diffusion_s
    shells, surface = np.ones(len(volumes)), []
    for c_rate in c_rates:
        inflows = np.r_[0, conductances * np.diff(shells), c_rate / 3600]
        shells += np.diff(inflows) * STEP_S / volumes
        surface.append(shells[-1])
    currents_a, count = c_rates * CAPACITY_AH, len(c_rates)
    voltages_v = np.interp(surface, SOCS, OCV_V) + OHMS * currents_a + np.random.default_rng(1).normal(0, 3e-4, count)
    socs = 1 + c_rates.cumsum() * STEP_S / 3600
    return np.c_[np.arange(count) * STEP_S, currents_a, voltages_v, np.full(count, 25.0), socs]


def held(c_rates, durations_s):
    return np.repeat(c_rates, (np.array(durations_s) / STEP_S).astype(int))


def fit(bms, rows):
    assert (
        bms("fit", save("pulses.csv", rows), "--capacity-ah", CAPACITY_AH, "--pairs", 2, "-o", "cell.toml").status == 0
    )


def errors(bms, rows, soc, std):
    """After the first ten minutes: the RMSE, and the largest error in reported standard deviations."""
    start = ("--initial-soc", soc, "--initial-soc-std", std)
    assert bms("estimate", save("log.csv", rows), "--cell", "cell.toml", *start, "-o", "out.csv").status == 0
    settled = rows[:, 0] > rows[0, 0] + 600
    out = table("out.csv")[settled]
    error = out["soc"] - rows[settled, 4]
    return np.sqrt(np.mean(error**2)), np.abs(error / out["soc_std"]).max()


def pulse_test(diffusion_s=DIFFUSION_S):
    return particle(np.tile(held([0, -2, 0, 1, 0, -0.5, 0], [20, 10, 300, 10, 300, 500, 900]), 13), diffusion_s)


def test_a_wrong_start_under_a_steady_load_does_not_keep_the_error_of_its_first_minutes(bms):
    fit(bms, pulse_test())
    rows = particle(held([0, -1.0], [10, 3100]))
    for told in (0.4, 1.0):
        rmse, sigmas = errors(bms, rows[rows[:, 4] < 0.7], told, 0.3)
        assert rmse < 0.01
        assert sigmas < 3


@pytest.mark.long
def test_diffusion_that_the_model_lacks_is_not_taken_for_lost_charge(bms):
    """The model is of a cell with hardly any diffusion, so its slow pair says nothing of how much is missing."""
    fit(bms, pulse_test(DIFFUSION_S / 5))
    rmse, sigmas = errors(bms, particle(np.tile(held([0, -2.0], [40, 40]), 38)), 1.0, 0.01)
    assert rmse < 0.025
    assert sigmas < 3
