"""Reduces a window's samples to the one voltage measurement that the filter takes, with its uncertainty.

Each sample's error is its voltage less the model's: OCV, hysteresis and overpotential. The measurement is their mean,
weighted by 1 / (_FLOOR_V^2 + (_OVERPOTENTIAL_ERROR * overpotential)^2), so that samples near rest count most.
"""

from typing import NamedTuple

import numpy as np

from battery.arrays import Flags, Floats
from battery.model.cell import hysteresis_scale
from master.estimation.circuit import Circuit, Window

_FLOOR_V = 0.002
# A sample counts for less, the more of its voltage is overpotential that the model has to get right.
_OVERPOTENTIAL_ERROR = 0.1
# Away from the temperatures of the fit, the curve shifts: by entropy, and along the SOC axis by slower diffusion.
_ERROR_V_PER_K, _ERROR_SOC_PER_K = 0.0001, 0.0003
# What the pairs may hold after a start under load, as a C-rate.
_UNSEEN_C_RATE = 0.5
# Under a sustained load the particles' surface runs ahead of their mean, by more or less than a fit on pulses shows.
# The error is about this share of the slow pairs' voltage, plus this much SOC at 1 C, however small those pairs are.
_DIFFUSION_SHARE, _DIFFUSION_SOC = 0.1, 0.015


class Measurement(NamedTuple):
    """Per cell, for the end of the window."""

    seen: Flags
    rest_v: Floats
    error_v: Floats  # that less the model's, at the estimated SOC
    slope_v: Floats  # of the model's curve there
    hysteresis: Floats
    overpotential_v: Floats
    slow_overpotential_v: Floats
    diffusion_v: Floats  # the error to expect from the sustained current, with that current's sign
    offset_v: Floats  # the overpotential of a current of 1 C
    noise_v: Floats  # from the weights, and from the scatter of the samples
    curve_std_v: Floats  # the error to expect of the OCV curve and the hysteresis here
    start_std_v: Floats  # what the RC pairs may still hold from before a start under load
    sample_overpotentials_v: Floats


def weigh(
    circuit: Circuit, window: Window, soc: Floats, soc_std: Floats, per_charge: Floats, resistance_scale: Floats
) -> Measurement:
    """`per_charge` turns counted charge into SOC."""
    widening = hysteresis_scale(circuit.temperature_c)
    model, hysteresis, span = circuit.model, circuit.hysteresis * widening, np.maximum(1.5 * soc_std, 0.002)
    socs = soc + (window.charge - window.charge[-1]) * per_charge
    # One call gives the voltage at each sample, and to either side of the last for the slope.
    modelled_v = model.rest_v(np.concatenate((socs, (soc - span, soc + span))), hysteresis)
    slope_v = (modelled_v[-1] - modelled_v[-2]) / (2 * span)
    parameters = circuit.parameters(socs[len(socs) // 2])
    parts_v = model.overpotentials(parameters, window.currents_a)
    fast_v, slow_v = parts_v[:, 0] + parts_v[:, 1], parts_v[:, 2:].sum(axis=1)
    surplus_v = window.voltage_v - modelled_v[:-2]
    # Current steps measure only the fast resistances.
    errors_v = surplus_v - fast_v * resistance_scale - slow_v

    weights = window.valid / (_FLOOR_V**2 + (_OVERPOTENTIAL_ERROR * (np.abs(fast_v) + np.abs(slow_v))) ** 2)
    total = weights.sum(axis=0) + 1e-9
    overpotentials_v = fast_v + slow_v
    error_v, square_v2, overpotential_v = (
        np.einsum("sc,sc->c", weights, values) / total for values in (errors_v, errors_v**2, overpotentials_v)
    )
    lower, upper = circuit.hysteresis_bounds * widening
    curve_std_v = parameters.error_v + (_ERROR_V_PER_K + _ERROR_SOC_PER_K * slope_v) * parameters.outside_k
    slow_ohm = parameters.discharge_ohm[2:].sum(axis=0)
    diffusion_ohm = _DIFFUSION_SHARE * slow_ohm + _DIFFUSION_SOC * slope_v / model.capacity_ah
    return Measurement(
        seen=total > 1e-8,
        rest_v=modelled_v[-3] + error_v,
        error_v=error_v,
        slope_v=slope_v,
        hysteresis=hysteresis,
        overpotential_v=overpotential_v,
        slow_overpotential_v=np.abs(slow_v[-1]),
        diffusion_v=diffusion_ohm * circuit.sustained_a,
        offset_v=parameters.discharge_ohm.sum(axis=0) * model.capacity_ah,
        noise_v=np.sqrt(len(weights) / total + np.abs(square_v2 - error_v**2)),
        curve_std_v=np.hypot(curve_std_v, (upper - lower) / 2 * np.interp(soc, model.curve_soc, model.hysteresis_v)),
        start_std_v=(circuit.unseen_share * parameters.discharge_ohm).sum(axis=0)
        * (_UNSEEN_C_RATE * model.capacity_ah),
        sample_overpotentials_v=overpotentials_v,
    )
