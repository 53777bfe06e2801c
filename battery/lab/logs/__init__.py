"""Reading a measured log, as any tester exports it."""

from battery.lab.logs.log import Log
from battery.lab.logs.options import LogOptions
from battery.lab.logs.reader import read_blocks, read_log, warn_of_corrections

__all__ = ["Log", "LogOptions", "read_blocks", "read_log", "warn_of_corrections"]
