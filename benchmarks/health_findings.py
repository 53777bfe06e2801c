"""How soon `bms health` names a fault in simulated months of field logs, and how often it names a sound cell.

usage: python -m benchmarks.health_findings [FIRST_SEED]      about a quarter of an hour on two cores
"""

import sys

import numpy as np

from battery.workers import results_of
from tests.support.field_logs import DAY_S, Faults, examined, field_log, found_in

HEALTHY_PACKS, FAULTY_PACKS, DAYS = 100, 30, 60
# Often enough to see every finding that is made and withdrawn again.
ROWS_AT_ONCE = 500
FAULTS = Faults(
    leak_per_day={7: 0.001},
    capacity_lost={30: 0.05},
    resistance_added={41: 0.6},
    soc_offset={52: -0.06},
    bias_v={80: 0.03},
)
WANTED = {
    (7, "self_discharge"): "a leak of 0.1 % a day",
    (30, "low_capacity"): "5 % less capacity",
    (41, "high_resistance"): "60 % more resistance",
    (52, "low_soc"): "6 points less SOC",
    (80, "sensor"): "a reading 30 mV high",
}


def run(case):
    seed, chemistry, faults = case
    log = field_log(seed, chemistry, DAYS, faults=faults)
    assessed = examined(log, rows_at_once=ROWS_AT_ONCE)
    when = {
        place: (finding["since_s"] / DAY_S, np.interp(finding["since_s"], log.time_s, log.cycles))
        for place, finding in found_in(assessed).items()
    }
    capacity = assessed["capacity_ah"] and (assessed["capacity_ah"], assessed["capacity_std_ah"], log.capacity_ah)
    return when, assessed["ever"], capacity


def of_sound_packs(chemistry, seeds):
    results = list(results_of(run, [(seed, chemistry, None) for seed in seeds], None, None))
    at_the_end, ever = ([seed for seed, result in zip(seeds, results, strict=True) if result[n]] for n in (0, 1))
    print(f"{chemistry}: of {len(seeds)} sound packs, seeds {at_the_end} end with a finding, and {ever} ever had one")
    found, std, truth = np.array([capacity for _, _, capacity in results if capacity]).T
    error, covered = np.abs(found / truth - 1), np.sum(np.abs(found - truth) <= 3 * std)
    print(f"  capacity given for {len(found)}, and within 3 standard deviations for {covered}")
    print(f"  it is off by a median of {np.median(error):.1%}, and at most {error.max():.1%}")


def of_faulty_packs(chemistry, seeds):
    results = [when for when, _, _ in results_of(run, [(seed, chemistry, FAULTS) for seed in seeds], None, None)]
    for place, label in WANTED.items():
        named = [when[place] for when in results if place in when]
        days, cycles = np.transpose(named or [(np.nan, np.nan)])
        print(f"  {label}: named in {len(named)} of {len(seeds)}; median and most: ", end="")
        print(f"{np.median(days):.1f} and {days.max():.1f} days, {np.median(cycles):.1f} and {cycles.max():.1f} cycles")
    print(f"  other findings at the end: {sorted(place for when in results for place in when if place not in WANTED)}")


if __name__ == "__main__":
    first = int(sys.argv[1]) if sys.argv[1:] else 0
    for chemistry in ("nmc", "lfp"):
        of_sound_packs(chemistry, range(first, first + HEALTHY_PACKS))
        of_faulty_packs(chemistry, range(first, first + FAULTY_PACKS))
