"""How often things happen, and how long the system may take to react."""

from pydantic import Field

from battery.config.settings import Settings

# Clocks are sums of floats, so two times that should be equal may differ by this much.
EPSILON_S = 1e-6


class Every:
    """A cycle that keeps its phase under jitter, and skips the beats that a stall made it miss."""

    def __init__(self, period_s: float, first_s: float) -> None:
        self.period_s = period_s
        self.next_s = first_s

    def due(self, now_s: float) -> bool:
        if now_s + EPSILON_S < self.next_s:
            return False
        self.next_s += self.period_s * (1 + (now_s + EPSILON_S - self.next_s) // self.period_s)
        return True


class Clock:
    """The one place where `timing.slowdown` is applied.

    Every `now_s` is in real seconds, in which charge flows and cells warm. A cycle, debounce or timeout is written in
    nominal seconds, as it would be on a real pack, and goes through this clock.
    """

    __slots__ = ("_slowdown",)

    def __init__(self, slowdown: float) -> None:
        self._slowdown = slowdown

    def real_s(self, nominal_s: float) -> float:
        return nominal_s * self._slowdown

    def nominal_s(self, real_s: float) -> float:
        return real_s / self._slowdown

    def after(self, start_s: float, nominal_s: float) -> float:
        """When a wait that begins at `start_s` ends."""
        return start_s + self.real_s(nominal_s)

    def since(self, start_s: float, now_s: float) -> float:
        """In nominal seconds, to be held against a timeout."""
        return self.nominal_s(now_s - start_s)

    def every(self, nominal_s: float, first_s: float) -> Every:
        return Every(self.real_s(nominal_s), first_s)


class Timing(Settings):
    """The fields are in nominal seconds, and the properties in real ones."""

    slowdown: float = Field(1.0, ge=1, le=1000)
    voltage_debounce_s: float = Field(0.15, ge=0, le=5)
    temperature_debounce_s: float = Field(1.1, ge=0, le=10)
    current_debounce_s: float = Field(0.04, ge=0, le=5)
    silence_s: float = Field(0.45, ge=0.25, le=5)

    @property
    def clock(self) -> Clock:
        return Clock(self.slowdown)

    @property
    def step_s(self) -> float:
        """Of every core and of the simulated pack."""
        return self.clock.real_s(0.02)

    # A reaction time is the debounce, plus sampling, the bus, the control steps and the contactor's travel.

    @property
    def voltage_reaction_s(self) -> float:
        return self.clock.real_s(self.voltage_debounce_s + 0.35)

    @property
    def temperature_reaction_s(self) -> float:
        return self.clock.real_s(self.temperature_debounce_s + 1.4)

    @property
    def current_reaction_s(self) -> float:
        return self.clock.real_s(self.current_debounce_s + 0.11)

    @property
    def silence_reaction_s(self) -> float:
        return self.clock.real_s(self.silence_s + 0.15)
