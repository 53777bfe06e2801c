"""The .dbc files and their typed codec: the only place that knows a bit position."""

import battery as _battery  # noqa: F401  # which keeps released import paths working
