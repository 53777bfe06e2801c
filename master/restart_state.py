"""What the master remembers across a restart, and when that is worth writing down.

Times are kept as ages, since no clock can be trusted across a restart. The time that the master was down counts as
none, so a restart can lengthen a wait but never shorten it.
"""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from battery.config.settings import Settings
from battery.events import Event, Severity
from master.core import Master
from master.estimation.cell_records import CellRecords
from master.faults.detection.wrong_way import Count, Limit
from master.faults.engine import Latch
from master.faults.signals import StringSignal

VERSION = 4
# A write for each 2 points of SOC, but at least hourly, is a few hundred a day at most: little for an SD card.
_SOC_STEP = 0.02
_SOONEST_S, _LATEST_S = 30.0, 3600.0
_SETTLED_SOC_STD = 0.005

_Amount = Annotated[float, Field(ge=0)]


class LatchedFault(Settings):
    signal: str
    name: str
    number: int
    cell: int | None = None
    serial: int | None = None  # of its module
    at_probe: bool = False


class StruckFault(Settings):
    """One that has been raised lately, but is not latched."""

    signal: str
    name: str
    number: int
    stands: bool
    ages_s: list[_Amount]


class SavedModule(Settings):
    serial: int
    cells: CellRecords


class SavedString(Settings):
    closings: _Amount
    resistor_is_hot: bool
    pulse_heat: Annotated[list[_Amount], Field(min_length=2, max_length=2)]


class SavedSwap(Settings):
    module: int
    old_serial: int | None


class SavedCount(Settings):
    module: int
    limit: Literal["full", "empty", "temperature"]
    steps: _Amount


class SavedProbe(Settings):
    module: int
    probe: int
    serial: int  # of the module


class RestartState(Settings):
    """Version 1 lacks the keys from `disconnected` on, and a latched fault's cell and serial number.

    Version 2 lacks `probes_aside`, and a latched fault's `at_probe`. Version 3 lacks the two energies.
    """

    version: Literal[1, 2, 3, 4] = 4
    settled: bool  # written with the contactors open, so that no charge has flowed since
    modules: list[SavedModule]
    latched: list[LatchedFault]
    held_out: list[int]
    since_full_s: float = 0.0
    disconnected: bool = False
    swaps: list[SavedSwap] = []
    latched_away: list[LatchedFault] = []
    struck: list[StruckFault] = []
    strings: list[SavedString] = []
    wrong_way: list[SavedCount] = []
    probes_aside: list[SavedProbe] = []
    charged_wh: _Amount = 0.0
    discharged_wh: _Amount = 0.0


