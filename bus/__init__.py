"""Getting frames across: protection, bit timing, python-can transports and the virtual bus."""

from battery._released.hook import install as _keep_released_names

_keep_released_names(__name__)
