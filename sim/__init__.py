"""The simulated pack, its scenarios and its safety invariants."""

from battery._released.hook import install as _keep_released_names

_keep_released_names(__name__)
