"""What an inverter protocol provides, to be named in a pack file."""

from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from cantools.database.can import Message

from battery.config import settings
from battery.config.inverter import Inverter
from dbc.catalog import load_dbc
from dbc.inverters import Values
from dbc.records import PackLimits
from master.inverter.report import Report

# By message of the DBC file, the values of its signals.
Messages = dict[str, dict[str, Any]]


class CanProtocol:
    """A protocol whose frames stand in a DBC file, in which the battery's messages have the sender BMSC.

    `settings` is the pack file's `inverter.settings`. A message that holds a NaN is left out, since such protocols
    cannot say "unknown".
    """

    dbc: ClassVar[Path]
    Settings: ClassVar[type[settings.Settings]] = settings.Settings
    period_s: ClassVar[float] = 1.0
    heartbeat: ClassVar[str] = "Alive"  # the message by which the inverter shows that it is there
    charges_only: ClassVar[bool] = False  # whatever discharges the pack is not on this channel
    holds_voltage: ClassVar[bool] = False  # the inverter discharges a pack that is above the charge voltage

    def __init__(self, inverter: Inverter) -> None:
        self.inverter = inverter
        self.settings: Any = self.Settings.model_validate(inverter.settings)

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
