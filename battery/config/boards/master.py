"""The master's board."""

from typing import Self

from pydantic import model_validator

from battery.config.boards.current import Busbar, Hall
from battery.config.boards.lines import Analogue, Input, Line, refuse_duplicates
from battery.config.settings import Settings, contradiction


class StringWiring(Settings):
    negative_coil: Line | None = None
    precharge_coil: Line
    positive_coil: Line
    negative_closed: Input | None = None
    precharge_closed: Input | None = None
    positive_closed: Input | None = None
    hall: Hall | None = None
    busbar: Busbar | None = None
    link: Analogue | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.hall and self.busbar:
            raise contradiction("busbar", "cannot be given together with hall: a string has one current sensor")
        if (self.hall or self.busbar) and not self.link:
            raise contradiction("link", "is missing: without a shunt on the bus, the precharge needs this voltage")
        if self.link and not (self.hall or self.busbar):
            raise contradiction("link", "needs hall or busbar: a shunt on the bus measures the link itself")
        return self


class MasterBoard(Settings):
    """Each safeguard is active while all is well, so that a broken wire trips it."""

    strings: list[StringWiring]
    watchdog: Line
    alarm: Line | None = None
    interlock_closed: Input | None = None
    stop_released: Input | None = None
    disconnect_closed: Input | None = None
    insulation_ok: Input | None = None
    inverter_enable: Input | None = None
    supply: Analogue | None = None

    @model_validator(mode="after")
    def _uses_nothing_twice(self) -> Self:
        refuse_duplicates(self)
        return self

    def check_against(self, strings: int, has_divider: bool) -> None:
        if len(self.strings) != strings:
            raise contradiction("master_board.strings", f"has {len(self.strings)}, but layout.strings is {strings}")
        if has_divider and any(string.link for string in self.strings):
            cause = "needs a shunt's U3, which an analogue sensor lacks. Remove it, and fit master_board.insulation_ok."
            raise contradiction("insulation.divider_ohm", cause)

    def check_contactors(self, has_negative: bool, has_auxiliary: bool) -> None:
        """One line that is forgotten must not pass for a part that is not fitted."""
        needed = {
            "negative_coil": has_negative,
            "negative_closed": has_negative and has_auxiliary,
            "precharge_closed": has_auxiliary,
            "positive_closed": has_auxiliary,
        }
        for string, wiring in enumerate(self.strings):
            for key, is_needed in needed.items():
                if is_needed != (getattr(wiring, key) is not None):
                    cause = "is missing" if is_needed else "is given, but the contactors table says that there is none"
                    raise contradiction(f"master_board.strings.{string}.{key}", cause)
