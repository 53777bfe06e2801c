"""What a column's name says about its quantity and unit."""

import re
import unicodedata
from dataclasses import dataclass, replace
from enum import Enum
from functools import lru_cache


class Quantity(Enum):
    TIME = "time"
    STEP_TIME = "step time"
    DATE = "date"
    CURRENT = "current"
    VOLTAGE = "voltage"
    CELL = "cell voltage"
    TEMPERATURE = "temperature"
    HOTTEST = "highest temperature"
    COLDEST = "lowest temperature"
    MODE = "mode"
    STEP = "step"


@dataclass(frozen=True)
class Meaning:
    """Of two columns of one quantity, the lower rank is the likelier. A unit that we do not know is kept as written."""

    quantity: Quantity | None
    rank: int = 0
    unit: str | None = None


# The rank of a name such as tboxTime, which is a date only if its values are.
PERHAPS_A_DATE = 2


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_SPELLINGS = {
    "ms": "ms msec millis milliseconds",
    "s": "s sec secs second seconds",
    "min": "min mins minute minutes mn mm:ss m:s min:s",
    "h": "h hr hrs hour hours hh:mm h:m h:mm h:min",
    "d": "d day days",
    "uA": "ua μa uamps μamps microamps",
    "mA": "ma mamp mamps milliamp milliamps milliampere milliamperes",
    "cA": "10ma centiamps",
    "A": "a amp amps ampere amperes",
    "mV": "mv mvolts millivolt millivolts",
    "V": "v volt volts vdc",
    "C": "c degc oc celsius degreec degreesc degreescelsius",
    "K": "k kelvin",
    "F": "f degf fahrenheit degreef degreesf",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
# As a name's last word these are units too, and must not pass for a missing one.
_OTHER_UNITS = _words("us μs ns na ka uv μv kv ah mah wh mwh w mw kw ohm ohms pct percent")

_TIME = _words("time t zeit temps tiempo 时间 testtime totaltime progtime runtime elapsedtime elapsed duration 总时间")
_TOTAL = _words("test total prog program cumulative elapsed run testtime totaltime progtime runtime elapsedtime 总时间")
_DATE = _words(
    "date datetime timestamp stamp datum realtime real absolute abs dpt system clock unix epoch utc 绝对时间 日期"
)
_EPOCH = _words("unix epoch")
_STEP = _words("step steptime schritt schrittzeit 工步时间")
_CURRENT = _words("current curr cur i amps amp amperes amperage strom courant corriente 电流 ibat ibatt icell")
_VOLTAGE = _words(
    "voltage volt volts vol u v ecell potential spannung tension voltaje 电压 vbat vbatt ubat ubatt vpack"
)
_ELECTRODE = _words("cell vcell ucell ewe e")
# LeafSpy calls the cells in parallel a cell pair.
_CELL = _words("cell vcell ucell cp 单体")
_TEMPERATURE = _words("temperature temp temperatur temperatura température 温度 thermocouple tcell tbat tbatt tamb")
_PLAIN = _words(
    "measured meas actual terminal battery batt bat pack total string module stack main dc in sum bms hv veh 总 电池"
)
_ON_CELL = _words("cell battery batt bat surface surf skin sample can case dut tcell tbat tbatt")
_AROUND = _words("ambient amb tamb chamber environment env room oven air coolant climate")
_OF_TESTER = _words("cpu board pcb tester device heatsink mosfet fet shunt junction unit circuit")
_OF_VEHICLE = _words("motor inverter mcu dcdc obc engine cabin 电机")
_HIGHEST = _words("max maximum highest 最高")
_LOWEST = _words("min minimum lowest 最低")
_OF_EXTREME = _HIGHEST | _LOWEST | _TEMPERATURE | _PLAIN | _ON_CELL | _words("probe single value val 值")
_DERIVED = _words(
    "max min maximum minimum vmax vmin tmax tmin avg ave average mean delta diff limit lim set setpoint target control "
    "ctrl range nominal rated start end oneset onset initial final cutoff charge discharge chg dchg dis density dv dq "
    "dt di rate ocv ref reference error std rise drop ac acr cyc cycle loop flag capacity energy power ece"
)
_MODES = _words("mode md state status command steptype stepname stepmode stepstatus regime zustand 状态 工步类型")
_STEPS = _words("step stepindex stepid stepno stepnumber ns line schritt 工步号")


def unit_of(text: str) -> str | None:
    """None for no unit at all, or for a sign that a code page lost."""
    text = unicodedata.normalize("NFKC", text).lower().strip("[]() \t")
    if (compact := text.replace(" ", "")) in _UNITS:
        return _UNITS[compact]
    # What is left of a degree sign, but never of a micro sign, can be ignored.
    letters = re.sub(r"[^!-~]|[?.*_-]", "", text)
    if _UNITS.get(letters) in ("C", "K", "F"):
        return _UNITS[letters]
    return None if not letters or letters.count(":") >= 2 else text


def is_unit(text: str) -> bool:
    return unit_of(text) in _SPELLINGS


@lru_cache(maxsize=4096)
def meaning_of(name: str) -> Meaning:
    if auxiliary := re.fullmatch(r"(?:12|24) ?v[ _]+(.+)", name, re.IGNORECASE):
        # A car's small battery, and no twelfth cell.
        return replace(meaning_of(auxiliary[1]), rank=4)
    if magnitude := re.fullmatch(r"\|(\w+)\|(.*)", name):
        # The amplitude of an impedance measurement.
        return replace(meaning_of(magnitude[1] + magnitude[2]), rank=4)
    words, unit = _parts(name)
    numbered = any(word.isdigit() for word in words)
    # The letter in "Temperature A1" is part of the channel's number.
    named = {word for word in words if not word.isdigit()} - ({"a", "b"} if numbered else set())
    joined = "".join(words)
    if joined in _MODES:
        return Meaning(Quantity.MODE)
    if joined in _STEPS and unit not in _SPELLINGS:
        return Meaning(Quantity.STEP)
    if (named & _TEMPERATURE or unit == "C") and named & (_HIGHEST | _LOWEST) and named <= _OF_EXTREME:
        return Meaning(Quantity.HOTTEST if named & _HIGHEST else Quantity.COLDEST, 0, unit)
    if named & (_DERIVED | _HIGHEST | _LOWEST) or not words:
        return Meaning(None, unit=unit)
    is_time_unit, is_degrees = unit in ("ms", "s", "min", "h", "d"), unit in ("C", "K", "F")
    if named & _TEMPERATURE or ("t" in named and not is_time_unit and (is_degrees or numbered or name == "T")):
        rank = 2 if named & _AROUND else 0 if named & _ON_CELL else 1
        return Meaning(None if named & (_OF_TESTER | _OF_VEHICLE) else Quantity.TEMPERATURE, rank, unit)
    if named & _DATE:
        return Meaning(Quantity.DATE, 0 if named & _EPOCH else 1, unit)
    if (
        named & _STEP
        and (named & _TIME or named - {"step", "schritt"} <= _STEP)
        and (is_time_unit or named != {"step"})
    ):
        return Meaning(Quantity.STEP_TIME, 0, unit)
    if named & _TIME or (is_time_unit and named <= _TOTAL):
        if named - _TIME - _TOTAL - {"in", "relative", "rel"}:
            return Meaning(Quantity.TIME, 2, unit) if is_time_unit else Meaning(Quantity.DATE, PERHAPS_A_DATE, unit)
        return Meaning(Quantity.TIME, 0 if named & _TOTAL else 1, unit)
    if named & _CURRENT and not named & {"hr", "hours", "step"} and unit not in ("h", "V", "mV"):
        rank = 0 if named <= _CURRENT | _PLAIN | {"cell"} and not numbered else 4 if named & _OF_VEHICLE else 1
        return Meaning(Quantity.CURRENT, rank, unit or ("A" if named & {"amps", "amperes"} else None))
    if named == {"cp"} and numbered:
        return Meaning(Quantity.CELL, 0, unit)
    if named & _VOLTAGE or (named and named <= _ELECTRODE and (unit in ("V", "mV") or numbered or named != {"cell"})):
        unit = unit or ("V" if "volts" in named else None)
        if numbered:
            return Meaning(Quantity.CELL, 0 if named & _CELL else 1, unit)
        rank = 0 if named <= _VOLTAGE | _PLAIN else 1 if named <= _VOLTAGE | _ELECTRODE else 2
        return Meaning(Quantity.VOLTAGE, rank, unit)
    if is_degrees and not named & _OF_TESTER and (named & (_AROUND | _ON_CELL) or "°" in name or "℃" in name):
        return Meaning(Quantity.TEMPERATURE, 2 if named & _AROUND else 0 if named & _ON_CELL else 1, unit)
    by_unit = {"A": Quantity.CURRENT, "mA": Quantity.CURRENT, "V": Quantity.VOLTAGE, "mV": Quantity.VOLTAGE}
    if named and named <= _PLAIN - {"in"} and not numbered:
        return Meaning(by_unit.get(unit or ""), 2 if unit in ("V", "mV") else 1, unit)
    return Meaning(by_unit.get(unit or "") if len(named) == 1 and "aux" not in named else None, 3, unit)


def _parts(name: str) -> tuple[list[str], str | None]:
    """The words and the unit of `Current (mA)`, `I/mA`, `current_ma` or `CurrentMilliamps`."""
    name = unicodedata.normalize("NFKC", name).strip()
    written = re.fullmatch(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]([\s_#\d]*)", name) or re.fullmatch(r"(.+?)/(.+)()", name)
    if written and not re.fullmatch(r"\d+|time", written[2], re.IGNORECASE):
        return _split(f"{written[1]} {written[3]}"), unit_of(written[2])
    words = _split(name)
    if len(words) > 2 and words[-2] in ("deg", "degree", "degrees"):
        del words[-2]
    if len(words) > 1 and (words[-1] in _UNITS or words[-1] in _OTHER_UNITS):
        # "Voltage min" is a lowest value, and "Amp hours" no time.
        if words[-1] != "min" or set(words) & (_TIME | _STEP | _TOTAL):
            return words[:-1], _UNITS.get(words[-1], words[-1])
    elif len(words) == 1 and len(words[0]) > 1 and _UNITS.get(words[0]) in ("s", "min", "h") and words[0] != "min":
        return ["time"], _UNITS[words[0]]
    elif len(words) == 1 and _UNITS.get(words[0]) in ("uA", "mA", "mV"):
        return ["voltage" if _UNITS[words[0]] == "mV" else "current"], _UNITS[words[0]]
    return words, None


def _split(name: str) -> list[str]:
    name = re.sub(r"(?<=[a-z])(?=[mu][AV]$)|(?<=[a-z]{2})(?<![^a-zA-Z]m)(?=[A-Z])(?!(?<=[mu])[AV]$)", " ", name)
    # BMSBattery, totalvoltage and 总电压 are two words each.
    name = re.sub(r"(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name).lower()
    name = re.sub(r"(total|sum|pack|cell|max|min)(?=volt|curr|temp)", r"\1 ", name)
    name = re.sub(r"(?<!总)(?<!绝对)(?<!工步)时间|电压|电流|温度|单体|电池|电机|最高|最低", r" \g<0> ", name)
    return re.findall(r"[^\W\d_]+|\d+", name)
