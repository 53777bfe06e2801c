"""A module's node (MBCB): cell monitoring, balancing, the bypass switch and local protection."""

import battery as _battery  # noqa: F401  # which keeps released import paths working
