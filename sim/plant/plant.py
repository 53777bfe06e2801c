"""The whole simulated pack, without I/O: harness and limit frames in; harness and shunt frames out."""

import math
from collections.abc import Callable
from functools import partial

from battery.arrays import plain_view
from bus.frame import Frame
from dbc.ivt import read_command
from dbc.records import SwitchState
from master.hardware import Contacts
from sim.boards.harness import Harness
from sim.boards.node import conduction
from sim.fault_kinds import Fault
from sim.plant.circuit import Branch, next_link_v
from sim.plant.contactors import Contactors
from sim.plant.devices import Devices
from sim.plant.faults import Faults
from sim.plant.load import Load
from sim.plant.modules import Modules
from sim.plant.mosfets import Mosfets
from sim.plant.shunt import Shunt
from sim.plant.transients import Transient, Transients
from sim.plant.wiring import wire_faults
from sim.scenario import Scenario

_CELL_STEP_S = 0.1
_LINK_DISCHARGE_S = 130.0  # the time constant of the load's own bleed resistor


class Plant:
    def __init__(self, scenario: Scenario, harness: Harness, now_s: float) -> None:
        self.pack = pack = scenario.pack
        file, strings = scenario.file, range(pack.layout.strings)
        self._harness = harness
        harness.seed[0] = file.seed
        harness.dead[:] = harness.stuck_on[:] = harness.contacts[:] = harness.replacements[:] = False
        self.faults = Faults(
            [fault for fault in file.fault if not fault.when], pack.layout.shape, pack.layout.cell_rows
        )
        self.modules = Modules(pack, file.initial, file.seed, harness, self.faults)
        self.contactors = Contactors(pack, harness)
        self.load, self._enable_line = Load(scenario), plain_view(harness.inverter_enable)
        self.mosfets = Mosfets(pack, harness, self.faults) if pack.smart_bms else None
        self.devices = Devices(pack, harness, self.mosfets.protections if self.mosfets else [], self._read_string)
        has_ivts = pack.shunt.kind == "ivt" and not pack.smart_bms
        self._shunts = [Shunt(pack, string, file.seed, now_s) for string in strings if has_ivts]
        if self.mosfets:
            self.contactors.contacts = self.mosfets.contacts
        self._cell_cycle = pack.clock.every(_CELL_STEP_S, now_s)
        self._stepped_s, self._time_s, self._switching = now_s, 0.0, b""
        self._gates: list[int] = harness.gates.tolist()
        self._melted = [0.0 for _ in strings]

        self.link_v = file.initial.link_v
        self.load_a = 0.0
        self.inverter_frames: list[Frame] = []  # that the load sent in the latest step
        self.transients: list[Transient] = []
        self._transients, self._removed = Transients(pack), list[Fault]()
        self.strings_a = [0.0 for _ in strings]
        self.closed = [False for _ in strings]
        self.resistors_w = [0.0 for _ in strings]  # the heat in each precharge resistor
        # Whether the latest step moved a switch, a contact or a fault, and whether it changed any cell's values.
        self.moved = self.cells_changed = False
        self._apply_faults()
        self.modules.advance(now_s, 0.0)
        self.modules.show_voltages(0.0)
        self._connect_strings()

    def step(self, now_s: float, time_s: float, inverter_frames: list[Frame]) -> list[Frame]:
        """Moves on to `now_s` on the clock, which is `time_s` in the scenario. Returns the shunts' frames."""
        harness, modules = self._harness, self.modules
        since_s, self._stepped_s, self._time_s = self._stepped_s, now_s, time_s
        duration_s = now_s - since_s
        faults_changed = self.faults.advance(time_s)
        self.transients = []
        if faults_changed:
            self._apply_faults()
        switched = self._switching != (switching := harness.switching()) or faults_changed
        if switched:
            self._switching = switching
            self._read_switches(now_s)
        if self.mosfets:
            self.moved = self.mosfets.step(now_s, self.strings_a) or switched
            self.contactors.contacts = self.mosfets.contacts
        else:
            self.moved = self.contactors.step(since_s, now_s, switched) or switched
        self.inverter_frames = self.load.exchange(now_s, inverter_frames)
        self._enable_line[0] = self.load.inverter.wants_connection

        self._solve(time_s - duration_s / 2, duration_s)
        self._melt_fuses(duration_s)
        self.cells_changed = modules.carry(duration_s, self.strings_a, switched)
        self.cells_changed |= modules.balancers.step(now_s, duration_s, modules.cells_v)
        if self._cell_cycle.due(now_s) or faults_changed:
            modules.advance(now_s, time_s)
            self.cells_changed = True
        if self.cells_changed:
            modules.show_voltages(time_s)
        harness.plant_seen_s[0] = now_s

        frames = []
        for string, shunt in enumerate(self._shunts):
            if string not in self._silent_shunts:
                sensed_a = self.faults.sensed_a(time_s, string, self.strings_a[string])
                frames += shunt.frames(now_s, sensed_a, *self._shunt_voltages(string))
        return frames

    def answer(self, frames: list[Frame]) -> list[Frame]:
        """The shunts' replies to any commands among these frames of the pack's bus."""
        heard = [shunt for string, shunt in enumerate(self._shunts) if string not in self._silent_shunts]
        return [shunt.answer(request) for frame in frames if (request := read_command(*frame)) for shunt in heard]

    def _read_string(self, string: int) -> tuple[float, float, float]:
        sensed_a = self.faults.sensed_a(self._time_s, string, self.strings_a[string])
        return sensed_a, self._string_v(string), self._shunt_voltages(string)[0]

    def _string_v(self, string: int) -> float:
        return self.modules.charge_v[string] + self.strings_a[string] * self.modules.resistances_ohm[string][1]

    def _shunt_voltages(self, string: int) -> tuple[float, float, float]:
        """The load's positive pole, the middle of the string and the case, each against the shunt's own terminal.

        With the negative contactor open, string and load are two circuits. An input on the other one has no return
        path and reads 0 V, unless something conducts on the positive side.
        """
        contacts, string_v = self.contactors.contacts[string], self._string_v(string)
        middle_v, case_v = string_v / 2, string_v * self._case
        if contacts.negative:
            return self.link_v, middle_v, case_v
        joined = self._path_ohm(string, contacts._replace(negative=True)) < math.inf
        if self.pack.shunt.side == "cells":
            return string_v if joined else 0.0, middle_v, case_v
        below_v = self.link_v - string_v
        return (self.link_v, middle_v + below_v, case_v + below_v) if joined else (self.link_v, 0.0, 0.0)

    def _read_switches(self, now_s: float) -> None:
        modules, layout = self.modules, self.pack.layout
        before, gates_before, self._gates = modules.states, self._gates, self._harness.gates.tolist()
        modules.read_switches()
        for section in range(0, layout.modules, layout.modules_per_section):
            string = layout.string_of(section)
            change = (modules.states[section] is SwitchState.INSERTED) - (before[section] is SwitchState.INSERTED)
            # A transistor that fails by itself makes no ramp, and is no switching to be judged.
            if change and self.closed[string] and self._gates[section] != gates_before[section]:
                cells_v = layout.cell_rows.zeroed(modules.cells.source_v)
                step_v = change * float(cells_v[section : section + layout.modules_per_section].sum())
                circuit = (
                    self.strings_a[string],
                    modules.resistances_ohm[string][0],
                    self._harness.module_c.item(section, 3),
                )
                others = [other for other, closed in enumerate(self.closed) if closed and other != string]
                others_s = sum(1 / modules.resistances_ohm[other][0] for other in others)
                self.transients.append(self._transients.of_move(now_s, section, step_v, *circuit, others_s))

    def _connect_strings(self) -> None:
        """Each string as the link sees it, and the closed ones together as a source. It holds until something moves."""
        modules = self.modules
        self._paths_ohm = [self._path_ohm(string, contacts) for string, contacts in enumerate(self.contactors.contacts)]
        self._branches: list[Branch] = []
        self._source_a = self._conductance_s = 0.0
        for string, contacts in enumerate(self.contactors.contacts):
            conductances_s = (1 / (self._paths_ohm[string] + ohms) for ohms in modules.resistances_ohm[string])
            branch = Branch(modules.discharge_v[string], modules.charge_v[string], *conductances_s)
            if self.mosfets:
                charge_on, discharge_on = self.mosfets.on[string]
                branch = branch._replace(
                    charge_s=branch.charge_s * charge_on, discharge_s=branch.discharge_s * discharge_on
                )
            self._branches.append(branch)
            self.closed[string] = contacts.negative and contacts.positive
            if self.closed[string]:
                self._source_a += branch.discharges_below_v * branch.discharge_s
                self._conductance_s += branch.discharge_s
        self._connected_v = modules.discharge_v

    def _solve(self, time_s: float, duration_s: float) -> None:
        if self.moved or self._connected_v is not self.modules.discharge_v or any(self._melted):
            self._connect_strings()
        precharge, branches, conductance_s = self.pack.precharge, self._branches, self._conductance_s
        capacitance_f = precharge.load_capacitance_f * self.pack.clock.real_s(1)  # so that R times C slows down too
        hold_s, leak_s = capacitance_f / duration_s, precharge.load_capacitance_f / _LINK_DISCHARGE_S + self._short_s
        if self.mosfets:
            self.load_a = self._load_on_mosfets_a(time_s, hold_s)
        elif conductance_s:
            self.load_a = self.load.current_a(time_s, self._source_a / conductance_s, 1 / conductance_s)
        elif any(self.closed):  # behind a blown fuse, it empties its own capacitor
            self.load_a = min(0, self.load.current_a(time_s, self.link_v, 1 / hold_s))
        else:
            self.load_a = 0.0
        if any(self.closed):
            self.link_v = next_link_v(self.link_v, hold_s, leak_s, self.load_a, branches)
        else:
            self.link_v = self._open_link_v(
                time_s, partial(next_link_v, self.link_v, hold_s, leak_s, branches=branches)
            )
        self.strings_a = [round(branch.current_a(self.link_v), 4) for branch in branches]
        if self.moved or not all(self.closed):
            paths = zip(self.strings_a, self._paths_ohm, strict=True)
            self.resistors_w = [current_a**2 * ohms if ohms < math.inf else 0.0 for current_a, ohms in paths]

    def _load_on_mosfets_a(self, time_s: float, hold_s: float) -> float:
        """Charge and discharge may each see other strings. Without any, the load only empties its own capacitor."""
        if charge_s := sum(branch.charge_s for branch in self._branches):
            source_v = sum(branch.charges_above_v * branch.charge_s for branch in self._branches) / charge_s
            if (current_a := self.load.current_a(time_s, source_v, 1 / charge_s)) > 0:
                return current_a
        source = (self._source_a / self._conductance_s, 1 / self._conductance_s) if self._conductance_s else None
        return min(0.0, self.load.current_a(time_s, *(source or (self.link_v, 1 / hold_s))))

    def _open_link_v(self, time_s: float, link_v_at: Callable[[float], float]) -> float:
        """With no main contactor closed, only a charger that is still running and a standby draw are at work."""
        charger_a, set_v = self.load.without_battery(time_s, self.link_v)
        standby_a, link_v = self.load.standby_a, link_v_at(0.0)
        if standby_a and link_v > self.load.waking_v:
            link_v = max(self.load.waking_v, link_v_at(-standby_a))
        return max(link_v, min(set_v, link_v_at(charger_a - standby_a))) if charger_a else link_v

    def _path_ohm(self, string: int, contacts: Contacts) -> float:
        if string in self._broken or self._melted[string] >= 1 or not contacts.negative:
            return math.inf
        if contacts.positive:
            return 0.0
        if string in self._bridged:
            return self.pack.precharge.resistor_ohm
        return self._resistors_ohm.get(string, self.pack.precharge.resistor_ohm) if contacts.precharge else math.inf

    def _melt_fuses(self, duration_s: float) -> None:
        """A fuse takes `fuse_s` at the contactor's breaking current, and is quicker by the square above it."""
        breaking_a, settings = self.pack.contactors.breaking_a or math.inf, self.pack.simulation
        for string, current_a in enumerate(self.strings_a):
            if abs(current_a) > breaking_a:
                self._melted[string] += (
                    self.pack.clock.nominal_s((current_a / breaking_a) ** 2 * duration_s) / settings.fuse_s
                )

    def _case_share(self) -> float:
        """How far up the string the case stands, between its divider and any leaks."""
        divider_s, per_string = 1 / (self.pack.insulation.divider_ohm or 1e9), self.pack.layout.modules_per_string
        pulls = [(divider_s, 0.0), (divider_s, 1.0)] + [
            (1 / (leak.value or 1), ((leak.module or per_string) - 1) % per_string / per_string + 1 / per_string)
            for leak in self.faults.of("insulation_leak")
        ]
        return sum(siemens * place for siemens, place in pulls) / sum(siemens for siemens, _ in pulls)

    def _apply_faults(self) -> None:
        faults, modules = self.faults, self.modules
        self._silent_shunts = self.devices.silent_strings = faults.strings("sensor_silent")
        self.devices.silent_modules = faults.modules("monitor_silent")
        self.devices.stuck_strings = faults.strings("sensor_stuck")
        for string, shunt in enumerate(self._shunts):
            shunt.is_stuck = string in faults.strings("sensor_stuck")
            bits = [int(fault.value or 0) for fault in faults.of("sensor_status") if fault.string == string + 1]
            shunt.status = tuple(any(value >> bit & 1 for value in bits) for bit in range(4))
        self.load.is_cut_off = bool(faults.of("inverter_silent"))
        self._broken = faults.strings("fuse_blown", "service_disconnect")
        self._bridged = faults.strings("contactor_bridged")
        self._resistors_ohm = dict.fromkeys(faults.strings("precharge_shorted"), 0.0)
        self._resistors_ohm |= dict.fromkeys(faults.strings("precharge_open"), math.inf)
        self._short_s, self._case = faults.short_s(), self._case_share()
        modules.cells.leak_a, modules.cells.short_ohm = faults.cells("self_discharge"), faults.cells("internal_short")
        modules.balancers.stick(faults.cells("bleed_stuck_on") > 0, faults.cells("bleed_stuck_off") > 0)
        self.contactors.welded, self.contactors.dead = (
            {(fault.string - 1, Contacts._fields.index(fault.contactor)) for fault in faults.of(kind)}
            for kind in ("contactor_welded", "contactor_dead")
        )
        removed = faults.of("module_replaced")
        for fault in self._removed:
            if fault not in removed and fault.module:
                modules.replace(fault.module - 1, fault.value or 0)
        self._removed = removed
        # As the gates stand now, since a transistor that has already turned off cannot stick.
        conducting = [conduction(self._harness, module) for module in range(self.pack.layout.modules)]
        wire_faults(self.pack, self._harness, faults, conducting)
