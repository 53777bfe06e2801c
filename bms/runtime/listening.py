"""A link for a command that looks at a bus."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

import structlog

from battery.config.channel import Channel
from battery.errors import RunError
from bus.link import CanLink
from master.commissioning.listening import opens

_MAX_AGE_S = 5.0


@contextmanager
def listening(channel: Channel) -> Iterator[CanLink]:
    """Raises RunError with the cause if it does not open. The link's log is kept off the terminal."""
    causes = ["it did not open in time"]

    def keep_cause(_logger: object, _level: str, fields: structlog.typing.EventDict) -> structlog.typing.EventDict:
        causes[0] = fields.get("cause", causes[0])
        raise structlog.DropEvent

    structlog.configure(processors=[keep_cause])
    try:
        with closing(CanLink(channel, None, _MAX_AGE_S)) as link:
            if not opens(link):
                hint = " Is `bms bus` running?" if channel.interface == "socketcand" else ""
                raise RunError(f"{channel.interface} {channel.channel}: {causes[0]}.{hint}")
            yield link
    finally:
        structlog.reset_defaults()
