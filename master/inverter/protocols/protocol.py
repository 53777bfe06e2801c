"""What an inverter protocol provides, to be named in a pack file."""

import math
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from cantools.database.can import Message

from battery.config import settings
from battery.config.inverter import Inverter
from battery.config.pack import Pack
from battery.config.window import VoltageRange
from battery.errors import RunError
from bus.frame import Frame
from dbc.catalog import load_dbc
from dbc.inverters import Values, decode, encode
from dbc.records import PackLimits
from master.inverter.report import Extremes, Report

# By message of the DBC file, the values of its signals.
Messages = dict[str, dict[str, Any]]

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


class CanProtocol:
    """A protocol whose frames stand in a DBC file, in which the battery's messages have the sender BMSC.

    `settings` is the pack file's `inverter.settings`. A message that holds a NaN or None is left out, since such
    protocols cannot say "unknown".
    """

    dbc: ClassVar[Path]
    Settings: ClassVar[type[settings.Settings]] = settings.Settings
    period_s: ClassVar[float] = 1.0
    heartbeat: ClassVar[str] = "Alive"  # the message by which the inverter shows that it is there
    charges_only: ClassVar[bool] = False  # whatever discharges the pack is not on this channel
    holds_voltage: ClassVar[bool] = False  # the inverter discharges a pack that is above the charge voltage
    # Otherwise a signal that is left out has all bits 0, and a name that the message lacks is passed over.
    names_every_signal: ClassVar[bool] = True

    def __init__(self, inverter: Inverter) -> None:
        self.inverter = inverter
        self.settings: Any = self.Settings.model_validate(inverter.settings)

    @classmethod
    def voltage_range(cls, pack: Pack) -> VoltageRange:
        return VoltageRange()

    @cached_property
    def messages(self) -> dict[str, Message]:
        return {message.name: self.in_dialect(message) for message in load_dbc(self.dbc).messages}

    def in_dialect(self, message: Message) -> Message:
        """Where the settings change a message's id or layout, a changed copy of it."""
        return message

    def periodic(self, report: Report) -> Messages:
        """Sent each `period_s`, and early when a limit falls."""
        return {}

    def answer(self, heard: list[Values], report: Report) -> Messages:
        """Sent within 0.1 s of the heartbeats that are given, each with its signals."""
        return {}

    def limits_in(self, values: Values) -> PackLimits:
        """What the simulated inverter makes of the signals of the message `Limits`."""
        return PackLimits(values["charge_a"], values["discharge_a"], values["charge_v"])

    def checked(self, messages: Messages) -> Messages:
        """Raises RunError for a name that does not match the DBC file, so that a slip never goes out as a value."""
        for name, values in messages.items() if self.names_every_signal else ():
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
        if self.heartbeat not in self.messages:
            raise RunError(f"{self.dbc.name} lacks its heartbeat, the message {self.heartbeat}")
        if not _PERIODS_S[0] <= self.period_s <= _PERIODS_S[1]:
            raise RunError(f"period_s is {self.period_s:g}, but it must be from {_PERIODS_S[0]:g} to {_PERIODS_S[1]:g}")
        if kind.periodic is CanProtocol.periodic and kind.answer is CanProtocol.answer:
            raise RunError(f"{kind.__name__} would send nothing: it needs a method periodic or answer")
        heartbeat = self.messages[self.heartbeat]
        heard = [decode(heartbeat, bytes(heartbeat.length))]
        for report in _SAMPLES:
            self.frames(self.checked(self.periodic(report) | self.answer(heard, report)))

    def frames(self, messages: Messages) -> list[Frame]:
        return [
            Frame(*encode(self.messages[name], values))
            for name, values in messages.items()
            if not any(map(_is_unknown, values.values()))
        ]


def _is_unknown(value: object) -> bool:
    return value is None or (isinstance(value, float | np.floating) and math.isnan(value))
