"""The protocol of Elcon and TC chargers."""

import math

from dbc.catalog import FOLDER
from dbc.inverters import Values
from dbc.records import PackLimits
from master.inverter.protocols.protocol import CanProtocol, Messages
from master.inverter.protocols.signals import (
    limit_signals,
)
from master.inverter.report import Report


class Elcon(CanProtocol):
    dbc = FOLDER / "elcon.dbc"
    names_every_signal = False
    charges_only = True

    def periodic(self, report: Report) -> Messages:
        return elcon(report)

    def limits_in(self, values: Values) -> PackLimits:
        return PackLimits(0.0 if values["stop"] else values["charge_a"], math.inf, values["charge_v"])


def elcon(report: Report) -> Messages:
    return {"Limits": limit_signals(report) | {"stop": report.charge_a == 0}}
