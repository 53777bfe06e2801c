"""Whether the tables of a pack file agree with each other. Each table checks its own keys."""

import math
import re
from typing import TYPE_CHECKING

from battery.config.plugins import MONITORS
from battery.config.ready_made import StockMonitors, check_smart_bms
from battery.config.settings import contradiction
from battery.config.shunt import MOST_VICTRON_V
from battery.config.window import EXCHANGE_SECTIONS

if TYPE_CHECKING:
    from battery.config.pack import Pack

_MOST_CELLS_ON_A_SHARED_BUS = 12  # the nodes' interlock hears only that many in a status frame


def check_agreement(pack: "Pack") -> None:
    layout, least = pack.layout, pack.reconfiguration.min_sections
    if re.search(r"[\x00-\x1f\x7f-\x9f]", pack.name):
        raise contradiction("name", "must not hold control characters")
    if least and least > layout.sections:
        raise contradiction("reconfiguration.min_sections", f"is {least}, but a string has {layout.sections}")
    if pack.can_bypass and not least:
        raise contradiction("reconfiguration.min_sections", "is missing: how few sections does the load accept?")
    layout.check_list("cell.capacity_ah", pack.cell.capacity_ah)
    layout.check_list("cell.resistance_ohm", pack.cell.resistance_ohm)
    _check_reconfiguration(pack)
    if pack.has_ready_made_monitors and pack.simulation.monitor == "emulated":
        raise contradiction("simulation.monitor", "applies only to LTC monitors: other devices are always emulated")
    if pack.stock_monitors:
        _check_stock_monitors(pack, pack.stock_monitors)
    elif pack.smart_bms:
        check_smart_bms(pack.smart_bms, layout)
    else:
        _check_monitor(pack)
    _check_balancing(pack)
    _check_contactors(pack)
    pack.charging.check(pack.limits)
    if pack.inverter.is_same_as(pack.bus):
        raise contradiction("inverter.channel", "is the pack's own bus, but the inverter needs a second channel")
    if pack.inverter.port in (*(board.port for board in pack.smart_bms), *pack.shunt.ports):
        raise contradiction("inverter.port", "is a device's port too, but the inverter needs a line of its own")
    _check_boards(pack)
    if pack.shunt.side and not pack.has_negative_contactor:
        raise contradiction("shunt.side", "does not apply without a negative contactor")


def _check_monitor(pack: "Pack") -> None:
    monitor, is_emulated = pack.monitor, pack.simulation.monitor == "emulated"
    if monitor.is_ltc68xx:
        if pack.node_board or is_emulated:
            monitor.check_pack(pack.layout, pack.limits.cell_empty_v, pack.switch.kind != "none")
    elif is_emulated:
        raise contradiction("simulation.monitor", f'is "emulated", but there is no emulator of {monitor.chip}')
    elif objection := MONITORS.load(monitor.chip).objection(pack):
        raise contradiction("node_board.monitor.chip", f"is {monitor.chip!r}, which {objection}")


def _check_stock_monitors(pack: "Pack", stock: StockMonitors) -> None:
    stock.check(pack.layout)
    if pack.smart_bms:
        raise contradiction("stock_monitors", "cannot be given together with smart_bms")
    if pack.node_board and (keys := sorted({"monitor", "balancers"} & pack.node_board.model_fields_set)):
        raise contradiction(f"node_board.{keys[0]}", "cannot be given together with stock_monitors")
    if pack.balancing.method not in ("off", "voltage"):
        raise contradiction("balancing.method", 'must be "voltage" or "off": stock monitors take only a target')
    if keys := sorted({"max_heat_w", "max_board_c", "test_drop_v"} & pack.balancing.model_fields_set):
        raise contradiction(f"balancing.{keys[0]}", "does not apply to stock monitors, which pick their cells alone")
    if pack.switch.kind == "soft":
        raise contradiction("switch.kind", 'is "soft", but stock monitors have no sensor for its heat sink')
    for key, other in (("bus", pack.bus), ("inverter", pack.inverter)):
        if (stock.interface, stock.channel) == (other.interface, other.channel):
            raise contradiction("stock_monitors.channel", f"is {key}.channel too, but they need a bus of their own")


def _check_balancing(pack: "Pack") -> None:
    balancing, cells = pack.balancing, pack.layout.cells
    if "floor_v" in balancing.model_fields_set and balancing.floor_v < pack.limits.cell_empty_v:
        raise contradiction("balancing.floor_v", f"is {balancing.floor_v:g}, below limits.cell_empty_v")
    if (one_w := balancing.heat_w(pack.limits.cell_full_v)) > balancing.max_heat_w:
        raise contradiction(
            "balancing.max_heat_w", f"is less than the {one_w:.2f} W that balancing a single cell makes"
        )
    if balancing.method == "shared_bus" and not min(cells) == max(cells) <= _MOST_CELLS_ON_A_SHARED_BUS:
        cause = f'is "shared_bus", which needs modules of one size, of up to {_MOST_CELLS_ON_A_SHARED_BUS} cells'
        raise contradiction("balancing.method", cause)
    if pack.smart_bms and balancing.method != "off":
        raise contradiction("balancing.method", 'must be "off": a smart_bms balances by itself')


