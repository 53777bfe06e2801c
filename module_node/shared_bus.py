"""The interlock of a balancing bus that a section's modules share: never two cells on it, and dead time between two.

A node first claims the bus in its status frame, and connects its cell only once every other node has been heard not to
claim it for the whole dead time. Two that claim at once thus both stay off, whatever the master asked.
"""

import math

# Longer than a status frame stays valid, so that what is known of the others is newer than the claim.
from battery.config.timing import Clock

DEAD_TIME_S = 0.6


class Interlock:
    def __init__(self, siblings: list[int], slowdown: float) -> None:
        self._dead_s = Clock(slowdown).real_s(DEAD_TIME_S)
        self._claims: dict[int, int | None] = dict.fromkeys(siblings)
        self._steady_from_s = math.inf
        self._seen: object = None

    def hear(self, sibling: int, claim: int | None) -> None:
        """None for a sibling that has gone silent."""
        self._claims[sibling] = claim

    def is_safe(self, now_s: float, own_claim: int) -> bool:
        """Whether exactly one cell of the section has been claimed, by anyone, for the dead time."""
        claims = (own_claim, *self._claims.values())
        if claims != self._seen:
            single = None not in claims and sum((claim or 0).bit_count() for claim in claims) == 1
            self._seen, self._steady_from_s = claims, now_s + self._dead_s if single else math.inf
        return now_s >= self._steady_from_s
