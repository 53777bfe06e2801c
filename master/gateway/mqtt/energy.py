"""Energy in and out for Home Assistant's Energy dashboard, as totals that never fall.

Home Assistant books a fall of up to 10 % as negative energy, and after a larger one it books the whole new value.
The master's counters do fall when it is killed, so only their rises are added up here. A total is published only
after it has been stored, so that the gateway's own death cannot lower it either.
"""

import asyncio
import math
import time
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, FiniteFloat

from master.gateway.mqtt.stored import read_stored, write_stored
from master.gateway.source import Json, Source

FILE_NAME = "energy.json"
# The wait between two saves doubles, so that whoever sets it up soon sees the totals move.
_FIRST_SAVE_S, _SAVE_S = 1.0, 60.0


class _Total(BaseModel):
    total_wh: FiniteFloat
    master_wh: FiniteFloat  # the master's counter at that total


class _Stored(BaseModel):
    version: Literal[1] = 1
    charged: _Total
    discharged: _Total
    watch_only: bool = False  # such a master has counters of its own


class EnergyMeter:
    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE_NAME
        self._counted = self._saved = read_stored(self._path, _Stored, "energy")

    async def keep_counting(self, source: Source) -> None:
        due_s, wait_s = -math.inf, _FIRST_SAVE_S
        while True:
            self.count(source.status)
            if self._counted != self._saved and time.monotonic() >= due_s:
                due_s, wait_s = time.monotonic() + wait_s, min(2 * wait_s, _SAVE_S)
                await asyncio.to_thread(self.save)
            await source.next_poll()

    def count(self, status: Json | None) -> None:
        if status and _has_counters(status):
            before, watch_only = self._counted, status["watch_only"]
            is_same_master = before is not None and before.watch_only == watch_only
            self._counted = _Stored(
                charged=_advanced(before.charged if before else None, status["charged_wh"], is_same_master),
                discharged=_advanced(before.discharged if before else None, status["discharged_wh"], is_same_master),
                watch_only=watch_only,
            )

    def save(self) -> None:
        if self._counted:
            self._saved = self._counted if write_stored(self._path, self._counted, "energy") else None

    def totals(self, status: Json | None) -> Json:
        """Unknown while the master is silent or the file cannot be written, since they would then stand still."""
        saved = self._saved if status and _has_counters(status) else None
        return {
            "energy_in_wh": round(saved.charged.total_wh, 1) if saved else None,
            "energy_out_wh": round(saved.discharged.total_wh, 1) if saved else None,
        }


def _has_counters(status: Json) -> bool:
    return status["charged_wh"] is not None and status["discharged_wh"] is not None


def _advanced(before: _Total | None, master_wh: float, is_same_master: bool) -> _Total:
    """A new total begins at 0, not at the master's counter, of which Home Assistant may already have booked a part."""
    rise_wh = max(0.0, master_wh - before.master_wh) if before and is_same_master else 0.0
    return _Total(total_wh=(before.total_wh if before else 0.0) + rise_wh, master_wh=master_wh)
