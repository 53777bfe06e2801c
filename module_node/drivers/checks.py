"""A node's lines, channels and serial number before first power."""

from pathlib import Path

from battery.config.boards.lines import channels_of, lines_of
from battery.config.pack import Pack
from devices.checks import Check
from devices.errors import DeviceError
from devices.probing import probe_channels, probe_lines
from module_node.drivers.board import TABLE
from module_node.drivers.serial import KEY, read_serial
from module_node.drivers.switch import BYPASS_ON, LATCH, SERIES_ON

MODULES = Path("/sys/module")


def check_board(pack: Pack) -> list[Check]:
    """Never raises, and drives no output."""
    if (settings := pack.node_board) is None:
        return []
    checks, levels = probe_lines(lines_of(settings, TABLE))
    if levels.get(SERIES_ON) and levels.get(BYPASS_ON):
        fix = "That would short the module. Check the transistors, and the feedback's wires, bias and active_low."
        checks.append(Check("bypass switch", "both transistors read as on", fix))
    if settings.switch and not settings.switch.latch:
        checks.append(_holds_without_latch())
    checks += probe_channels(channels_of(settings, TABLE))[0]
    try:
        return [*checks, Check(KEY, f"serial number {read_serial(settings.serial_file)}")]
    except DeviceError as error:
        return [*checks, error.check]


def _holds_without_latch() -> Check:
    try:
        kept = [path.read_text().strip() for path in MODULES.glob("pinctrl_*/parameters/persist_gpio_outputs")]
    except OSError:
        kept = []
    if kept and set(kept) == {"Y"}:
        return Check(LATCH, "none, but this kernel keeps the level of a released line")
    fix = "The switch may open when the node stops. Fit a latching gate driver, or set persist_gpio_outputs=1."
    return Check(LATCH, "none, and this kernel is not known to keep the level of a released line", fix)
