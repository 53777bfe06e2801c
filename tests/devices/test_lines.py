"""The GPIO drivers, against a stand-in for the gpiod package's chips."""

import os
import re
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import pytest
from structlog.testing import capture_logs

from battery.errors import InputError, RunError
from bms.commands.common.overrides import override_flags
from dbc.records import SwitchState
from master.drivers.checks import check_board as check_master
from master.hardware import Contacts
from module_node.drivers import checks as node_checks
from module_node.drivers.serial import read_serial
from module_node.switching import move, sensed_state
from sim.boards.harness import Harness
from tests.conftest import ROOT
from tests.support import board_bench
from tests.support.board_bench import (
    COILS,
    EXAMPLE,
    INTERLOCK,
    GateDriver,
    channel,
    example,
    line,
    open_master,
    open_node,
    wire_master,
    with_string,
)
from tests.support.runs import fault, hot, start

machine, stack = board_bench.machine, board_bench.stack
OPEN, INSERTED, BYPASSED = SwitchState
ALL_ON = [Contacts(True, True, True)]
HEATED = {
    "node_board.heater.name": "GPIO26",
    "node_board.heater.active_low": True,
    "node_board.watchdog.name": "GPIO27",
}
UNLATCHED = {"node_board.switch": example().node_board.switch.model_dump(exclude={"latch"}, exclude_none=True)}
HALL = {"low": channel(0), "high": channel(1)}


def fixes(checks):
    return {check.subject: f"{check.found}. {check.fix}" for check in checks if check.fix}


def test_a_pack_connects_bypasses_and_opens_through_its_lines(machine, stack):
    run = start(hot(2, 3), fault("interlock_open", 7), pack=EXAMPLE, current_a=-40, set=board_bench.SMALL)
    chips = [machine.add_chip(f"board {number}") for number in range(4)]

    def on_chip(number):
        def placed(value):
            if isinstance(value, dict):
                return (
                    value | {"chip": f"board {number}"} if "name" in value else {k: placed(v) for k, v in value.items()}
                )
            return list(map(placed, value)) if isinstance(value, list) else value

        return example(placed(example().model_dump(include={"master_board", "node_board"}, exclude_none=True)))

    wire_master(chips[0], run.harness)
    run._master_board = open_master(on_chip(0), stack)
    for module, station in enumerate(run.stations):
        GateDriver(chips[module + 1], run.harness, module)
        board = open_node(on_chip(module + 1), stack, module=module, harness=run.harness, clock=lambda: run.time_s)
        station.board = replace(board, serial=station.board.serial)

    assert run.until(2.9).trouble == set()
    assert run.until(6.9)["modules"] == ["inserted", "bypassed", "inserted"]
    assert run["connected"]
    assert run.current_a < -30
    assert not run.until(7.5)["connected"]
    assert run.named("interlock_open")
    assert run["violations"] == []


def test_the_masters_outputs_are_off_from_the_request_and_after_a_failure_whatever_their_polarity(machine):
    chip, seen = machine.add_chip(), []
    chip.on_change = lambda: seen.append(chip["GPIO14"].driven)
    with pytest.raises(ZeroDivisionError), ExitStack() as stack:  # noqa: PT012
        board = open_master(example({"master_board.alarm": line(14, active_low=True)}), stack)
        assert False not in seen
        board.drive(ALL_ON)
        board.alarm(True)
        assert chip.outputs == {**dict.fromkeys(COILS, True), "GPIO14": False, "GPIO27": False}
        raise ZeroDivisionError
    assert chip.outputs == {**dict.fromkeys(COILS, False), "GPIO14": True, "GPIO27": False}
    assert chip.requests == []


def test_the_inverters_enable_line_is_off_unless_it_is_read_as_on(machine, stack):
    chip = machine.add_chip()
    settings = {"inverter.protocol": "sma_hv", "master_board.inverter_enable": {"name": "GPIO0", "bias": "pull_down"}}
    board, levels = open_master(example(settings), stack), []
    for chip["GPIO0"].applied, chip.failing in ((False, False), (True, False), (True, True)):
        levels.append(board.safeguards().inverter_enable)
    assert levels == [False, True, False]


