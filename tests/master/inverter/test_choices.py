"""What `bms check` derives for a protocol, and what it refuses."""

import json
import subprocess
import sys

import pytest

from bms.views.console import console
from bms.views.status import status_view
from tests.conftest import ROOT
from tests.support.inverters import suited
from tests.support.runs import command, fault, start
from tests.support.statuses import status_of


def check(bms, pack, settings, *flags):
    words = [
        f"--set={setting if '.' in setting.split('=')[0] else 'inverter.' + setting}" for setting in settings.split()
    ]
    return bms("check", pack, *words, *flags)


@pytest.mark.parametrize(
    ("settings", "window"),
    [
        ("protocol=byd_can", [None, None, 6]),
        ("protocol=solax", [313.6, None, 7]),
        ("protocol=solax reconfiguration.min_v=330", [330, None, 7]),
        ("protocol=solax settings={type=80,modules=6}", [None, None, 6]),
        ("protocol=sungrow", [324, None, 7]),
        (
            "protocol=solax layout.sections=32 layout.cells_per_module=6 bus.bitrate=1000000",
            [582.4, 759.2, 24],
        ),
        ("protocol=byd_modbus dialect=primo layout.sections=9", [None, 450, 6]),
    ],
)
def test_the_window_is_narrowed_to_the_protocols(bms, settings, window):
    assert list(json.loads(check(bms, "traction-96", settings, "--json").out)["window"].values()) == window


def test_what_is_derived_is_shown(bms):
    text = check(bms, "traction-96", "protocol=solax").out
    for words in ("7 modules of 44.8 to 58.4 V", "leaves 4% of the charge unused", "min_sections is 7, not 6"):
        assert words in text


@pytest.mark.parametrize(
    ("pack", "settings", "words"),
    [
        ("home-16", "protocol=solax", "100% of this pack's charge lies below that"),
        ("traction-96", "protocol=solax settings={modules=9}", "lies below that"),
        ("salvage-96", "protocol=solax settings={modules=6}", "but this pack reaches 393.6 V. It needs fewer cells"),
        ("traction-96", "protocol=solax settings={modules=6}", "no room to exchange two sections"),
        ("rack-384", "protocol=byd_modbus dialect=primo layout.strings=2 layout.sections=9", "reaches 453.6 V"),
        (
            "traction-96",
            "protocol=solax settings={modules=8} reconfiguration.max_v=350",
            "reconfiguration.max_v is 350",
        ),
        ("traction-96", "protocol=sungrow reconfiguration.max_v=380", "no room to exchange two sections"),
        ("traction-96", "protocol=solax reconfiguration.max_v=351.5", "reaches 352.8 V with min_sections = 7"),
        ("traction-96", "protocol=solax layout.sections=7", "One module fewer takes up to 350.4 V"),
        ("traction-96", "protocol=solax settings={type=80}", "inverter.settings.modules is missing"),
        ("traction-96", "protocol=pylontech_rs485", "takes at most 65.5 V"),
        ("ebike-10s4p", "protocol=sunny_island", "takes 41 to 63 V"),
        ("home-16", "protocol=sunny_island layout.cells_per_module=9", "reaches 63.9 V"),
        ("home-16", "protocol=sunny_island limits.cell_empty_v=3.1 balancing.floor_v=3.3", "empty at 49.6 V"),
        ("traction-96", "protocol=sungrow bitrate=500000", "inverter.bitrate is 500000, but sungrow runs at 250000"),
        ("home-16", "dialect=solark", "Did you mean sol_ark?"),
        ("home-16", "dialect=deye", "no dialect of pylontech. Choose from: sol_ark, luxpower"),
        ("home-16", "name=Nine_long", "inverter.name must be 1 to 8 printable ASCII characters"),
        ("home-16", "name=Käse", "inverter.name must be 1 to 8 printable ASCII characters"),
        ("home-16", "protocol=byd_can name=Mine", "inverter.name cannot be chosen with byd_can"),
        ("home-16", "protocol=victron name=Pylontech", "raises the limits of such a battery"),
        ("home-16", "port=/dev/ttyUSB0", "inverter.port does not apply to pylontech"),
        ("traction-96", "protocol=sofar silence_s=60", "whose inverter may never speak"),
        ("traction-96", "soc_shows_limits=true", "does not apply to vehicle"),
        ("home-jk", "protocol=sma_hv", "needs a master_board"),
        (str(ROOT / "examples/traction-96-board.toml"), "protocol=sma_hv", "master_board.inverter_enable is missing"),
        ("home-jk", "protocol=pylontech_rs485 port=/dev/a smart_bms.3.port=/dev/a", "needs a line of its own"),
    ],
)
def test_what_cannot_work_is_refused(bms, pack, settings, words):
    result = check(bms, pack, settings)
    assert (result.status, words in result.err) == (2, True), result.err


def test_a_bypass_that_would_leave_the_derived_window_is_refused():
    for soc, events in ((0.9, []), (0.3, ["command_bypass_refused"])):
        run = start(set={"inverter.protocol": "solax"}, initial={"soc": [soc]}, command=[command("bypass", 1, 1)])
        assert sorted(run.until(1.2).trouble) == events


def test_a_smart_bms_packs_reaction_times_allow_for_an_inverter_that_must_ask(bms):
    pushed, asked = (
        json.loads(check(bms, "home-jk", f"protocol={name}", "--json").out)["reactions"]["voltage_s"]
        for name in ("pylontech", "pylontech_rs485")
    )
    assert asked == pytest.approx(pushed + 2)


def test_the_status_says_that_the_pack_waits_for_an_inverter_that_it_has_not_heard(capsys):
    console().print(status_view(status_of(start(fault("inverter_silent"), **suited("solax")).until(1))))
    assert "inverter: solax, not heard yet; waiting for its permission to close" in capsys.readouterr().out


@pytest.mark.parametrize("protocol", ["byd_modbus", "sungrow"])
def test_pymodbus_is_loaded_before_the_first_control_step_but_not_by_a_check(protocol):
    code = f"""
import sys
from bus.budget import load_runnable_pack
from master.inverter.link import inverter_link
pack = load_runnable_pack("traction-96", {{"inverter.protocol": "{protocol}"}})
by_the_check = "pymodbus" in sys.modules
inverter_link(pack)
print(by_the_check, "pymodbus" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False True\n"