def _check_contactors(pack: "Pack") -> None:
    precharge = pack.precharge
    if precharge.max_gap_v > (most_v := 0.1 * pack.full_v):
        raise contradiction("precharge.max_gap_v", f"is over a tenth of the string's voltage ({most_v:.1f} V)")
    needed_s = 5 * precharge.resistor_ohm * precharge.load_capacitance_f + 0.5 + 2 * pack.slow_link_s
    if precharge.timeout_s < needed_s:
        parts = "resistor, load and shunt" if pack.slow_link_s else "resistor and load"
        raise contradiction("precharge.timeout_s", f"is too short: this {parts} need {needed_s:.1f} s")
    if (pack.contactors.breaking_a or math.inf) <= max(pack.limits.error.discharge_a, pack.limits.error.charge_a):
        raise contradiction("contactors.breaking_a", "is not above the error levels, at which the contactors open")
    pack.shunt.check(pack.layout.strings)
    string_v = pack.layout.cells_per_string * pack.limits.error.cell_max_v
    if pack.shunt.kind == "vedirect" and string_v > MOST_VICTRON_V:
        cause = f'is "vedirect", which takes up to {MOST_VICTRON_V:g} V, but a string can reach {string_v:.0f} V'
        raise contradiction("shunt.kind", cause)
    if pack.shunt.kind == "vedirect" and pack.insulation.divider_ohm:
        raise contradiction("insulation.divider_ohm", "needs an IVT's U3, which a Victron shunt lacks")
    if pack.shunt.kind == "vedirect" and pack.switches_under_load and pack.can_bypass:
        raise contradiction("shunt.kind", 'is "vedirect", which is too slow for a soft switch to move under load')


def _check_reconfiguration(pack: "Pack") -> None:
    settings, layout = pack.reconfiguration, pack.layout
    if pack.precharge.method == "modules" and not pack.switches_under_load:
        raise contradiction("precharge.method", 'is "modules", which needs soft switches and a single string')
    if layout.strings > 1 and pack.can_bypass and (settings.rotate or settings.max_v):
        key = "rotate" if settings.rotate else "max_v"
        raise contradiction(f"reconfiguration.{key}", "cannot be used with parallel strings, whose voltages must match")
    if layout.strings > 1 and pack.can_bypass and not layout.has_equal_sections:
        cause = "makes sections of unequal size, and parallel strings that bypass them would not match"
        raise contradiction("layout.cells_per_module", cause)
    section_v = layout.cells_per_section * pack.limits.cell_full_v
    # Any sections may be the ones that are left.
    least = (pack.can_bypass and settings.min_sections) or layout.sections
    shortest_v = sum(sorted(layout.section_cells)[-least:]) * pack.limits.cell_full_v
    if (settings.max_v or math.inf) < shortest_v:
        raise contradiction(
            "reconfiguration.max_v", f"is below the {shortest_v:.1f} V of the shortest string when full"
        )
    if (settings.min_v or 0) >= min(pack.full_v, (settings.max_v or math.inf) - EXCHANGE_SECTIONS * section_v):
        raise contradiction(
            "reconfiguration.min_v",
            "must be below the full string, and two sections below max_v, to leave room for an exchange",
        )
    if pack.switch.kind == "soft":
        if pack.switch.hold_a > pack.limits.error.discharge_a:
            raise contradiction("switch.hold_a", "is above limits.error.discharge_a")
        if pack.switch.headroom_a(section_v, pack.precharge.load_capacitance_f) <= 0:
            raise contradiction("switch.ramp_s", "is too short to charge the load's capacitor by one section at hold_a")


def _check_boards(pack: "Pack") -> None:
    if pack.master_board:
        pack.master_board.check_against(pack.layout.strings, pack.insulation.divider_ohm is not None)
        pack.master_board.check_contactors(pack.has_negative_contactor, pack.has_auxiliary_contacts)
        if pack.master_board.inverter_enable and not pack.inverter.protocol_class.has_enable_line:
            raise contradiction(
                "master_board.inverter_enable", f"is given, but {pack.inverter.protocol} has no such line"
            )
        if pack.shunt.kind == "vedirect" and any(wiring.link for wiring in pack.master_board.strings):
            raise contradiction("shunt.kind", 'is "vedirect", but master_board gives a string an analogue sensor')
    if pack.node_board:
        has_switch = pack.switch.kind != "none"
        pack.node_board.check_against(max(pack.layout.cells), has_switch, pack.climate, pack.balancing)
