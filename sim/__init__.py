"""The simulated pack, its scenarios and its safety invariants."""

import battery as _battery  # noqa: F401  # which keeps released import paths working
