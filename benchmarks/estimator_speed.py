"""The estimator beside filterpy's EKF looped over the cells, and `bms estimate` on a 10-hour log."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from battery.model.cell_file import load_cell
from master.estimation.estimator import Estimator
from master.estimation.kalman import Priors
from master.estimation.sample import Sample

CELLS = 384
MODEL = load_cell("panasonic-18650pf")


def seconds(work: Callable[[], object]) -> float:
    started_s = time.perf_counter()
    work()
    return time.perf_counter() - started_s


def ours() -> tuple[float, float]:
    """Seconds for the mean step, and for one that also consults the voltage."""
    estimator = Estimator(MODEL, CELLS, Priors(0.03, 0.05))
    current_a, voltage_v = np.zeros(CELLS), np.full(CELLS, 3.8)
    sample = Sample(1.0, current_a, current_a, voltage_v, np.full(CELLS, 25.0))
    times_s = [seconds(lambda: estimator.step(sample)) for _ in range(1501)][1:]
    return statistics.mean(times_s), statistics.median(times_s[29::30])


def theirs() -> float:
    """The textbook filter: SOC and two RC pairs."""

    def voltage(state: np.ndarray) -> np.ndarray:
        return np.array([[np.interp(state[0, 0], MODEL.curve_soc, MODEL.ocv_v) + state[1, 0] + state[2, 0]]])

    def jacobian(state: np.ndarray) -> np.ndarray:
        return np.array([[(voltage(state + [[0.01], [0], [0]]) - voltage(state)).item() / 0.01, 1, 1]])  # noqa: RUF005

    filters = [ExtendedKalmanFilter(3, 1) for _ in range(CELLS)]
    for ekf in filters:
        ekf.x, ekf.F = np.array([[0.6], [0], [0]]), np.diag([1, 0.9, 0.99])

    def step() -> None:
        for ekf in filters:
            ekf.predict()
            ekf.update(np.array([[3.8]]), jacobian, voltage)

    return statistics.median(seconds(step) for _ in range(15))


def ten_hours() -> float:
    time_s = np.arange(36_000.0)
    current_a = np.sin(time_s / 20) - 0.25
    voltage_v = MODEL.ocv(1 + current_a.cumsum() / 3600 / MODEL.capacity_ah) + 0.04 * current_a
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.csv")
        np.savetxt(
            log, np.c_[time_s, current_a, voltage_v], "%.4f", ",", header="time_s,current_a,voltage_v", comments=""
        )
        words = [
            sys.executable,
            "-m",
            "bms",
            "estimate",
            log,
            "--cell",
            "panasonic-18650pf",
            "-o",
            Path(folder, "out.csv"),
        ]
        return statistics.median(
            seconds(lambda: subprocess.run(words, check=True, capture_output=True)) for _ in range(3)
        )


if __name__ == "__main__":
    (mean_s, full_s), peer_s = ours(), theirs()
    print(f"{CELLS} cells: filterpy {peer_s * 1e3:.1f} ms a step")
    print(f"  ours, mean step {mean_s * 1e3:.2f} ms: {peer_s / mean_s:.0f} times faster")
    print(f"  ours, a step that corrects {full_s * 1e3:.2f} ms: {peer_s / full_s:.0f} times faster")
    print(f"bms estimate, 10 hours at 1 Hz: {ten_hours():.1f} s")
