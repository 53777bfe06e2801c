"""What the master needs from its board."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol


class Contacts(NamedTuple):
    """One string's three contactors: as coils to energise, or as contacts seen closed."""

    negative: bool = False
    precharge: bool = False
    positive: bool = False


class Safeguards(NamedTuple):
    """The board's other inputs. One that is not fitted has its default; one that cannot be read counts as tripped."""

    interlock_open: bool = False
    stop_pressed: bool = False
    disconnect_open: bool = False
    insulation_alarm: bool = False
    supply_v: float = math.nan
    inverter_enable: bool = False  # a permission to close, and no fault when it is off


ALL_CLEAR = Safeguards()


class Board(Protocol):
    def safeguards(self) -> Safeguards: ...

    def sense(self) -> Sequence[Contacts | None]:
        """Each string's auxiliary contacts, or None where they cannot be read."""

    def drive(self, coils: Sequence[Contacts]) -> None: ...

    def watchdog(self, level: bool) -> None:
        """The hardware must drop every coil when this stops toggling."""

    def alarm(self, on: bool) -> None: ...
