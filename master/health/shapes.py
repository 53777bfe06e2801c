"""The voltage curves that learning starts from. A pack's own curve is one of these, bent to its data."""

from functools import cache
from typing import NamedTuple

import numpy as np

from battery.arrays import Floats
from battery.model.cell import CellModel
from battery.model.cell_file import load_cell

SOCS = np.r_[0, 0.005, 0.01, 0.02, 0.03, np.linspace(0.05, 0.95, 37), 0.97, 0.98, 0.99, 0.995, 1]


class Shape(NamedTuple):
    name: str
    chemistry: str  # as `--chemistry` has it
    ocv_v: Floats  # at each of SOCS
    hysteresis_v: float
    frequency: float = 1.0  # how often such a cell is met. A part of one curve can look like a part of another


_OF_BUILT_IN_CELLS = (
    ("NCA", "nmc", "panasonic-18650pf", 1.0),
    ("LMO", "nmc", "leaf-nmc", 0.1),
    ("LFP", "lfp", "prismatic-lfp", 1.0),
    ("LFP", "lfp", "a123-lfp", 1.0),
    ("LTO", "lto", "generic-lto", 0.1),
    ("sodium-ion", "sodium-ion", "generic-sodium-ion", 0.01),
)
# In mV. NMC111 is Samsung's 94 Ah cell, from the formula in SimSES (Technical University of Munich), carried on
# to 4.2 V. The others were computed with PyBaMM from its parameter sets Mohtat2020, Chen2020 and Ai2020.
_PUBLISHED_SOCS = np.r_[0, 0.01, 0.02, 0.03, np.linspace(0.05, 1, 20)]
_PUBLISHED = (
    ("NMC111", 1.0, "3238 3304 3359 3400 3446 3495 3529 3560 3588 3614 3638 3662 3685 3711 3740 3774 3814 3860 3913 3971 4031 4090 4145 4200"),
    ("NMC532", 1.0, "2800 3114 3285 3379 3462 3511 3540 3585 3620 3639 3654 3671 3691 3716 3745 3797 3840 3880 3923 3971 4022 4077 4136 4200"),
    ("NMC811", 1.0, "2500 2711 2862 2971 3109 3296 3434 3485 3529 3581 3629 3667 3705 3751 3798 3841 3890 3948 3994 4042 4081 4097 4124 4200"),
    ("LCO", 0.1, "3000 3183 3297 3384 3515 3627 3661 3693 3716 3732 3747 3759 3772 3787 3807 3831 3862 3903 3946 3989 4036 4085 4137 4200"),
)  # fmt: skip
_PUBLISHED_HYSTERESIS_V = 0.005


def shape_of(name: str, chemistry: str, model: CellModel, frequency: float) -> Shape:
    model = model.from_empty()
    hysteresis_v = float(np.interp(0.5, model.curve_soc, model.hysteresis_v))
    return Shape(name, chemistry, model.ocv(SOCS), hysteresis_v, frequency)


@cache
def known_shapes() -> tuple[Shape, ...]:
    shapes = []
    for name, frequency, table in _PUBLISHED:
        ocv_v = np.asarray(np.interp(SOCS, _PUBLISHED_SOCS, np.array(table.split(), dtype=float) / 1000))
        shapes.append(Shape(name, "nmc", ocv_v, _PUBLISHED_HYSTERESIS_V, frequency))
    for name, chemistry, cell, frequency in _OF_BUILT_IN_CELLS:
        shapes.append(shape_of(name, chemistry, load_cell(cell), frequency))
    return tuple(shapes)
