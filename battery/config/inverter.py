"""The second channel, and the protocol that the load speaks on it."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from battery.config.channel import Channel
from battery.config.plugins import INVERTERS
from battery.config.settings import DevicePath, Settings, contradiction, suggestion

_LAG_S = 7.0


class HighVoltage(Settings):
    """The points of Pylontech's high-voltage protocol on which its implementations disagree."""

    address: int = Field(0, ge=0, le=15)
    byte_order: Literal["little", "big"] = "little"
    current_offset: bool = True
    positive: Literal["charge", "discharge"] = "charge"
    discharge_limit: Literal["positive", "negative"] = "positive"


class Inverter(Channel):
    """A key that is None has its protocol's default."""

    channel: str = "inverter"
    protocol: str = "vehicle"
    dialect: str | None = None
    name: str | None = None
    port: DevicePath | None = None  # in place of the CAN channel, for a protocol on RS485
    baud: int = Field(9600, ge=1200, le=115_200)
    requests_connection: bool = False
    lag_s: float = Field(_LAG_S, ge=0.5, le=60)
    silence_s: float | None = Field(None, ge=10, le=3600)
    soc_shows_limits: bool | None = None
    hv: HighVoltage = HighVoltage()
    settings: dict[str, Any] = Field(default_factory=dict)  # the protocol's own

    @property
    def protocol_class(self) -> Any:
        return INVERTERS.load(self.protocol)

    @property
    def is_serial(self) -> bool:
        return bool(self.protocol_class.is_serial)

    def new_protocol(self) -> Any:
        """An `InverterProtocol` of the kind that `protocol` names."""
        return self.protocol_class(self)

    @model_validator(mode="before")
    @classmethod
    def _with_its_protocols_defaults(cls, data: Any) -> Any:
        try:
            kind = INVERTERS.load(data["protocol"])
        except (LookupError, TypeError):
            return data  # what is wrong with it is said below
        defaults = {"lag_s": _LAG_S + kind.slow_poll_s()}
        return defaults | ({"bitrate": kind.bitrate} if kind.bitrate else {}) | data

    @model_validator(mode="after")
    def _suits_its_protocol(self) -> Self:
        INVERTERS.check("protocol", self.protocol, self.settings)
        if self.requests_connection and self.protocol != "vehicle":
            raise contradiction("requests_connection", 'needs protocol = "vehicle"; others ask or not by themselves')
        if "hv" in self.model_fields_set and self.protocol != "pylontech_hv":
            raise contradiction("hv", 'applies only to protocol = "pylontech_hv"')
        if self.model_fields_set:  # the default is made while the protocols' own imports are still loading
            self._check_keys(self.protocol_class)
            self._check_name(self.protocol_class.name_length)
        return self

    def _check_keys(self, kind: Any) -> None:
        if self.dialect is not None and self.dialect not in kind.dialects:
            way_out = suggestion(self.dialect, kind.dialects) if kind.dialects else "It has none."
            raise contradiction(
                "dialect", f"is {self.dialect[:40]!r}, which is no dialect of {self.protocol}. {way_out}"
            )
        if not kind.is_serial and (keys := sorted({"port", "baud"} & self.model_fields_set)):
            raise contradiction(keys[0], f"does not apply to {self.protocol}, which runs on CAN")
        if kind.bitrate and self.bitrate != kind.bitrate:
            raise contradiction("bitrate", f"is {self.bitrate}, but {self.protocol} runs at {kind.bitrate}")
        if self.silence_s and kind.quiet_s is None:
            raise contradiction("silence_s", f"does not apply to {self.protocol}, whose inverter may never speak")
        if self.soc_shows_limits and (self.protocol == "vehicle" or kind.charges_only):
            raise contradiction("soc_shows_limits", f"does not apply to {self.protocol}")

    def _check_name(self, most: int) -> None:
        if self.name is None:
            return
        if not most:
            raise contradiction("name", f"cannot be chosen with {self.protocol}")
        if not (self.name.strip() and len(self.name) <= most and self.name.isascii() and self.name.isprintable()):
            raise contradiction("name", f"must be 1 to {most} printable ASCII characters with {self.protocol}")
