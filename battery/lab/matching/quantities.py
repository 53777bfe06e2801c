"""What is measured on a cell, and how a column's name tells the quantity and the unit."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise


@dataclass(frozen=True)
class Quantity:
    """`factors` turn each unit into `unit`. `sizes` are the medians that only one unit can explain."""

    name: str
    key: str
    unit: str
    words: str
    factors: Mapping[str, float]
    sizes: Mapping[str, tuple[float, float]]
    plausible: tuple[float, float]


VOLTAGE = Quantity(
    "voltage",
    "voltage_v",
    "V",
    "voltage volt volts v u ocv voc uoc spannung tension tensione voltaje 电压",
    {"V": 1, "mV": 1e-3},
    {"V": (0, 20), "mV": (500, 20_000)},
    (0.5, 20),
)
RESISTANCE = Quantity(
    "resistance",
    "resistance_mohm",
    "mΩ",
    "resistance res r ir ri rint esr acr acir dcr dcir impedance z widerstand innenwiderstand résistance resistenza "
    "resistencia 内阻",
    {"ohm": 1e3, "mohm": 1, "uohm": 1e-3},
    # 0.3 is as likely a large cell in milliohms as a small one in ohms.
    {"ohm": (0, 0.1), "mohm": (1, 150)},
    (0.02, 20_000),
)
CAPACITY = Quantity(
    "capacity",
    "capacity_ah",
    "Ah",
    "capacity cap q kapazität capacité capacità capacidad 容量",
    {"Ah": 1, "mAh": 1e-3},
    {"Ah": (0, 30), "mAh": (1000, 2e6)},
    (0.01, 2000),
)
QUANTITIES = (VOLTAGE, RESISTANCE, CAPACITY)

_SPELLINGS = {
    "V": "v volt volts vdc",
    "mV": "mv millivolt millivolts",
    "ohm": "ω ohm ohms",
    # A legacy code page has no omega, and leaves one of the last three.
    "mohm": "mω mohm mohms milliohm milliohms mr m? mo m\ufffd",
    "uohm": "μω uω μohm uohm uohms microohm microohms μ? u?",
    "Ah": "ah",
    "mAh": "mah",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_PREFIXES = ("m", "milli", "μ", "micro")
_NOT_MEASURED = re.compile(r"nominal|rated|min|max|limit|delta|diff|drop|dev|deviation|cutoff|target|date|time")
_ID_RANKS = ("serial sn barcode id", "cell label name zelle cella cellule", "no nr number n index #")


def plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).lower().split())


def unit_of(text: str) -> str | None:
    return _UNITS.get(re.sub(r"[\s()\[\]-]", "", plain(text)))


def unit_in(name: str) -> str | None:
    """As in `IR (mΩ)`, `U/mV` or `capacity_mah`. A bracketed unit that we do not know is kept as written."""
    words = _words(name)
    spaced = (unit_of(first + second) for first, second in pairwise(words) if first in _PREFIXES)
    if known := next(filter(None, (*spaced, *map(unit_of, reversed(words)))), None):
        return known
    foreign = re.search(r"[(\[]\s*([kmμu]?wh|[kμu]v|k(?:ω|ohms?)|%)\s*[)\]]", plain(name))
    return foreign[1] if foreign else None


def rank_as(quantity: Quantity, name: str) -> int | None:
    """Lower is likelier, and None is something else."""
    words, unit = _words(name), unit_in(name)
    if any(map(_NOT_MEASURED.fullmatch, words)):
        return None
    named = set(words) & set(quantity.words.split())
    if unit in quantity.factors:
        return 0 if named else 1
    if unit is None and any(len(word) > 1 or len(words) == 1 for word in named):
        return 0
    return 2 if quantity.name in words else None


def rank_as_id(name: str) -> int | None:
    words = set(_words(name))
    return next((rank for rank, known in enumerate(_ID_RANKS) if words & set(known.split())), None)


def _words(name: str) -> list[str]:
    return re.findall(r"[mμu][?\ufffd]|[^\W\d_]+|#", plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)))
