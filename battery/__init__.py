"""What a pack is: its configuration, its presets, the cell model and test logs."""

import sys

from battery._released.hook import Finder as _Finder

sys.meta_path.insert(0, _Finder())
