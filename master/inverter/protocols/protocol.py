"""What an inverter protocol on CAN provides, to be named in a pack file."""

import copy
import math
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from cantools.database.can import Message

from battery.errors import RunError
from bus.frame import Frame
from dbc.catalog import load_dbc
from dbc.inverters import Values, decode, encode
from dbc.records import PackLimits
from master.inverter.protocols.base import InverterProtocol
from master.inverter.report import Extremes, Report

# By message of the DBC file, the values of its signals.
Messages = dict[str, dict[str, Any]]
# The same in order, where a message goes out several times. A frame in it goes out as it is.
Burst = list[tuple[str, dict[str, Any]] | Frame]

# The core publishes ten times a second, and inverters give a battery up after some seconds of silence.
_PERIODS_S = (0.1, 4.0)
_SOUND = Report(
    charge_v=56.0, charge_a=50.0, discharge_a=100.0, discharge_v=48.0,
    voltage_v=53.0, current_a=-10.0, temperature_c=20.0, soc=0.6, soh=1.0, cycles=10.0, capacity_ah=100.0,
    cells_v=Extremes(3.3, 3.32, 1, 2), cells_c=Extremes(19.0, 21.0, 1, 2),
    modules_v=Extremes(26.4, 26.6, 1, 2), modules_c=Extremes(19.5, 20.5, 1, 2),
    strings=1, modules=2, modules_heard=2, cells_per_module=8,
    connected=True, wants_full_charge=False, warnings=frozenset(), alarms=frozenset(),
)  # fmt: skip
_TROUBLE = frozenset(("overvoltage", "hot", "other"))
# As at each start of the master, some values are unknown.
_UNKNOWN: dict[str, Any] = dict.fromkeys(("voltage_v", "current_a", "temperature_c", "soc", "soh"), math.nan)
_SAMPLES = (
    _SOUND,
    _SOUND._replace(charge_a=0.0, discharge_a=0.0, connected=False, warnings=_TROUBLE, alarms=_TROUBLE),
    _SOUND._replace(**_UNKNOWN),
)


class Heard(dict[str, Any]):
    """The signals of one of the inverter's frames. Those that a short frame lacks are left out."""

    def __init__(self, message: str, data: bytes, values: Values) -> None:
        super().__init__(values)
        self.message, self.data = message, data


class CanProtocol(InverterProtocol):
    """A protocol whose frames stand in a DBC file, in which the battery's messages have the sender BMSC.

    A message that holds a NaN or None is left out, since such protocols cannot say "unknown".
    """

    dbc: ClassVar[Path]
    period_s: ClassVar[float] = 1.0
    # The message by which the inverter shows that it is there. With None, each of its messages does.
    heartbeat: ClassVar[str | None] = "Alive"
    is_prompt: ClassVar[bool] = False  # it answers in the next step, and sends a long burst over several
    # Otherwise a signal that is left out has all bits 0, and a name that the message lacks is passed over.
    names_every_signal: ClassVar[bool] = True

    @cached_property
    def messages(self) -> dict[str, Message]:
        layouts = {message.name: message for message in load_dbc(self.dbc_in_dialect()).messages}
        for original, name, frame_id in self.repeats():
            layouts[name] = message = copy.deepcopy(layouts[original])
            message.name, message.frame_id = name, frame_id
        return {name: self.in_dialect(message) for name, message in layouts.items()}

    def dbc_in_dialect(self) -> Path:
        return self.dbc

    def repeats(self) -> Iterator[tuple[str, str, int]]:
        """Layouts that serve further ids: the message of the DBC file, and the name and id of its copy."""
        return iter(())

    def heard(self) -> list[Message]:
        if self.heartbeat:
            return [self.messages[self.heartbeat]]
        return [message for message in self.messages.values() if "BMSC" not in message.senders]

    def in_dialect(self, message: Message) -> Message:
        """Where the settings change a message's id or layout, a changed copy of it."""
        return message

    def periodic(self, report: Report) -> Messages | Burst:
        """Sent each `period_s`, and early when a limit falls."""
        return {}

    def answer(self, heard: list[Any], report: Report) -> Messages | Burst:
        """Sent within 0.1 s of the frames that are given, each a `Heard`."""
        return {}

    def limits_in(self, values: Values) -> PackLimits:
        """What the simulated inverter makes of the signals of the message `Limits`."""
        return PackLimits(values["charge_a"], values["discharge_a"], values["charge_v"])

    def checked(self, messages: Messages | Burst) -> Messages | Burst:
        """Raises RunError for a name that does not match the DBC file, so that a slip never goes out as a value."""
        named = (item for item in in_order(messages) if not isinstance(item, Frame))
        for name, values in named if self.names_every_signal else ():
            if name not in self.messages:
                raise RunError(f"{type(self).__name__} sends {name}, which is no message of {self.dbc.name}")
            signals = {signal.name for signal in self.messages[name].signals}
            if unknown := sorted(values.keys() - signals):
                raise RunError(f"{type(self).__name__} gives {unknown[0]}, which is no signal of {name}")
            if missing := sorted(signals - values.keys()):
                raise RunError(f"{type(self).__name__} gives no value for {missing[0]} of {name}")
        return messages

    def try_out(self) -> None:
        """For the check of a pack file. It raises whatever a running master would, for a sound and a troubled pack."""
        kind = type(self)
        if self.heartbeat and self.heartbeat not in self.messages:
            raise RunError(f"{self.dbc.name} lacks its heartbeat, the message {self.heartbeat}")
        if not _PERIODS_S[0] <= self.period_s <= _PERIODS_S[1]:
            raise RunError(f"period_s is {self.period_s:g}, but it must be from {_PERIODS_S[0]:g} to {_PERIODS_S[1]:g}")
        if kind.periodic is CanProtocol.periodic and kind.answer is CanProtocol.answer:
            raise RunError(f"{kind.__name__} would send nothing: it needs a method periodic or answer")
        zeros = [(message, bytes(message.length)) for message in self.heard()]
        heard = [Heard(message.name, data, decode(message, data)) for message, data in zeros]
        for report in _SAMPLES:
            for messages in (self.periodic(report), self.answer(heard, report)):
                self.frames(self.checked(messages))

    def frames(self, messages: Messages | Burst) -> list[Frame]:
        return [
            item if isinstance(item, Frame) else Frame(*encode(self.messages[item[0]], item[1]))
            for item in in_order(messages)
            if isinstance(item, Frame) or not any(map(_is_unknown, item[1].values()))
        ]

    def flags(self, report: Report) -> dict[str, object]:
        """Each alarm and warning of the message `Flags`. An alarm of a kind that it lacks is `alarm_other`."""
        names = [signal.name for signal in self.messages["Flags"].signals]
        standing = {*report.flags(), *("alarm_other" for kind in report.alarms if f"alarm_{kind}" not in names)}
        return {name: name in standing for name in names if name.startswith(("alarm", "warning"))}


def in_order(messages: Messages | Burst) -> Burst:
    return list(messages.items()) if isinstance(messages, dict) else messages


def _is_unknown(value: object) -> bool:
    return value is None or (isinstance(value, float | np.floating) and math.isnan(value))
