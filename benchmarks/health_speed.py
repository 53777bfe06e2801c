"""Time and peak memory of `bms health` and `bms estimate` on a real car's log, and on ten times its rows.

usage: python -m benchmarks.health_speed      the measured data lie in $BMS_TEST_DATA, as for the tests
"""

import gzip
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

DATA = Path(os.environ.get("BMS_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
CAR = DATA / "packs" / "fleet-car1-96s-1hz.csv.gz"


def write_repeated(path, times):
    """Each copy is two days after the one before."""
    with gzip.open(path, "wt", compresslevel=1) as file:
        for copy in range(times):
            with gzip.open(CAR, "rt") as source:
                header = next(source)
                file.write("" if copy else header)
                file.writelines(f"{np.datetime64(line[:10]) + 2 * copy}{line[10:]}" for line in source)


def measure(*words):
    began_s = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "bms", *map(str, words)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"bms {words[0]} failed")
    return f"{time.perf_counter() - began_s:.1f} s, {usage.ru_maxrss / 1000:.0f} MB"


def main():
    if not CAR.exists():
        print(f"skipped: there is no {CAR}")
        return
    with tempfile.TemporaryDirectory() as folder:
        write_repeated(long := Path(folder, "long.csv.gz"), 10)
        for label, log in (("the car", CAR), ("ten times its rows", long)):
            print(f"bms health, {label}: {measure('health', log, '--report', Path(folder, 'report.html'))}")
            cell = ("--cell", "panasonic-18650pf", "--capacity-ah", 130)
            print(f"bms estimate, {label}: {measure('estimate', log, *cell, '-o', os.devnull)}")


if __name__ == "__main__":
    main()
