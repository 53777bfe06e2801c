"""Frames that do not belong on the bus: from a babbling node, a twin with the same id, or a second master."""

import math

from battery.config.pack import Pack
from battery.config.timing import Every
from bus.frame import Frame
from bus.protection import Sender
from dbc.catalog import module_streams
from dbc.records import PROTOCOL, NodeCommand, NodeIdentity
from sim.plant.faults import Faults

_BABBLE_HZ = 1000.0
_TWIN_SERIAL = 999


class Intruders:
    def __init__(self, pack: Pack, faults: Faults) -> None:
        self._pack, self._faults = pack, faults
        streams = [module_streams(pack, module) for module in range(pack.layout.modules)]
        self._identities, self._command = [Sender(s.identity) for s in streams], Sender(streams[0].command)
        # Half a cycle out of step with anything else.
        self._identity_cycle, self._command_cycle = (
            Every(stream.cycle_s, stream.cycle_s / 2) for stream in (streams[0].identity, streams[0].command)
        )

    def babble(self, module: int, last: Frame) -> list[Frame]:
        """In one step. A node that hangs in its transmit loop repeats its last frame."""
        rates = [fault.value or _BABBLE_HZ for fault in self._faults.of("node_babbling") if fault.module == module]
        return [last] * math.ceil(self._pack.clock.nominal_s(sum(rates) * self._pack.timing.step_s))

    def twins(self, now_s: float) -> list[Frame]:
        identity = NodeIdentity(PROTOCOL, self._pack.fingerprint, _TWIN_SERIAL)
        twins = sorted(self._faults.modules("node_duplicate")) if self._identity_cycle.due(now_s) else []
        return [self._identities[module].frame(identity) for module in twins]

    def commands(self, now_s: float) -> list[Frame]:
        """Of a master that has just started, and asks for nothing yet."""
        due = self._command_cycle.due(now_s) and self._faults.of("second_master")
        return [self._command.frame(NodeCommand(None, math.nan, 0, False))] if due else []
