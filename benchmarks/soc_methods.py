"""SOC error on measured drive cycles for each method, with the built-in cells, which were fitted on other tests.

usage: soc_methods.py DATA_FOLDER
"""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

from battery.lab.logs import Log
from battery.model.cell import CellModel
from battery.model.cell_file import load_cell
from master.estimation.estimator import Method
from master.estimation.offline import estimate

SETTLING_S = 600
FITTED_ON = ("ocv_", "hppc_", "udds_25C")


def score(model: CellModel, method: Method, rows: np.ndarray, start: tuple[float, float]) -> tuple[float, float]:
    """The RMSE in points, and the share of rows within three reported standard deviations."""
    estimates, _ = estimate(Log(*rows.T[:4], np.empty((len(rows), 0)), ()), model, method, start)
    settled = rows[:, 0] - rows[0, 0] > SETTLING_S
    errors = np.abs(estimates.soc[:, 0] - rows[:, 4])[settled]
    return 100 * np.sqrt(np.mean(errors**2)), np.mean(errors <= 3 * estimates.soc_std[settled, 0])


def cases(model: CellModel, method: Method, rows: np.ndarray) -> list[tuple[float, float]]:
    midway = rows[np.argmax((rows[:, 4] <= 0.7) & (np.abs(rows[:, 1]) > 0.2)) :]
    offset = np.array([0, 0.02 * model.capacity_ah, 0, 0, 0])
    return [
        score(model, method, rows, (1, 0.01)),
        score(model, method, midway, (0.4, 0.3)),
        score(model, method, midway, (1, 0.3)),
        max(score(model, method, rows + sign * offset, (1, 0.01)) for sign in (-1, 1)),
    ]


def main(folder: Path) -> None:
    print("group method known low high offset within-3-std")
    for method in ("kalman", "gain", "counting"):
        groups = defaultdict(list)
        for cell in ("panasonic-18650pf", "a123-lfp"):
            for path in sorted((folder / cell).glob("*.csv")):
                if not path.name.startswith(FITTED_ON):
                    group = "LFP" if "lfp" in cell else "warm" if path.stem.endswith(("_10C", "_25C")) else "cold"
                    groups[group].append(cases(load_cell(cell), method, np.loadtxt(path, delimiter=",", skiprows=1)))
        for group, scores in groups.items():
            errors, covered = np.mean(scores, axis=0).T
            print(group, method, *(f"{error:.2f}" for error in errors), f"{covered.mean():.0%}", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
