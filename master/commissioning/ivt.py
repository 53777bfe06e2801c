"""Asking an IVT shunt for its settings, and giving it those that a pack needs."""

from typing import Any, NamedTuple

from battery.config.pack import Pack
from battery.config.timing import Clock
from battery.errors import RunError
from bus.frame import Frame
from bus.link import Link
from dbc.catalog import shunt_streams
from dbc.ivt import CHANNELS, ChannelSettings, Values, command, read_reply
from master.commissioning.listening import listen

_REPLY_S, _STORE_S = 0.6, 1.5
# After a reply, long enough to hear a second shunt's, and more than the 2 ms that commands must be apart.
_ECHO_S = 0.03


class Settings(NamedTuple):
    serial: int
    running: bool
    runs_at_start: bool
    channels: dict[str, ChannelSettings]


def wanted_channels(pack: Pack, found: Settings) -> dict[str, ChannelSettings]:
    """The current's sign is left as it is, since `shunt.positive` was chosen for it."""
    wanted = {}
    for name, stream in zip(CHANNELS, shunt_streams(pack, 0).all, strict=True):
        now, little = found.channels[name], int(pack.shunt.byte_order == "little")
        inverted = now.inverted if name == "current" else 0
        cyclic = ChannelSettings("cyclic", little, inverted, stream.template.cycle_time or 0)
        wanted[name] = cyclic if stream.cycle_s else now._replace(mode="off")
    return wanted


class Ivt:
    def __init__(self, link: Link, slowdown: float) -> None:
        self._link, self._clock = link, Clock(slowdown)

    def query(self) -> Settings:
        serial, mode = self._ask("get_serial", "serial")["serial"], self._ask("get_mode", "mode")
        channels = {name: _channel(self._ask(f"get_channel_{name}", f"channel_{name}")) for name in CHANNELS}
        return Settings(serial, bool(mode["running"]), bool(mode["runs_at_start"]), channels)

    def configure(self, pack: Pack, string: int) -> None:
        """For good. `string` counts from 0. Whatever fails, the shunt is left running."""
        found = self.query()
        try:
            self._set("set_mode", "mode", running=0, runs_at_start=1)
            for n, (name, settings) in enumerate(wanted_channels(pack, found).items()):
                self._set(f"set_channel_{name}", f"channel_{name}", **settings._asdict())
                self._set(f"set_id_{name}", f"id_{name}", result_id=pack.shunt_ids[string] + n, for_serial=found.serial)
            if error := self._ask("store", "stored", _STORE_S)["store_error"]:
                raise RunError(
                    f"the shunt did not store its settings (error {error}), so they last only while it has power"
                )
        finally:
            self._set("set_mode", "mode", running=1, runs_at_start=1)

    def _set(self, code: str, answer: str, **values: Any) -> None:
        """A refused setting is answered too, with the old values."""
        got = self._ask(code, answer, **values)
        if refused := [f"{key} = {value}" for key, value in values.items() if got[key] != value]:
            raise RunError(f"the shunt refused {code} with {', '.join(refused)}")

    def _ask(self, code: str, answer: str, wait_s: float = _REPLY_S, **values: Any) -> Values:
        self._link.receive()
        self._link.send([Frame(*command(code, **values))])
        replies: list[Values] = []
        heard_s = float("inf")
        for now_s, frames in listen(self._link, self._clock.real_s(wait_s)):
            replies += [got for frame in frames if (got := read_reply(*frame)) and got["code"] in (answer, "refused")]
            heard_s = min(heard_s, now_s) if replies else heard_s
            if now_s > heard_s + _ECHO_S:
                break
        if not replies:
            raise RunError(f"no shunt answers {code}. Check its supply, the CAN wiring and the bit rate.")
        if len(replies) > 1:
            raise RunError("several shunts answer, as all take commands on one id. Leave only one on the bus.")
        if replies[0]["code"] == "refused":
            raise RunError(f"the shunt does not allow {code}")
        return replies[0]


def _channel(values: Values) -> ChannelSettings:
    return ChannelSettings._make(values[key] for key in ChannelSettings._fields)
