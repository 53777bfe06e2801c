"""What a pack file needs beyond what its devices tell, and how each of those things is asked for."""

import argparse
import math
from dataclasses import dataclass
from statistics import median

from battery.config.channel import Channel
from battery.config.layout import MAX_STRINGS
from battery.config.plugins import INVERTERS
from battery.config.shunt import MOST_VICTRON_V
from battery.errors import InputError
from bms.runtime.ports import can_channel
from bms.starting import chemistries
from bms.starting.chemistries import Chemistry
from bms.starting.questions import Interview, Question, parse_flag, quantity, tell
from bms.starting.survey import Survey, place

_LOW_VOLTAGE_V = 70.0  # the most for a 48 V inverter's protocol
_STOCK_CAPACITIES_AH = {"bmw_phev": (26, 34), "outlander": (40, 46)}  # of the earlier and the later cars
_CAPACITY_AH = (0.5, 2000.0)
_CHARGE_C_RATE, _DISCHARGE_C_RATE = 0.2, 0.5
_MOST_CHARGE_A, _MOST_DISCHARGE_A = 50, 100  # large cells take more than many boards and cables do
_PROBED_OFFSET_C, _OTHER_OFFSET_C = 40, 50  # the two that published programs give an Outlander's probes


@dataclass(frozen=True)
class Choices:
    name: str
    strings: int
    chemistry: Chemistry
    is_low_voltage: bool
    capacities_ah: list[float]  # for each module
    charge_a: float
    discharge_a: float
    temperature_offset_c: int | None  # of Outlander modules
    protocol: str
    inverter: Channel | str  # or the path of a serial port
    assumed: dict[str, str]  # by flag


def choose(survey: Survey, args: argparse.Namespace) -> Choices:
    """`args` are those of `bms init`."""
    interview, kind = Interview(), survey.monitors[0].kind
    chemistry = _chemistry(survey, interview, args.chemistry)
    strings = _strings(survey, interview, args.strings)
    most_v = sum(len(monitor.cells_v) for monitor in survey.monitors) / strings * chemistry.error_v[1]
    _check_shunts(survey, most_v)
    capacities_ah = _capacities_ah(survey, interview, args.capacity_ah)
    charge = _current("charge", min(_CHARGE_C_RATE * min(capacities_ah), _MOST_CHARGE_A))
    discharge = _current("discharge", min(_DISCHARGE_C_RATE * min(capacities_ah), _MOST_DISCHARGE_A))
    is_low_voltage = most_v <= _LOW_VOLTAGE_V
    usual_protocol = "pylontech" if is_low_voltage else "pylontech_hv"
    protocol = Question("--inverter", "Which protocol does the inverter speak?", _protocol, usual_protocol)
    if args.room_c is not None and kind != "outlander":
        raise InputError("--room-c: applies only to Outlander modules")
    return Choices(
        name=args.name if args.name is not None else f"{kind.replace('_', '-')}-pack",
        strings=strings,
        chemistry=chemistry,
        is_low_voltage=is_low_voltage,
        capacities_ah=capacities_ah,
        charge_a=interview.ask(charge, args.charge_a),
        discharge_a=interview.ask(discharge, args.discharge_a),
        temperature_offset_c=_temperature_offset_c(survey, interview, args.room_c) if kind == "outlander" else None,
        protocol=(chosen := interview.ask(protocol, args.inverter)),
        inverter=_inverter(interview, chosen, args.inverter_channel),
        assumed=interview.assumed,
    )


def _chemistry(survey: Survey, interview: Interview, given: str | None) -> Chemistry:
    cells_v, guess = survey.cells_v, chemistries.harmless_guess(survey.cells_v)

    def parse(text: str) -> Chemistry:
        chemistry = chemistries.named(text)
        if survey.is_stock and chemistry != chemistries.NMC:
            raise ValueError("is not what these modules are made of. Leave the flag out")
        if cells_v and median(cells_v) > chemistry.error_v[1]:
            raise ValueError(f"cannot be right: the cells are at {median(cells_v):.2f} V, beyond what it takes")
        return chemistry

    question = Question("--chemistry", f"Which chemistry are the cells: {chemistries.NAMES}?", parse)
    if survey.is_stock:
        if given is not None:
            parse_flag(question, given)
        return chemistries.OF_STOCK_MODULES[survey.monitors[0].kind]
    if given is None and (settled := chemistries.settled_by(cells_v)):
        return settled
    chemistry = interview.ask(question._replace(default=guess and guess.name), given)
    if guess and question.flag in interview.assumed:
        return guess
    if cells_v and chemistry != guess and (guess == chemistries.LFP or median(cells_v) < chemistry.operating_v[0]):
        tell(
            f"Warning: cells at {median(cells_v):.2f} V may well be of another chemistry, which the limits for "
            f"{chemistry.name} would OVERCHARGE. Read their label before you charge them."
        )
    return chemistry


