"""Sofar's own protocol. Its ids look like Pylontech's, but have 29 bits."""

import copy
from collections.abc import Iterator

from cantools.database.can import Message
from pydantic import Field

from battery.config.inverter import Inverter
from battery.config.settings import Settings
from dbc.catalog import FOLDER
from master.inverter.protocols.protocol import CanProtocol, Heard, Messages
from master.inverter.protocols.signals import limit_signals, soc_signals
from master.inverter.protocols.sma_low_voltage import NAME
from master.inverter.report import Report

# By the inverter's message and its question, the id of the reply.
_REPLIES = {
    "Question": {0: 0x670, 1: 0x671, 2: 0x680, 3: 0x681, 10: 0x690, 11: 0x691, 12: 0x6A0, 13: 0x6B0, 14: 0x6C0},
    "HistoryQuestion": dict(enumerate((*range(0x770, 0x774), *range(0x780, 0x785)))),
}
_FIRST_REPLY = 0x670
_HIGHEST_SOC = 0.99  # as the one implementation that has met the inverter sends


class SofarSettings(Settings):
    address: int = Field(0, ge=0, le=15)


class Sofar(CanProtocol):
    dbc = FOLDER / "sofar.dbc"
    Settings = SofarSettings
    name_length = 8
    is_high_voltage = True
    bitrate = 500_000
    heartbeat = None
    quiet_s = None

    def __init__(self, inverter: Inverter) -> None:
        super().__init__(inverter)
        self._has_begun = False

    def repeats(self) -> Iterator[tuple[str, str, int]]:
        frame_ids = (frame_id for by_question in _REPLIES.values() for frame_id in by_question.values())
        return (("Reply", _reply(frame_id), frame_id) for frame_id in frame_ids if frame_id != _FIRST_REPLY)

    def in_dialect(self, message: Message) -> Message:
        if message.senders == ["BMSC"]:
            message = copy.deepcopy(message)
            message.frame_id += 0x1000 * self.settings.address
        return message

    def periodic(self, report: Report) -> Messages:
        layout, is_first, self._has_begun = self.pack.layout, not self._has_begun, True
        # A cap of the SOC must not undo the remedy for an ignored limit.
        soc = report.soc if self.soc_shows_limits and report.charge_a == 0 else min(report.soc, _HIGHEST_SOC)
        messages: Messages = {
            "Limits": limit_signals(report),
            "Charge": soc_signals(report._replace(soc=soc)),
            "Measurements": {"voltage_v": report.voltage_v, "current_a": report.current_a}
            | {"hottest_c": report.cells_c.highest},
            "Layout": {"strings": layout.strings, "modules": layout.modules_per_string}
            | {"protocol": 1, "cells": layout.cells_per_string},
            "Name": {"name": (self.inverter.name or NAME).encode()},
            "Battery": {"type": 1, "version": 1, "capacity_ah": report.online_ah},
            "Permissions": {"may_discharge": report.discharge_a > 0, "may_charge": report.charge_a > 0},
        }
        return messages | {"Alarms": {}} if is_first else messages

    def answer(self, heard: list[Heard], report: Report) -> Messages:
        address = self.settings.address
        return {
            _reply(frame_id): {"battery": address, "module": frame.get("module", 0), "record": frame.get("record", 0)}
            for frame in heard
            if frame.get("battery") == address and (frame_id := _REPLIES[frame.message].get(frame.get("question", -1)))
        }


def _reply(frame_id: int) -> str:
    return "Reply" if frame_id == _FIRST_REPLY else f"Reply{frame_id:X}"
