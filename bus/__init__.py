"""Getting frames across: protection, bit timing, python-can transports and the virtual bus."""

import battery as _battery  # noqa: F401  # which keeps released import paths working
