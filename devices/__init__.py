"""Linux devices that master and nodes both use: GPIO lines and IIO channels."""

import battery as _battery  # noqa: F401  # which keeps released import paths working
