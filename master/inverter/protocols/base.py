"""What every inverter protocol says of itself, whether it runs on CAN or on a serial line."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

from cantools.database.can import Message

from battery.config import settings
from battery.config.inverter import Inverter
from battery.config.pack import Pack
from battery.config.window import VoltageRange
from master.inverter.report import Report

# The usual timeouts allow for an inverter that learns its limits this often.
_USUAL_POLL_S = 1.0


class InverterProtocol:
    """`settings` is the pack file's `inverter.settings`. Times are nominal."""

    Settings: ClassVar[type[settings.Settings]] = settings.Settings
    dialects: ClassVar[tuple[str, ...]] = ()
    name_length: ClassVar[int] = 0  # of `inverter.name`; 0 where the inverter expects a fixed one, or none
    is_serial: ClassVar[bool] = False
    is_high_voltage: ClassVar[bool] = False
    bitrate: ClassVar[int | None] = None  # where the protocol has only one
    charges_only: ClassVar[bool] = False  # whatever discharges the pack is not on this channel
    holds_voltage: ClassVar[bool] = False  # the inverter discharges a pack that is above the charge voltage
    poll_s: ClassVar[float] = 0.0  # where limits go out only on request: the longest between two requests
    quiet_s: ClassVar[float | None] = 5.0  # a working inverter speaks within this; None if it need not
    silence_s: ClassVar[float] = 30.0  # the default of `inverter.silence_s`
    gives_permission: ClassVar[bool] = False  # the contactors wait for the inverter
    has_enable_line: ClassVar[bool] = False  # and it gives its permission on a wire of its own

    pack: Pack  # which `Pack.new_protocol` sets. `messages` must do without it.

    def __init__(self, inverter: Inverter) -> None:
        self.inverter = inverter
        self.settings: Any = self.Settings.model_validate(inverter.settings)
        self.permits_connection = not self.gives_permission

    @classmethod
    def slow_poll_s(cls) -> float:
        """How much later than usual a new limit may reach the inverter."""
        return max(0.0, cls.poll_s - _USUAL_POLL_S)

    @cached_property
    def messages(self) -> dict[str, Message]:
        """Its CAN messages, by name."""
        return {}

    @property
    def missed_after_s(self) -> float:
        """After this much silence the inverter is warned of, and a permission that it gave on this channel lapses."""
        return min(self.quiet_s or math.inf, self.cut_off_after_s - 5)

    @property
    def cut_off_after_s(self) -> float:
        return self.inverter.silence_s or self.silence_s

    @property
    def ignores_zero_limits(self) -> bool:
        """The default of `inverter.soc_shows_limits`."""
        return False

    @property
    def soc_shows_limits(self) -> bool:
        given = self.inverter.soc_shows_limits
        return self.ignores_zero_limits if given is None else given

    @property
    def most_a(self) -> float:
        """The highest current limit that may be sent."""
        return math.inf

    def voltage_range(self) -> VoltageRange:
        return VoltageRange()

    def objection(self) -> str | None:
        """Why the pack cannot work with this protocol, beginning with the key at fault."""
        return None

    def prepare(self) -> None:
        """Before the first control step: whatever is too slow for one, and too large for a node that only checks."""

    def fall_silent(self) -> None:
        """The inverter has not been heard for `missed_after_s`."""

    def adapted(self, report: Report) -> Report:
        """As this kind of inverter must hear it."""
        if self.soc_shows_limits and not (report.charge_a > 0 and report.discharge_a > 0):
            # Such an inverter stops only for a battery that is empty or full.
            report = report._replace(soc=1.0 if report.discharge_a > 0 else 0.0)
        if max(report.charge_a, report.discharge_a) > self.most_a:
            charge_a, discharge_a = min(report.charge_a, self.most_a), min(report.discharge_a, self.most_a)
            report = report._replace(charge_a=charge_a, discharge_a=discharge_a)
        return report


class SerialProtocol(InverterProtocol):
    """The inverter asks on RS485, and the battery answers."""

    is_serial = True

    def answer(self, data: bytes, report: Callable[[], Report]) -> bytes | None:
        """`data` is what has come since the last call. Returns None unless it ends a request to this battery."""
        raise NotImplementedError