def test_inputs_that_cannot_be_read_are_tripped_and_unknown(machine, stack):
    chip = machine.add_chip()
    board = open_master(example(), stack)
    assert board.safeguards().interlock_open  # nothing is wired
    chip[INTERLOCK].applied, chip["GPIO5"].applied = True, False
    assert (board.safeguards()[:4], board.sense()) == ((False,) * 4, [Contacts(precharge=True)])
    chip.failing = True
    assert (board.safeguards()[:4], board.sense()) == ((True, False, False, False), [None])


def test_a_chip_that_fails_does_not_keep_another_chips_coils_on(machine, stack):
    chip, expander = machine.add_chip(), machine.add_chip("expander", ["A0"])
    board = open_master(example(with_string(negative_coil={"chip": "expander", "offset": 0})), stack)
    board.drive(ALL_ON)
    expander.failing = True
    with pytest.raises(RunError, match=r"strings\[1\].negative_coil: .*Input/output error"):
        board.drive([Contacts()])
    assert not any(chip.outputs.values())
    expander.failing = False
    stack.close()
    assert expander.outputs == {"A0": False}


@pytest.mark.parametrize("state", [INSERTED, BYPASSED])
@pytest.mark.parametrize(("latches", "keeps_levels"), [(True, True), (True, False), (False, True)])
def test_a_node_that_stops_dies_or_starts_holds_its_switch(machine, bms, state, latches, keeps_levels):
    pack, chip = example({} if latches else UNLATCHED), machine.add_chip(keeps_levels=keeps_levels)
    gates = GateDriver(chip, Harness(pack), latches=latches)
    with ExitStack() as stack:
        move(open_node(pack, stack).switch, state)
    open_node(pack, ExitStack())
    chip.kill_holders()
    assert bms("release", "module", "--pack", EXAMPLE).status == 0
    with ExitStack() as stack:
        switch = open_node(pack, stack).switch
        assert (gates.states, sensed_state(switch)) == ([state], state)
        move(switch, other := SwitchState(3 - state))
    assert gates.states == [state, OPEN, other]


def test_a_switch_whose_feedback_cannot_be_read_is_not_moved(machine, stack):
    chip, expander = machine.add_chip(), machine.add_chip("expander", ["A0"])
    pack = example({"node_board.switch.bypass_on": {"name": "A0"}})
    gates, switch = GateDriver(chip, Harness(pack)), open_node(pack, stack).switch
    move(switch, INSERTED)
    expander.failing = True
    move(switch, BYPASSED)
    assert gates.states == [INSERTED]


def test_balancer_lines_replace_the_monitors_outputs_and_break_before_they_make(machine, stack):
    chip, expander, seen = machine.add_chip(), machine.add_chip("expander", [f"B{n}" for n in range(12)]), []
    pack = example(HEATED | {"node_board.balancers": [{"chip": "expander", "offset": n} for n in range(12)]})
    board = open_node(pack, stack, harness=(harness := Harness(pack)))
    expander.on_change = lambda: seen.append([name for name, on in expander.outputs.items() if on])
    board.monitor.bleed(1 << 5)
    board.monitor.bleed(1 << 2)
    assert not harness.bleed.any()
    board.auxiliaries.drive(False, True, False)
    assert (chip["GPIO26"].driven, chip["GPIO27"].driven) == (False, True)
    board.auxiliaries.drive(False, True, False)
    assert chip["GPIO27"].driven is False
    assert seen == [["B5"], [], ["B2"]]
    stack.close()
    assert (seen[-1], chip["GPIO26"].driven) == ([], True)


def test_release_turns_off_what_a_killed_master_left_on_but_not_a_running_ones(machine, bms):
    chip = machine.add_chip()
    open_master(example(), ExitStack()).drive(ALL_ON)
    result = bms("release", "master", "--pack", EXAMPLE)
    assert (result.status, "held by bms master" in result.out) == (0, True)
    assert all(chip[name].driven for name in COILS)
    chip.kill_holders()
    chip["GPIO12"].name = "renamed"
    result = bms("release", "master", "--pack", EXAMPLE)
    assert (result.status, "no line GPIO12" in result.err) == (1, True)
    assert [name for name, on in chip.outputs.items() if on] == ["renamed"]


