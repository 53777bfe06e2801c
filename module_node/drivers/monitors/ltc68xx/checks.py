"""What `bms doctor` asks of the chip."""

import math
from collections.abc import Iterator

from battery.config.boards.monitor import Monitor
from devices.checks import Check
from module_node.drivers.monitors.ltc68xx.chip import Chip, ChipError
from module_node.drivers.monitors.ltc68xx.open_wire import open_taps
from module_node.drivers.monitors.ltc68xx.protocol import CELLS, VOLTS_PER_COUNT
from module_node.drivers.monitors.ltc68xx.scan import Scan
from module_node.drivers.monitors.ltc68xx.self_tests import chip_tests
from module_node.drivers.spi import Port

_PRESENT_V, _LEAST_STACK_V = 0.5, 11.0
_TABLE = "node_board.monitor"


def check_chip(port: Port, settings: Monitor, cells: int) -> list[Check]:
    chip, channels, checks = Chip(port, settings), settings.channels_of(cells), []
    try:
        chip.configure(0)
        checks.append(Check("cell monitor", f"answers and keeps its configuration, as an {settings.chip.upper()} does"))
        checks.append(_self_tests(chip, settings))
        checks.append(_cells(chip, channels))  # before the open-wire test has dragged any pin about
        checks.append(_wires(chip, channels, settings.open_wire_repeats))
        checks += _thermistors(chip, settings, cells)
    except ChipError as error:
        fix = f"Check that the cells power the chip, its SPI wires and ISOMD pin, and {_TABLE}.address."
        checks.append(Check("cell monitor", str(error), fix))
    return checks


def _self_tests(chip: Chip, settings: Monitor) -> Check:
    failures = []
    for test in chip_tests(chip, settings):
        try:
            test()
        except ChipError as error:
            failures.append(str(error))
    fix = "Check the chip's supply. If that is sound, replace the board." if failures else None
    return Check("monitor self-tests", "; ".join(failures) or "passed", fix)


def _cells(chip: Chip, channels: list[int]) -> Check:
    all_v = [count * VOLTS_PER_COUNT for count in chip.convert(CELLS)]
    present = {channel: volts for channel, volts in enumerate(all_v, 1) if volts > _PRESENT_V}
    if list(present) != channels:
        found = f"{len(present)} on channels {list(present)}, but the pack file has {len(channels)} on {channels}"
        return Check(
            "cells", found, f"Check the sense wires, or correct layout.cells_per_module and {_TABLE}.channels."
        )
    found = f"{len(present)}, from {min(present.values()):.3f} to {max(present.values()):.3f} V"
    is_low = sum(present.values()) < _LEAST_STACK_V
    return Check("cells", found, f"Charge the module: the chip needs {_LEAST_STACK_V:g} V." if is_low else None)


def _wires(chip: Chip, channels: list[int], repeats: int) -> Check:
    test = open_taps(chip, channels, repeats)
    try:
        while True:
            next(test)
    except StopIteration as done:
        taps: list[int] = done.value
    names = [f"C{channels[tap - 1]} (above cell {tap})" if tap else "C0 (below cell 1)" for tap in taps]
    if names:
        return Check("sense wires", f"open at {', '.join(names)}", "Check those wires, their fuses and the connector.")
    return Check("sense wires", f"all {len(channels) + 1} are connected")


def _thermistors(chip: Chip, settings: Monitor, cells: int) -> Iterator[Check]:
    wiring = settings.thermistors
    scan = Scan(chip, wiring, cells, 1.0)
    cells_c, module = scan.finish()
    if scan.error:
        yield Check("thermistors", str(scan.error), f"Check GPIO4, GPIO5 and {_TABLE}.thermistors.mux_addresses.")
        return
    inputs = {f"cell {cell}": number for cell, number in enumerate(wiring.of_cells(cells), 1)} | wiring.of_module
    fitted = [row for row in zip(inputs, inputs.values(), [*cells_c, *module], strict=True) if row[1]]
    for place, number, found_c in fitted:
        if not math.isfinite(found_c):
            found = f"{place}, on input {number}, is {'shorted' if found_c > 0 else 'open'}"
            yield Check("thermistors", found, f"Check its wires, or correct {_TABLE}.thermistors.")
    if sound_c := [found_c for *_, found_c in fitted if math.isfinite(found_c)]:
        yield Check("thermistors", f"{len(sound_c)} read from {min(sound_c):.1f} to {max(sound_c):.1f} C")
