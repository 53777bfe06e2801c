"""The master (BMSC): estimation, protection, contactors, reconfiguration and limits."""

import battery as _battery  # noqa: F401  # which keeps released import paths working