def test_release_turns_off_a_killed_nodes_heater(machine, bms):
    chip = machine.add_chip()
    open_node(example(HEATED), ExitStack()).auxiliaries.drive(False, True, False)
    chip.kill_holders()
    assert chip["GPIO26"].driven is False
    assert bms("release", "module", "--pack", EXAMPLE, *override_flags(HEATED)).status == 0
    assert chip["GPIO26"].driven is True


@pytest.mark.parametrize(("modules", "of_the_node"), [(1, {"GPIO14"}), (3, set())])
def test_release_after_bms_run_takes_a_nodes_lines_only_if_they_are_on_this_board(machine, bms, modules, of_the_node):
    chip = machine.add_chip()
    layout = {"layout.sections": modules, "reconfiguration.min_sections": 1, "precharge.max_gap_v": 1}
    flags = override_flags(layout | {"node_board.fan.name": "GPIO14"})
    assert bms("release", "run", "--pack", EXAMPLE, *flags).status == 0
    assert chip.outputs == dict.fromkeys({*COILS, "GPIO27", *of_the_node}, False)


def test_watching_requests_no_output_and_makes_do_beside_a_working_master(machine, stack):
    chip = machine.add_chip()
    with ExitStack() as watching:
        board = open_node(example(HEATED), watching, watch_only=True)
        move(board.switch, INSERTED)
        board.auxiliaries.drive(True, True, True)
        assert (chip.outputs, [pin.name for pin in chip.pins if pin.holder]) == ({}, ["GPIO5", "GPIO6"])
    with ExitStack() as watching:
        open_master(example(), watching, watch_only=True).drive(ALL_ON)
        assert chip.outputs == {}
    open_master(example(), stack)
    beside = open_master(example(), stack, watch_only=True)
    assert (beside.sense(), any(beside.safeguards()[:4])) == ([None], False)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"master_board.alarm": line(12)}, "master_board.alarm is the same line as strings[1].negative_coil"),
        ({"master_board.alarm": {"offset": 3}}, "master_board.alarm.chip is missing"),
        ({"master_board.alarm": {}}, "master_board.alarm.name is missing"),
        ({"master_board.alarm": line(3, bias="pull_up")}, "master_board.alarm.bias is not a known key"),
        ({"master_board.strings": []}, "master_board.strings has 0, but layout.strings is 1"),
        (with_string(hal=HALL), "master_board.strings[1].hal is not a known key. Did you mean hall?"),
        (with_string(hall=HALL), "master_board.strings[1].link is missing"),
        (with_string(hall=HALL, link=channel(1)), "strings[1].link is the same channel as strings[1].hall.high"),
        (with_string(hall=HALL, link=channel(2)) | {"insulation": {"divider_ohm": 1e5}}, "divider_ohm needs a shunt"),
        ({"node_board": {}}, "node_board.switch is missing, but the pack has bypass switches"),
        ({"climate.heater": True}, "node_board.heater is missing"),
        ({"node_board.heater": line(26)}, "node_board.watchdog is missing"),
        ({"node_board.balancers": [line(26)]}, "node_board.balancers has 1 lines for 12 cells"),
        ({"balancing.method": "capacitor"}, "runs only in simulation"),
    ],
)
def test_wrong_wiring_is_refused_with_its_place_and_cause(overrides, words):
    with pytest.raises(InputError, match=re.escape(words)):
        example(overrides)


def test_a_line_that_is_ambiguous_or_has_two_spellings_stops_the_start(machine, stack):
    machine.add_chip()
    (machine.folder / "gpiochip4").symlink_to("gpiochip0")
    with pytest.raises(RunError, match=r"stop_released: is .* line 27, and so is master_board.watchdog"):
        open_master(example({"master_board.stop_released": {"chip": "gpiochip4", "offset": 27}}), stack)
    machine.add_chip("second")
    with pytest.raises(RunError, match=r"could be .*gpiochip0 line 12 or .*gpiochip1 line 12"):
        open_master(example(), stack)