def _strings(survey: Survey, interview: Interview, given: str | None) -> int:
    modules = len(survey.monitors)
    known = (len(survey.shunts) or None) if survey.is_stock and modules > 1 else modules

    def parse(text: str) -> int:
        strings = quantity("", 1, MAX_STRINGS)(text)
        if known and strings != known:
            raise ValueError(f"is not the {known} found: each board, or each shunt, is one string")
        if strings % 1 or modules % strings:
            raise ValueError(f"does not divide {modules} modules into equal strings")
        return int(strings)

    if survey.shunts and modules % len(survey.shunts):
        raise InputError(f"Each shunt measures a string, but {modules} module(s) do not make {len(survey.shunts)}.")
    question = Question("--strings", f"How many parallel strings do the {modules} modules make?", parse, "1")
    return known if known and given is None else interview.ask(question, given)


def _check_shunts(survey: Survey, most_v: float) -> None:
    for shunt in survey.shunts:
        if most_v > MOST_VICTRON_V:
            raise InputError(
                f"{shunt.port}: a Victron shunt takes up to {MOST_VICTRON_V:g} V, but a string reaches {most_v:.0f} V."
                " Leave its port out, and fit an IVT shunt. Parallel strings need a shunt each."
            )
        string_v = sum(monitor.voltage_v for monitor in survey.monitors) / len(survey.shunts)
        if abs(shunt.voltage_v - string_v) > 0.05 * string_v:
            tell(
                f"Warning: {shunt.port} reads {shunt.voltage_v:.1f} V, but the cells of a string add up to "
                f"{string_v:.1f} V. Is the shunt on this pack, and was every module found?"
            )


def _capacities_ah(survey: Survey, interview: Interview, given: list[str] | None) -> list[float]:
    monitors, question = survey.monitors, Question("--capacity-ah", "", quantity("Ah", *_CAPACITY_AH))
    if given:
        if len(given) not in (1, len(monitors)):
            raise InputError(f"--capacity-ah: has {len(given)} values. Give one, or one for each of {len(monitors)}.")
        return [parse_flag(question, text) for text in given] * (len(monitors) // len(given))
    if survey.is_stock:
        early_ah, late_ah = _STOCK_CAPACITIES_AH[monitors[0].kind]
        text = f"How many Ah did the modules hold when new? Earlier cars have {early_ah}, later ones {late_ah}."
        return [interview.ask(question._replace(text=text, default=str(early_ah)), None)] * len(monitors)
    return [
        board.capacity_ah
        if _CAPACITY_AH[0] <= board.capacity_ah <= _CAPACITY_AH[1]
        else interview.ask(question._replace(text=f"How many Ah does the string at {place(board)} hold?"), None)
        for board in monitors
    ]


def _current(direction: str, default_a: float) -> Question[float]:
    text = f"With how many amperes may the weakest string {direction}?"
    return Question(f"--{direction}-a", text, quantity("A", 0.1, 1000), f"{math.floor(default_a * 10 + 1e-6) / 10:g}")


def _temperature_offset_c(survey: Survey, interview: Interview, given: str | None) -> int:
    read_c = median(c for monitor in survey.monitors for c in monitor.temperatures_c if not math.isnan(c))

    def parse(text: str) -> int | None:
        if text.lower() == "unknown":
            return None
        room_c = quantity("°C", -30, 50)(text)
        for offset_c in (_PROBED_OFFSET_C, _OTHER_OFFSET_C):
            if abs(read_c + _PROBED_OFFSET_C - offset_c - room_c) <= 3:
                return offset_c
        other_c = read_c + _PROBED_OFFSET_C - _OTHER_OFFSET_C
        raise ValueError(f"is near neither {read_c:.0f} nor {other_c:.0f} °C, which the probes may mean. Let them rest")

    question = Question("--room-c", "How many °C has the room in which the modules have rested?", parse, "unknown")
    if (offset_c := interview.ask(question, given)) is None:
        interview.assumed[question.flag] = "unknown"
    return offset_c or _PROBED_OFFSET_C


def _protocol(text: str) -> str:
    names = INVERTERS.names()
    for name in (text, "_".join(text.lower().replace("-", " ").split())):
        if name in names:
            return name
    raise ValueError(f"is none of {', '.join(names)}")


def _inverter(interview: Interview, protocol: str, given: str | None) -> Channel | str:
    flag = "--inverter-channel"
    if protocol in INVERTERS.built_in and INVERTERS.load(protocol).is_serial:
        return interview.ask(Question(flag, "On which serial port is it, such as /dev/ttyUSB1?", _port), given)
    return interview.ask(Question(flag, "On which CAN channel is it, such as can0?", _channel, "virtual"), given)


def _port(text: str) -> str:
    if not text.startswith("/"):
        raise ValueError("is not the path of an RS485 adapter, such as /dev/ttyUSB1")
    return text


def _channel(text: str) -> Channel:
    if text.lower() in ("virtual", "none"):
        return Channel(channel="inverter")
    try:
        channel = can_channel(text if ":" in text else "".join(text.lower().split()))
    except InputError as error:
        raise ValueError(f"cannot be used. {str(error).rstrip('.')}") from None
    # A bare name would be taken for one on the virtual bus, where a slip of the finger would go unnoticed.
    if channel is None or (channel.interface == "socketcand" and ":" not in text):
        raise ValueError("is not virtual, a network interface such as can0, or INTERFACE:CHANNEL")
    return channel
