"""96 simulated cells beside NREL's `thevenin`, which runs each cell by itself on the same profile.

Both have the worn Kokam cell's R0 and two RC pairs, heat, and the same spread of capacity, resistance and SOC.
"""

import statistics
import time
from dataclasses import replace

import numpy as np
import thevenin

from battery.config.loading import load_pack
from sim.plant.cells import Cells
from sim.scenario import Initial

OHMS, TAUS_S = np.array([6.8915e-3, 0.52361e-3, 3.56237e-3]), np.array([1.683, 22.156])
STEP_S, HOLD_S = 0.1, 10
CURRENTS_A = np.random.default_rng(1).uniform(-40, 15, 60)


def new_cells() -> Cells:
    pack = load_pack("traction-96")
    fitted = pack.cell_model
    table = np.ones((3, *fitted.error_v.shape)) * OHMS[:, None, None]
    plain = {"hysteresis_v": 0 * fitted.hysteresis_v, "saturation_v": 1e3, "activation_k": 0.0}
    vars(pack)["cell_model"] = replace(fitted, tau_s=TAUS_S, discharge_ohm=table, charge_ohm=table, **plain)
    return Cells(pack, Initial(soc=[0.9]), 1, curve_error_v=0)


def ours() -> tuple[float, np.ndarray]:
    cells, volts, started_s = new_cells(), [], time.process_time()
    cooling, heater = np.ones((8, 1)), np.zeros((8, 1))
    for current_a in CURRENTS_A.repeat(round(HOLD_S / STEP_S)):
        volts.append(cells.source_v + cells.resistance_ohm * current_a)
        cells.advance(STEP_S, np.full((8, 1), current_a), np.full((8, 1), current_a**2), cooling, heater)
    return time.process_time() - started_s, np.reshape(volts, (-1, 96)).T


def theirs() -> tuple[float, np.ndarray]:
    cells, model, volts, started_s = new_cells(), load_pack("traction-96").cell_model, [], time.process_time()
    experiment = thevenin.Experiment()
    for current_a in CURRENTS_A:
        experiment.add_step("current_A", -float(current_a), (HOLD_S, STEP_S / 2))
    fixed = {
        "num_RC_pairs": 2,
        "ce": 1.0,
        "gamma": 0.0,
        "mass": 0.3,
        "Cp": 1000.0,
        "isothermal": False,
        "T_inf": 298.15,
    }
    fixed |= {"h_therm": 1.0, "A_therm": 1.0, "M_hyst": lambda soc: 0.0}
    fixed["ocv"] = lambda soc: np.interp(soc, model.curve_soc, model.ocv_v)
    for soc, capacity_ah, scale in zip(
        cells.soc.flat, cells.capacity_ah.flat, cells.resistance_scale.flat, strict=True
    ):
        ohms = OHMS * scale
        parts = dict(zip(("R0", "R1", "R2", "C1", "C2"), (*ohms, *TAUS_S / ohms[1:]), strict=True))
        constants = {name: lambda soc, kelvin, value=value: value for name, value in parts.items()}
        solution = thevenin.Simulation(fixed | constants | {"soc0": soc, "capacity": capacity_ah}).run(experiment)
        # Ours stands for the middle of each step.
        volts.append(solution.vars["voltage_V"].reshape(len(CURRENTS_A), -1)[:, 1::2].ravel())
    return time.process_time() - started_s, np.array(volts)


if __name__ == "__main__":
    ours_s, (theirs_s, theirs_v) = statistics.median(ours()[0] for _ in range(5)), theirs()
    error_mv = 1000 * np.sqrt(np.mean((ours()[1] - theirs_v) ** 2))
    print(
        f"96 cells, 10 minutes: {ours_s:.2f} s against {theirs_s:.1f} s, {theirs_s / ours_s:.0f} times faster; {error_mv:.3f} mV RMS apart"
    )
