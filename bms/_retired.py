"""Released functions that the project itself no longer calls. The table in battery/_released leads here."""

import argparse
import asyncio
import time
from collections.abc import AsyncIterator, Callable

from battery.config.loading import DEFAULT_PRESET, load_pack
from battery.config.timing import Every
from bms.cli import _module_of
from bms.commands import SUMMARIES
from bus.pacing import after_beat
from master.faults.detection.strings import StringDetector
from master.faults.table import fault_table
from sim.studies.charts import Line

_RULES = fault_table(load_pack(DEFAULT_PRESET))
KIND_OF = {rule.name: rule.inverter_alarm for rule in _RULES if rule.inverter_alarm != "other"}

AddCommand = Callable[[str, str], argparse.ArgumentParser]


def add_commissioning(add: AddCommand) -> None:
    _add_commands(add, "doctor", "shunt", "monitor")


def add_gateway(add: AddCommand) -> None:
    _add_commands(add, "gateway", "history")


def add_studies(add: AddCommand) -> None:
    _add_commands(add, "compare", "match", "airflow")


def _add_commands(add: AddCommand, *names: str) -> None:
    for name in names:
        _module_of(name).add_arguments(add(name, SUMMARIES[name]))


async def beats(period_s: float) -> AsyncIterator[float]:
    """Once each period, the monotonic time for which that beat was due, so that jitter never stretches a debounce."""
    every, done = Every(period_s, time.monotonic()), after_beat.get()
    while True:
        if every.due(now_s := time.monotonic()):
            yield every.next_s - period_s
            if done:
                done(now_s)
        await asyncio.sleep(every.next_s - time.monotonic())


def line_pen(line: Line) -> str:
    dashes = ("none", "7 3", "2 3", "9 3 2 3")[(line.style // 8 + line.dashed) % 4]
    return f'class="line c{line.style % 8}" stroke-dasharray="{dashes}"'


def string_is_charging(detector: StringDetector) -> bool:
    return detector._readings.current_a[detector._string] > detector._pack.idle_a