def test_the_masters_checks_name_what_to_fix_and_drive_nothing(machine):
    pack = example(with_string(hall=HALL, link=channel(2)) | {"master_board.supply": channel(3, gain=11)})
    assert "no GPIO chip" in fixes(check_master(pack))["master_board.watchdog"]
    chip, converter = machine.add_chip(), machine.add_converter()
    chip[INTERLOCK].applied = True
    converter.apply(2.5, 2.5, 0, 1.2)
    assert fixes(check_master(pack)) == {}
    chip[INTERLOCK].applied, chip["GPIO6"].applied, chip["GPIO27"].holder, chip["GPIO4"].driven = (
        None,
        False,
        "w1",
        True,
    )
    converter.apply(0, 2.5, 0, 0.8)
    found = fixes(check_master(pack))
    assert len(found) == 6
    for words in ("Close every cover", "welded", "held by w1", "set as an output", "implausible", "8.80 V"):
        assert words in " ".join(found.values())
    assert (chip.outputs, chip.requests) == ({"GPIO4": True}, [])
    chip.denied = True
    assert "group" in fixes(check_master(pack))["master_board.watchdog"]


@pytest.mark.parametrize(
    ("label", "bias", "is_ignored"),
    [
        ("mcp23017", "pull_up", True),
        ("mcp23s17.0", "pull_down", True),
        ("mcp23017", "as_is", False),
        ("pca9575", "pull_up", False),
    ],
)
def test_a_bias_that_the_chips_driver_ignores_is_a_finding_and_a_warning(machine, stack, label, bias, is_ignored):
    machine.add_chip()[INTERLOCK].applied = machine.add_chip(label, ["A0"])["A0"].applied = True
    pack = example({"master_board.stop_released": {"name": "A0", "bias": bias}})
    expected = ["master_board.stop_released"] if is_ignored else []
    assert list(fixes(check_master(pack))) == expected
    with capture_logs() as log:
        open_master(pack, stack)
    assert [entry["line"] for entry in log] == expected


def test_a_nodes_checks_find_a_short_and_a_switch_that_would_not_hold(machine, monkeypatch):
    chip = machine.add_chip()
    monkeypatch.setattr(node_checks, "MODULES", machine.folder)
    assert fixes(node_checks.check_board(example())) == {}
    assert list(fixes(node_checks.check_board(example(UNLATCHED)))) == ["node_board.switch.latch"]
    (parameters := machine.folder / "pinctrl_bcm2835" / "parameters").mkdir(parents=True)
    (parameters / "persist_gpio_outputs").write_text("Y\n")
    chip["GPIO5"].applied = chip["GPIO6"].applied = False
    assert list(fixes(node_checks.check_board(example(UNLATCHED)))) == ["bypass switch"]
    assert chip.outputs == {}


def test_a_serial_number_comes_from_exactly_one_file_that_is_not_blank(tmp_path):
    for name, content in (("01-a", b"\x01\x5a"), ("01-b", b"\x01\x5b"), ("erased", b"\xff" * 300)):
        (tmp_path / name).write_bytes(content)
    assert read_serial(f"{tmp_path}/*-a") != read_serial(f"{tmp_path}/*-b")
    for pattern, words in (("01-*", "matches 2 files"), ("02-*", "matches 0 files"), ("erased", "is blank")):
        with pytest.raises(RunError, match=words):
            read_serial(f"{tmp_path}/{pattern}")


def test_a_real_board_needs_nothing_of_the_simulator_and_a_missing_chip_is_one_message(tmp_path):
    """This runs the real gpiod package, on a path that is no chip."""
    script = (
        "import sys; from bms.cli import main\n"
        "print([main([*role, *sys.argv[1:]]) for role in (['master'], ['module', '--id=1'])], 'sim' in sys.modules)"
    )
    chip = str(tmp_path / "gpiochip0")
    text = Path(EXAMPLE).read_text().replace('{ name = "GPIO', f'{{ chip = "{chip}", name = "GPIO')
    (tmp_path / "pack.toml").write_text(text.replace('"socketcan"', '"virtual"'))
    with tempfile.TemporaryDirectory(prefix="bms-test-") as folder:
        words = [sys.executable, "-c", script, f"--pack={tmp_path}/pack.toml", f"--run-dir={folder}"]
        env = os.environ | {"STATE_DIRECTORY": folder}
        result = subprocess.run(words, cwd=ROOT, env=env, capture_output=True, text=True, check=True)
    assert result.stdout == "[1, 1] False\n"
    assert f"negative_coil: {chip}: No such file or directory" in result.stderr
    assert "Traceback" not in result.stderr
