"""The command line."""

import battery as _battery  # noqa: F401  # which keeps released import paths working
