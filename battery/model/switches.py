"""The physics of moving a bypass switch under load."""

import math

# How fast a junction loses the heat of one soft transition to its heat sink.
JUNCTION_TAU_S = 1.0


def ringing_peak_a(step_v: float, resistance_ohm: float, inductance_h: float, capacitance_f: float) -> float:
    """The peak current when a voltage step meets a series RLC circuit."""
    impedance_ohm = math.sqrt(inductance_h / capacitance_f)
    damping = resistance_ohm / (2 * impedance_ohm)
    detuning = math.sqrt(abs(1 - damping**2))
    phase = 1.0 if detuning < 1e-9 else (math.acos if damping < 1 else math.acosh)(damping) / detuning
    return abs(step_v) / impedance_ohm * math.exp(-damping * phase)
