"""Logs from a plain circuit with constant values, written independently of the project's cell model."""

import numpy as np

SOCS = [0, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1]
OCV_V = [3.0, 3.4, 3.55, 3.66, 3.76, 3.86, 4.0, 4.19]
WORN_KOKAM = {"capacity_ah": 11.7, "r0_ohm": 6.8915e-3, "pairs": [(0.52361e-3, 3214.3), (3.56237e-3, 6219.34)]}


def respond(currents_a, step_s, capacity_ah, r0_ohm, pairs, soc=1.0, noise_v=1e-4):
    """Columns: time, current, voltage, temperature, SOC."""
    socs = soc + np.cumsum(currents_a) * step_s / 3600 / capacity_ah
    voltages_v = np.interp(socs, SOCS, OCV_V) + r0_ohm * currents_a
    for ohms, farads in pairs:
        kept, volts = np.exp(-step_s / (ohms * farads)), 0.0
        voltages_v += [volts := volts * kept + ohms * current_a * (1 - kept) for current_a in currents_a]
    voltages_v += np.random.default_rng(1).normal(0, noise_v, len(socs))
    return np.c_[np.arange(len(socs)) * step_s, currents_a, voltages_v, np.full(len(socs), 25.0), socs]


def pulse_test(step_s=0.5, rate=1.0, pulses=19, capacity_ah=11.7):
    pulse = np.r_[np.zeros(round(300 / step_s)), np.full(round(180 / rate / step_s), -rate * capacity_ah)]
    return np.r_[np.tile(pulse, pulses), np.zeros(round(300 / step_s))]


def save(path, rows):
    np.savetxt(
        path, rows[:, :4], delimiter=",", header="time_s,current_a,voltage_v,temperature_c", comments="", fmt="%.10g"
    )
    return path


def load(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)
