"""Months of a pack in service, as a field logger would record them. The cells share no code or curve with the product.

The NMC curves are Sanyo's UR18650E as tabled in NREL's BLAST-Lite, Kokam's cell of PyBaMM's set Ecker2015, and
Molicel's P42A after S. Sunil and others. The LFP curves are PyBaMM's Prada2013, and a generic prismatic cell's.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from master.health.offline import Examination, Told
from master.health.rows import Rows

DAY_S = 86400.0
CURVES = {
    "nmc": (
        (
            [0, 0.027, 0.063, 0.1, 0.154, 0.208, 0.263, 0.317, 0.39, 0.462, 0.517, 0.571, 0.644, 0.77, 0.861, 1],
            [3.331, 3.379, 3.441, 3.49, 3.547, 3.586, 3.613, 3.632, 3.652, 3.677, 3.708, 3.75, 3.815, 3.935, 4.032, 4.162],
        ),
        (
            [0, 0.02, 0.05, 0.1, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.55, 0.6, 0.65, 0.7, 0.8, 0.9, 1],
            [3, 3.207, 3.37, 3.485, 3.606, 3.673, 3.718, 3.75, 3.773, 3.789, 3.8, 3.819, 3.846, 3.888, 3.99, 4.081, 4.2],
        ),
        (
            [0, 0.015, 0.045, 0.095, 0.151, 0.291, 0.457, 0.834, 0.95, 1],
            [2.506, 2.898, 3.146, 3.323, 3.422, 3.574, 3.702, 4.064, 4.101, 4.193],
        ),
    ),
    "lfp": (
        (
            [0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.65, 0.7, 0.8, 0.95, 0.98, 0.99, 1],
            [2.3, 2.6, 2.8, 2.978, 3.108, 3.168, 3.206, 3.252, 3.266, 3.27, 3.274, 3.31, 3.316, 3.33, 3.38, 3.55],
        ),
        (
            [0, 0.02, 0.05, 0.08, 0.12, 0.2, 0.3, 0.35, 0.55, 0.65, 0.95, 0.975, 0.99, 1],
            [2.6, 2.95, 3.12, 3.195, 3.21, 3.245, 3.28, 3.287, 3.293, 3.326, 3.333, 3.345, 3.4, 3.52],
        ),
    ),
}  # fmt: skip


@dataclass
class Faults:
    """By cell, counting from 1. Each begins on `from_day`."""

    leak_per_day: dict = field(default_factory=dict)
    capacity_lost: dict = field(default_factory=dict)
    resistance_added: dict = field(default_factory=dict)  # as a share
    soc_offset: dict = field(default_factory=dict)
    bias_v: dict = field(default_factory=dict)
    noise_v: dict = field(default_factory=dict)
    stuck: tuple = ()
    missing: tuple = ()
    from_day: float = 0.0


class FieldLog(NamedTuple):
    time_s: np.ndarray
    current_a: np.ndarray
    cells_v: np.ndarray
    temperature_c: np.ndarray
    capacity_ah: float  # the median cell's
    cycles: np.ndarray  # full cycles up to each row


def field_log(seed, chemistry="nmc", days=60, cells=96, faults=None, row_s=30.0):
    """A car: trips, parking that is not logged, and charges. A tenth of the trips and a third of the charges are lost.

    Sound cells differ by a standard deviation of 0.8 % in capacity and SOC, 6 % in resistance, 0.008 % a day in
    self-discharge and 1.5 mV in the reading. Modules differ in temperature, and are sampled at different moments.
    """
    random, faults = np.random.default_rng(seed), faults or Faults()
    socs, volts = CURVES[chemistry][seed % len(CURVES[chemistry])]
    rated_ah, module = random.uniform(50, 200), np.arange(cells) // 12

    def spread(std, given):
        """A faulty cell is a median one but for its fault."""
        values = random.normal(0, std, cells)
        values[[cell - 1 for cell in given]] = 0
        return values

    def by_cell(given):
        return np.array([given.get(cell + 1, 0.0) for cell in range(cells)])

    capacity_ah = rated_ah * (1 + spread(0.008, faults.capacity_lost))
    ohm = random.uniform(0.05, 0.11) / rated_ah * (1 + spread(0.06, faults.resistance_added))
    leak_per_day = 0.0005 + spread(0.00008, faults.leak_per_day)
    soc = 0.7 + spread(0.008, faults.soc_offset)
    bias_v, warmer_c = random.normal(0, 0.0015, cells), random.normal(0, 1.5, module[-1] + 1)[module]
    late = random.uniform(0, 0.6, module[-1] + 1)[module]  # how far each module's sample is towards another current
    gain, offset_a = 1 + random.normal(0, 0.007), random.normal(0, 0.001) * rated_ah
    hysteresis_v = 0.012 if chemistry == "lfp" else 0.004

    parts, now_s, slow_a, hysteresis, discharged, has_begun = [], 0.0, 0.0, 0.0, 0.0, False
    for kind, idle_s in _outings(random):
        now_s += idle_s
        if now_s > days * DAY_S:
            break
        if not has_begun and now_s >= faults.from_day * DAY_S:
            has_begun = True
            capacity_ah = capacity_ah * (1 - by_cell(faults.capacity_lost))
            ohm = ohm * (1 + by_cell(faults.resistance_added))
            leak_per_day, soc = leak_per_day + by_cell(faults.leak_per_day), soc + by_cell(faults.soc_offset)
            bias_v, began_s = bias_v + by_cell(faults.bias_v), now_s
        soc, slow_a = soc - leak_per_day * idle_s / DAY_S, slow_a * np.exp(-idle_s / 900)
        if kind == "charge" and soc.mean() > random.uniform(0.25, 0.7):
            continue
        current_a = _trip(random, row_s) if kind == "trip" else _charge(random, row_s, soc, chemistry)
        current_a = current_a * rated_ah
        moved = np.cumsum(current_a * row_s / 3600)[:, None] / capacity_ah
        is_empty = ((soc + moved).min(axis=1) < 0.04) & (kind == "trip")
        if len(current_a := current_a[: np.argmax(np.r_[is_empty, True])]) < 2:
            continue
        each_soc = soc + moved[: len(current_a)]
        time_s = now_s + row_s * np.arange(1, len(current_a) + 1)
        slow, branch = np.empty((2, len(current_a)))
        for row, amps in enumerate(current_a.tolist()):
            slow[row] = slow_a = amps + (slow_a - amps) * np.exp(-row_s / 900)
            branch[row] = hysteresis = min(max(hysteresis + amps * row_s / 3600 / rated_ah / 0.03, -1), 1)
        celsius = 18 + 8 * np.sin(now_s / DAY_S / 9) + 6 * np.abs(slow) / rated_ah + random.normal(0, 2)
        # What a sample catches differs from the mean of its interval, and from what the next module's catches.
        ripple_a = 0.2 * rated_ah * (kind == "trip") * (np.abs(current_a) > 0.02 * rated_ah)
        sampled_a, other_a = current_a + ripple_a * (1 - random.exponential(size=(2, len(current_a))))
        seen_a = sampled_a[:, None] + (other_a - sampled_a)[:, None] * late
        drop_v = ohm * np.exp((25 - celsius[:, None] - warmer_c) / 35) * (seen_a + 0.6 * slow[:, None])
        surface = each_soc + 0.015 * slow[:, None] / rated_ah
        cells_v = np.interp(surface, socs, volts) + hysteresis_v * branch[:, None] + drop_v + bias_v
        cells_v += random.normal(0, np.hypot(0.001, has_begun * by_cell(faults.noise_v)), cells_v.shape)
        cycles = discharged + np.cumsum(np.maximum(-current_a, 0)) * row_s / 3600 / rated_ah
        soc, now_s, discharged = each_soc[-1] - leak_per_day * (time_s[-1] - now_s) / DAY_S, time_s[-1], cycles[-1]
        if random.random() > (0.1 if kind == "trip" else 0.33):
            is_kept = random.random(len(time_s)) > 0.02
            columns = time_s, (sampled_a * gain + offset_a).round(1), cells_v.round(3), celsius.round(), cycles
            parts.append([column[is_kept] for column in columns])

    time_s, current_a, cells_v, celsius, cycles = map(np.concatenate, zip(*parts, strict=True))
    cells_v[random.random(cells_v.shape) < 0.0003] = 65.535
    cells_v[random.random(len(time_s)) < 0.001, : cells // 2] = 0
    for cell in faults.stuck:
        cells_v[time_s >= began_s, cell - 1] = np.median(cells_v[time_s >= began_s][0])
    for cell in faults.missing:
        cells_v[time_s >= began_s, cell - 1] = 0
    return FieldLog(time_s - time_s[0], current_a, cells_v, celsius, float(np.median(capacity_ah)), cycles)


def _outings(random):
    """Each with the time that the car stood before it."""
    while True:
        for _ in range(random.integers(1, 5)):
            yield "trip", random.uniform(0.3, 5) * 3600
        yield "charge", random.uniform(60, 3600)
        yield "trip", random.uniform(6, 14) * 3600 if random.random() < 0.93 else random.uniform(1, 4) * DAY_S


def _trip(random, row_s):
    """As C-rates. It begins and ends at a standstill."""
    rows = max(int(random.uniform(600, 3600) / row_s), 2)
    pace = np.interp(np.arange(rows), np.linspace(0, rows, 8), random.uniform(0.02, 0.5, 8))
    rates = -pace + random.normal(0, 0.1, rows)
    standing = np.full(max(int(60 / row_s), 1), -0.008)
    return np.r_[standing, rates, standing]


def _charge(random, row_s, soc, chemistry):
    """It tapers, and ends when the fullest cell is where the driver wants it."""
    rate = random.choice([0.12, 0.2, 0.8])
    target = 1.0 if random.random() < (0.7 if chemistry == "lfp" else 0.4) else random.uniform(0.8, 0.92)
    rates, level = [0.0], soc.max()
    while level < target - 0.012:
        rates.append(min(rate, max(5 * (target - level), 0.04)))
        level += rates[-1] * row_s / 3600
    topping = np.full(int(0.01 / 0.04 * 3600 / row_s), 0.04)
    return np.r_[rates, topping, np.zeros(max(int(120 / row_s), 1))]


def write_csv(log, path):
    """As a telematics export: a date and time, discharge positive, and cells in volts."""
    cells = log.cells_v.shape[1]
    stamps = np.datetime64("2025-03-01T08:00:00") + log.time_s.astype("timedelta64[s]")
    form = "%s,%.1f,%.0f" + ",%.3f" * cells + "\n"
    with open(path, "w") as file:
        file.write("Time,PackCurrent,Temperature," + ",".join(f"Cell_{n + 1}_V" for n in range(cells)) + "\n")
        for stamp, amps, celsius, volts in zip(stamps, log.current_a, log.temperature_c, log.cells_v, strict=True):
            file.write(form % (str(stamp).replace("T", " "), -amps, celsius, *volts))
    return path


def examined(log, nameplate_ah=None, rows_at_once=5000):
    """Its assessment, with `ever`: each cell and kind that was a finding at any time."""
    examination, ever = Examination("log", [log.cells_v.shape[1]], Told(nameplate_ah)), set()
    for start in range(0, len(log.time_s), rows_at_once):
        time_s, current_a, cells_v, temperature_c = (column[start : start + rows_at_once] for column in log[:4])
        examination.feed(Rows(time_s, current_a[:, None], current_a[:, None], cells_v, temperature_c))
        ever |= {(finding.cell + 1, finding.kind) for finding in examination.monitor.findings}
    assessed = examination.result()
    return assessed | {"ever": ever | set(found_in(assessed))}


def found_in(assessed):
    return {(finding["cell"], finding["kind"]): finding for finding in assessed["findings"]}
