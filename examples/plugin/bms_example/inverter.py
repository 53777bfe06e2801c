"""An invented inverter protocol, with one setting and one quirk."""

from pathlib import Path

from pydantic import Field

from bms.extending import CanProtocol, Messages, Report, Settings


class ExampleSettings(Settings):
    reserve_soc: float = Field(0.0, ge=0, le=0.5)  # kept from the inverter, which sees it as empty


class ExampleProtocol(CanProtocol):
    Settings = ExampleSettings
    dbc = Path(__file__).with_name("example.dbc")
    period_s = 0.5

    def periodic(self, report: Report) -> Messages:
        reserve = self.settings.reserve_soc
        return {
            "Limits": {"charge_v": report.charge_v, "charge_a": report.charge_a, "discharge_a": report.discharge_a},
            "State": {
                # Below the reserve this is negative, and the frame then holds 0. An unknown SOC stays NaN.
                "soc_percent": 100 * (report.soc - reserve) / (1 - reserve),
                "current_a": -report.current_a,  # this inverter counts discharge as positive
                "alarm": bool(report.alarms),
            },
        }
