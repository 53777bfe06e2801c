"""What a pack is: its configuration, its presets, the cell model and test logs."""

from battery._released.hook import install as _keep_released_names

_keep_released_names(__name__)
