"""The second channel, and the protocol that the load speaks on it."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from battery.config.channel import Channel
from battery.config.plugins import INVERTERS
from battery.config.settings import Settings, contradiction


class HighVoltage(Settings):
    """The points of Pylontech's high-voltage protocol on which its implementations disagree."""

    address: int = Field(0, ge=0, le=15)
    byte_order: Literal["little", "big"] = "little"
    current_offset: bool = True
    positive: Literal["charge", "discharge"] = "charge"
    discharge_limit: Literal["positive", "negative"] = "positive"


class Inverter(Channel):
    channel: str = "inverter"
    protocol: str = "vehicle"
    requests_connection: bool = False
    lag_s: float = Field(7.0, ge=0.5, le=60)
    hv: HighVoltage = HighVoltage()
    settings: dict[str, Any] = Field(default_factory=dict)  # the protocol's own

    @property
    def protocol_class(self) -> Any:
        return INVERTERS.load(self.protocol)

    def new_protocol(self) -> Any:
        """An `InverterProtocol` of the kind that `protocol` names."""
        return self.protocol_class(self)

    @model_validator(mode="after")
    def _suits_its_protocol(self) -> Self:
        INVERTERS.check("protocol", self.protocol, self.settings)
        if self.requests_connection and self.protocol != "vehicle":
            raise contradiction("requests_connection", 'needs protocol = "vehicle"; no other can ask to connect')
        if "hv" in self.model_fields_set and self.protocol != "pylontech_hv":
            raise contradiction("hv", 'applies only to protocol = "pylontech_hv"')
        return self
