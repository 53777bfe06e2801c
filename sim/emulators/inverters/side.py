"""What the simulated load needs of the inverter's side of a protocol."""

from battery.config.pack import Pack
from bus.frame import Frame
from dbc.records import PackLimits


class Side:
    """Times are nominal."""

    turn_s = 1.0
    timeout_s = 5.0  # without limits, after which it gives the battery up

    def __init__(self, pack: Pack) -> None:
        self.pack = pack
        self.knows_the_battery = False
        self.sees_it_closed = True  # for a protocol that cannot tell

    def read(self, frame: Frame) -> PackLimits | None:
        """Returns the limits, if that frame holds them."""
        raise NotImplementedError

    def say(self, turn: int, wants_connection: bool) -> list[Frame]:
        raise NotImplementedError
