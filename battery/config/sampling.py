"""How often each device gives a reading, and the timeouts and reaction times that follow from that."""

from collections.abc import Sequence
from typing import NamedTuple

from battery.config.devices import DEVICES, TIMEOUT_PERIODS, TURN_S
from battery.config.ready_made import SmartBms
from battery.config.timing import Timing


class Sampling(NamedTuple):
    """In nominal seconds."""

    period_s: float
    delay_s: float = 0.0  # the oldest that a reading can be when its frame is sent
    periods_to_timeout: float = TIMEOUT_PERIODS

    @property
    def lag_s(self) -> float:
        """The longest from a change until a frame shows it."""
        return self.period_s + self.delay_s

    @property
    def timeout_s(self) -> float:
        return self.periods_to_timeout * self.period_s


OWN_MONITOR, OWN_PROBES_S = Sampling(0.1), 1.0
# Its current lasts as long as its slower link voltage, to ride out a scheduling hiccup.
IVT_CURRENT, IVT_LINK = Sampling(0.02, periods_to_timeout=16.5), Sampling(0.06)
# A block takes 0.1 s on the wire. Two in a row may be lost.
VEDIRECT = Sampling(1.0, 0.15, periods_to_timeout=3.5)
# From a decision until the inverter has been sent the new limit: the master's cycle, and the protocol's least gap.
_PUBLISHING_S = 0.3


def of_device(kind: str) -> Sampling:
    return Sampling(DEVICES[kind].period_s, DEVICES[kind].reply_s)


def of_smart_bms(boards: Sequence[SmartBms], index: int) -> Sampling:
    """Boards that share a line share a period. One may have to wait for another's turn to end."""
    sharing, usual = [board for board in boards if board.port == boards[index].port], of_device(boards[index].kind)
    period_s = max(TURN_S * len(sharing), *(board.period_s or usual.period_s for board in sharing))
    return Sampling(period_s, usual.delay_s + (TURN_S if len(sharing) > 1 else 0.0))


class Reactions(NamedTuple):
    """In real seconds, from a cause until the contactors are open; without contactors, until a limit of 0 A is sent."""

    voltage_s: float
    temperature_s: float
    current_s: float
    silence_s: float  # of a node
    monitor_silence_s: float
    sensor_silence_s: float


def reactions(
    timing: Timing, monitors: Sequence[Sampling], sensors: Sequence[Sampling], by_limits: bool, poll_s: float
) -> Reactions:
    """`Timing` has those of our own monitors and an IVT. A slower device adds what it takes longer than they do."""
    real_s, monitor_lag_s = timing.clock.real_s, max(monitor.lag_s for monitor in monitors)
    probes_s = max(max(OWN_PROBES_S, monitor.period_s) + monitor.delay_s for monitor in monitors)
    if any(monitor.delay_s and monitor.period_s < OWN_PROBES_S for monitor in monitors):
        probes_s += max(monitor.period_s for monitor in monitors)  # the probes wait for the device's next reading
    beyond_silence_s = [
        max(0.0, max(device.timeout_s for device in devices) - timing.silence_s) for devices in (monitors, sensors)
    ]
    times_s = (
        timing.voltage_reaction_s + real_s(monitor_lag_s - OWN_MONITOR.lag_s),
        timing.temperature_reaction_s + real_s(probes_s - OWN_PROBES_S),
        timing.current_reaction_s + real_s(max(sensor.lag_s for sensor in sensors) - IVT_CURRENT.lag_s),
        timing.silence_reaction_s,
        *(timing.silence_reaction_s + real_s(longer_s) for longer_s in beyond_silence_s),
    )
    return Reactions(*(time_s + (real_s(_PUBLISHING_S + poll_s) if by_limits else 0.0) for time_s in times_s))