class StateKeeper:
    def __init__(self, master: Master, memory: RestartState | None) -> None:
        self._master = master
        if memory:
            self._restore(memory)
        self._kept_s, self._checked_s = master.now_s, master.now_s
        self._kept_soc, self._kept_orders, self._kept_wear = master.tracker.estimator.soc, self._orders(), self._wear()
        self._kept_strikes, self._repeats = self._strikes(), False

    def memory(self, settled: bool = False) -> RestartState:
        master, now_s = self._master, self._master.now_s
        modules = [
            SavedModule.model_construct(serial=serial, cells=cells) for serial, cells in master.tracker.saved().items()
        ]
        return RestartState.model_construct(
            settled=settled,
            modules=modules,
            since_full_s=master.limits.charger.since_full_s,
            charged_wh=master.tracker.meter.charged_wh,
            discharged_wh=master.tracker.meter.discharged_wh,
            disconnected=master.held_open,
            held_out=sorted(section + 1 for section in master.planner.held_out),
            swaps=[SavedSwap(module=n + 1, old_serial=swap.old_serial) for n, swap in master.swaps.under_way.items()],
            strings=[
                SavedString(
                    closings=s.wear.closings(now_s), resistor_is_hot=s.wear.is_hot, pulse_heat=list(heat.rounded)
                )
                for s, heat in zip(master.sequencers, master.detector.pulse_heats, strict=True)
            ],
            wrong_way=[
                SavedCount(module=module + 1, limit=limit.value, steps=count.total)
                for (limit, module), count in master.wrong_way.counts.items()
            ],
            probes_aside=[
                SavedProbe(module=module + 1, probe=probe + 1, serial=master.probes_aside.serials[module])
                for module, probe in master.readings.probes_aside.items()
            ],
            **self._faults(),
        )

    def due(self) -> RestartState | None:
        """An order, a latch, a strike and a closing are written at once.

        All but a closing are written again within half a minute, so that the file before the latest has them too.
        """
        master, orders, wear = self._master, self._orders(), self._wear()
        if orders == self._kept_orders and wear == self._kept_wear:
            if master.now_s - self._checked_s < _SOONEST_S:
                return None
            self._checked_s, soc = master.now_s, master.tracker.estimator.soc
            moved = np.nan_to_num(np.abs(soc - self._kept_soc), nan=math.inf)[~np.isnan(soc)].max(initial=0)
            is_current = not self._repeats and self._strikes() == self._kept_strikes
            if is_current and moved < _SOC_STEP and master.now_s - self._kept_s < _LATEST_S:
                return None
        self._repeats = orders != self._kept_orders
        self._kept_orders, self._kept_wear, self._kept_strikes = orders, wear, self._strikes()
        self._kept_s, self._kept_soc = master.now_s, master.tracker.estimator.soc
        return self.memory()

    # These two run in every step, so they only show that something has changed.

    def _orders(self) -> object:
        master = self._master
        sections = (*master.planner.held_out, None, *master.swaps.under_way)
        return master.faults.lasting_changes, master.held_open, *sections, *master.readings.probes_aside.items()

    def _wear(self) -> object:
        strings = zip(self._master.sequencers, self._master.detector.pulse_heats, strict=True)
        return [(sequencer.starts, sequencer.wear.is_hot, heat.rounded) for sequencer, heat in strings]

    def _strikes(self) -> int:
        return sum(len(ages_s) for _, ages_s in self._master.faults.struck(self._master.now_s))

    def _faults(self) -> dict[str, Any]:
        master, owners = self._master, self._master.owners
        return {
            "latched": [
                _latched(fault.latch, fault.number, None if fault.module is None else owners.serials[fault.module])
                for fault in master.faults.active
                if fault.latched
            ],
            "latched_away": [_latched(latch, 0, serial) for serial, latch in owners.away],
            "struck": [
                StruckFault(
                    signal=fault.rule.signal.name,
                    name=fault.rule.name,
                    number=fault.number,
                    stands=fault.raised_s is not None,
                    ages_s=ages_s,
                )
                for fault, ages_s in master.faults.struck(master.now_s)
            ],
        }

    def _restore(self, memory: RestartState) -> None:
        """What does not fit the pack file any more is left out."""
        master, modules = self._master, range(1, self._master.pack.layout.modules + 1)
        added_std = _SETTLED_SOC_STD if memory.settled else _SOC_STEP
        master.tracker.remembered = {module.serial: (module.cells, added_std) for module in memory.modules}
        master.limits.charger.since_full_s = memory.since_full_s
        master.tracker.meter.charged_wh, master.tracker.meter.discharged_wh = memory.charged_wh, memory.discharged_wh
        self._restore_orders(memory, modules)
        self._restore_faults(memory, modules)
        for saved, sequencer, heat in zip(memory.strings, master.sequencers, master.detector.pulse_heats, strict=False):
            sequencer.wear.set_closings(master.now_s, saved.closings)
            heat.restore(saved.pulse_heat)
            # If no fault says why it is hot, the precharge that was cut short was failing.
            if saved.resistor_is_hot and not any(fault.name == "precharge_loaded" for fault in memory.struck):
                sequencer.failure = StringSignal.PRECHARGE_TIMED_OUT
            sequencer.wear.heat = float(saved.resistor_is_hot)
        for count in memory.wrong_way:
            if count.module in modules:
                master.wrong_way.counts[Limit(count.limit), count.module - 1] = Count(total=count.steps)

    def _restore_orders(self, memory: RestartState, modules: range) -> None:
        master, layout = self._master, self._master.pack.layout
        if memory.disconnected:
            master.held_open, master.connect_wanted = True, False
            master.events.append(Event(master.now_s, "disconnect_remembered"))
        if master.pack.can_bypass:
            master.planner.held_out = {layout.section_of(n - 1)[0] for n in memory.held_out if n in modules}
        for swap in memory.swaps:
            if swap.module in modules and layout.section_of(swap.module - 1)[0] in master.planner.held_out:
                master.swaps.begin(swap.module - 1)
                master.swaps.under_way[swap.module - 1].old_serial = swap.old_serial
        for aside in memory.probes_aside:
            if aside.module in modules and aside.probe > 0 and max(aside.probe, 2) <= layout.probes[aside.module - 1]:
                master.probes_aside.set_aside(aside.module - 1, aside.probe - 1, aside.serial)

    def _restore_faults(self, memory: RestartState, modules: range) -> None:
        master, now_s = self._master, self._master.now_s
        for fault in memory.latched:
            cell = fault.cell - 1 if fault.cell else None
            if events := master.faults.relatch(now_s, fault.signal, fault.name, fault.number, cell, fault.at_probe):
                master.events += events
            else:  # so a person must decide whether the pack may connect
                master.events.append(Event(now_s, "latch_not_restored", Severity.ALERT))
                master.held_open, master.connect_wanted = True, False
            if fault.serial is not None and fault.number in modules:
                master.owners.serials[fault.number - 1] = fault.serial
        master.owners.away = [
            (fault.serial, Latch(fault.signal, fault.name, fault.cell - 1 if fault.cell else None, fault.at_probe))
            for fault in memory.latched_away
            if fault.serial is not None
        ]
        for struck in memory.struck:
            place = (struck.signal, struck.name, struck.number)
            master.events += master.faults.restrike(now_s, *place, struck.ages_s, struck.stands)


def _latched(latch: Latch, number: int, serial: int | None) -> LatchedFault:
    cell = None if latch.cell is None else latch.cell + 1
    return LatchedFault(
        signal=latch.signal, name=latch.name, number=number, cell=cell, serial=serial, at_probe=latch.at_probe
    )
