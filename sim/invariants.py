"""The judge under its released names."""

from sim.judge.judge import Judge as Invariants
from sim.judge.verdict import MAX_VIOLATIONS, Violation

__all__ = ["MAX_VIOLATIONS", "Invariants", "Violation"]
