"""How long reading a log takes: in our own form, and as a tester's wide export with h:min:s and a mode column.

Then how long a pack's gzipped log takes in blocks, and in how much memory.
"""

import datetime
import gzip
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from battery.lab.logs import read_log

OURS = "time_s,current_a,voltage_v,temperature_c"
EXPORT = "Record;Cycle;Step;Step Type;Total Time;Current(mA);Voltage(V);Capacity(mAh);Energy(mWh);Date;T1(°C)"
# In a process of its own, so that the peak is the reader's.
STREAM = """
import pathlib, sys, time
from battery.lab.logs import LogOptions, read_blocks
started_s = time.perf_counter()
rows = sum(len(block.time_s) for block in read_blocks([pathlib.Path(sys.argv[1])], LogOptions(), []))
peak_kb = int(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
print(f"96 cells in blocks, {rows:,} rows: {time.perf_counter() - started_s:.1f} s, {peak_kb / 1000:.0f} MB")
"""


def our_row(second: int) -> str:
    current_a = 2 * math.sin(second / 50)
    return f"{second},{current_a:.4f},{3.7 + 0.05 * current_a:.4f},25.1"


def export_row(second: int) -> str:
    current_a = 2 * math.sin(second / 50)
    mode, clock = "CC Chg" if current_a > 0 else "CC DChg", f"{second // 3600}:{second // 60 % 60:02}:{second % 60:02}"
    values = f"{abs(current_a) * 1000:.1f};{3.7 + 0.05 * current_a:.4f};1234.567;4567.890".replace(".", ",")
    return f"{second};1;1;{mode};{clock};{values};2024-05-06 12:00:00;25,1"


def seconds(header: str, row: Callable[[int], str], rows: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        path.write_text("\n".join([header, *map(row, range(rows))]), encoding="utf-8")
        times_s = []
        for _ in range(3):
            started_s = time.perf_counter()
            assert len(read_log(path).time_s) == rows
            times_s.append(time.perf_counter() - started_s)
    return min(times_s)


def stream_pack(rows: int) -> None:
    start = datetime.datetime(2024, 5, 6)
    with tempfile.TemporaryDirectory() as folder:
        with gzip.open(path := Path(folder) / "pack.gz", "wt", compresslevel=1) as file:
            file.write("time,SUM_CURRENT,SUM_VOLTAGE" + "".join(f",U_{number}" for number in range(1, 97)) + "\n")
            for second in range(rows):
                current_a = 50 * math.sin(second / 5)
                cell_v, stamp = 3.7 - 0.001 * current_a, start + datetime.timedelta(seconds=second)
                file.write(f"{stamp},{current_a:.1f},{96 * cell_v:.1f}" + f",{cell_v:.3f}" * 96 + "\n")
        subprocess.run([sys.executable, "-c", STREAM, path], check=True)


if __name__ == "__main__":
    for name, header, row, rows in (
        ("own form", OURS, our_row, 36_000),
        ("own form", OURS, our_row, 1_000_000),
        ("tester's export", EXPORT, export_row, 1_000_000),
    ):
        print(f"{name}, {rows:,} rows: {seconds(header, row, rows):.2f} s (best of 3)")
    stream_pack(70_000)
    stream_pack(700_000)
