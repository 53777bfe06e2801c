"""Linux devices that master and nodes both use: GPIO lines and IIO channels."""

from battery._released.hook import install as _keep_released_names

_keep_released_names(__name__)
