"""Healthy packs under random loads, with sensor noise and 1 % of frames lost: how often does anything trip?

Usage: python -m benchmarks.endurance [HOURS [FIRST_SEED [SLOWDOWN]]]. Each run is half an hour, times the slowdown.
"""

import random
import sys
from collections import Counter

from battery.config.loading import load_pack
from sim.scenario import scenario_from
from sim.simulation import Simulation

RUN_S = 1800
# In every 100 runs. A small pack runs several times faster than a large one.
SHARES = {"ebike-10s4p": 44, "home-16": 44, "traction-96": 8, "parallel-30": 2, "stationary-128": 1, "rack-384": 1}
PRESETS = [preset for preset, share in SHARES.items() for _ in range(share)]
random.Random(0).shuffle(PRESETS)


def trips(preset: str, seed: int, slowdown: float) -> list[str]:
    choose, pack, loads, at_s = random.Random(seed), load_pack(preset), [], 0.0
    while (at_s := at_s + choose.choice([0.3, 2, 10, 60]) * choose.uniform(0.5, 1.5)) < RUN_S:
        rated_a = pack.layout.strings * choose.choice(
            [0, pack.limits.charge_a, pack.limits.charge_a, -pack.limits.discharge_a]
        )
        loads.append({"at_s": at_s * slowdown, "current_a": rated_a * choose.uniform(0, 1.2)})
    initial = {"soc": choose.uniform(0.05, 0.98), "ambient_c": choose.choice([5, 15, 25, 35])}
    lost = {"kind": "frames_lost", "value": 0.01}
    tables = {"pack": preset, "duration_s": RUN_S, "seed": seed, "initial": initial, "load": loads, "fault": [lost]}
    simulation = Simulation(scenario_from("endurance", tables, {"timing.slowdown": slowdown}))
    simulation.run_until(RUN_S * slowdown)
    summary = simulation.summary()
    found = [f"{event['severity']} {event['name']}" for event in summary["events"] if event["severity"] != "info"]
    found += [f"violation {violation['name']}" for violation in summary["violations"]]
    return found + ["opening"] * len(summary["contactor_openings"]) + ["never connected"] * (not summary["connected"])


def main(hours: float = 100, first_seed: float = 0, slowdown: float = 1) -> int:
    total: Counter[str] = Counter()
    for seed in range(int(first_seed), int(first_seed + hours * 3600 / RUN_S / slowdown)):
        found = Counter(trips(preset := PRESETS[seed % len(PRESETS)], seed, slowdown))
        total += found
        print(f"seed {seed}, {preset}: {dict(found) or 'nothing'}", flush=True)
    print(f"{hours:g} hours: {dict(total) or 'no alert, error, opening or violation'}")
    return int(any(not name.startswith("alert") for name in total))


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:])))
