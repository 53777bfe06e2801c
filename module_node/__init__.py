"""A module's node (MBCB): cell monitoring, balancing, the bypass switch and local protection."""

from battery._released.hook import install as _keep_released_names

_keep_released_names(__name__)
