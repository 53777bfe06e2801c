"""The master (BMSC): estimation, protection, contactors, reconfiguration and limits."""

from battery._released.hook import install as _keep_released_names

_keep_released_names(__name__)
