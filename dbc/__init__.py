"""The .dbc files and their typed codec: the only place that knows a bit position."""

from battery._released.hook import install as _keep_released_names

_keep_released_names(__name__)
