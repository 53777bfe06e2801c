import math
import os
import re
import sys
import tomllib
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from battery.config.channel import Channel
from battery.config.chemistry import objections
from battery.config.loading import preset_text
from battery.errors import InputError
from bms.cli import parser
from bms.runtime.probing import Found
from bms.starting import chemistries
from bms.starting.choices import choose
from bms.starting.pack_text import pack_text
from bms.starting.port_names import lasting_name
from bms.starting.questions import Question, parse_flag, quantity
from bms.starting.survey import as_one_pack, warnings
from bus.budget import load_runnable_pack
from tests.support.serial_boards import answer_as, board_on

MODULES = Channel(interface="socketcan", channel="can2")


def board(cell_v=3.3, cells=16, kind="jk", port="/dev/ttyUSB0", address=0, **keys):
    return Found(kind, port, address, (cell_v,) * cells, (20, 21), 0, cells * cell_v, 100)._replace(**keys)


def module(address, kind="bmw_phev", cells=16, **keys):
    first_id = 0x600 if kind == "outlander" else None
    found = Found(kind, "can2", address, (3.6,) * cells, (20, 21, 22), math.nan, cells * 3.6)
    return found._replace(channel=MODULES, first_id=first_id)._replace(**keys)


def shunt(voltage_v=57.6, port="/dev/ttyUSB5"):
    return Found("vedirect", port, 0, (), (), 0, voltage_v)


@pytest.fixture
def init(tmp_path):
    """The pack for these devices. Its file is left in `init.text`."""

    def run(found, *words):
        survey = as_one_pack(found)
        run.text = pack_text(survey, choose(survey, parser(["init"]).parse_args(["init", "--from", "x", *words])))
        (tmp_path / "pack.toml").write_text(run.text)
        pack = load_runnable_pack(str(tmp_path / "pack.toml"))
        assert objections(pack) == []
        return pack

    return run


@pytest.fixture
def typed(monkeypatch):
    """Puts bytes on standard input, a pipe or a terminal, and leaves it open."""
    with ExitStack() as stack:

        def put(data, terminal=False):
            theirs, ours = reversed(os.openpty()) if terminal else os.pipe()
            stack.callback(os.close, ours)
            os.write(ours, data)
            monkeypatch.setattr(sys, "stdin", stack.enter_context(open(theirs)))

        yield put


def assumed(text):
    return set(re.findall(r"^(\w+) = .* # assumed", text, re.MULTILINE))


def test_a_preset_is_printed_or_written_and_overwrites_nothing(bms):
    assert bms("init", "home-jk").out == preset_text("home-jk")
    assert bms("init", "home-jk", "-o", "pack.toml").out == ""
    again = bms("init", "--from", "./missing", "-o", "pack.toml")
    assert (again.status, "exists already" in again.err) == (2, True)
    assert Path("pack.toml").read_text() == preset_text("home-jk")


def test_a_board_on_a_port_gives_a_file_that_passes_check(bms, tmp_path):
    with board_on(tmp_path / 'adap"ter', partial(answer_as, "jk")):
        result = bms("init", "--from", './adap"ter', "--charge-a", "30 A")
    assert (result.status, "--chemistry lfp" in result.err, "--charge-a" in result.err) == (0, True, False)
    data = tomllib.loads(result.out)
    assert data["smart_bms"] == [{"kind": "jk", "port": str(tmp_path / 'adap"ter')}]
    assert (data["cell"]["capacity_ah"], data["limits"]["charge_a"], data["limits"]["discharge_a"]) == (280, 30, 100)
    Path("pack.toml").write_text(result.out)
    assert bms("check", "pack.toml").status == 0


@pytest.mark.long
def test_a_port_with_nothing_on_it_is_not_left_out(bms, tmp_path):
    with board_on(tmp_path / "a", partial(answer_as, "jbd")), board_on(tmp_path / "b", lambda _: b""):
        result = bms("init", "--from", "./a", "./b")
    assert (result.status, result.out, "./b: found no known device" in result.err) == (1, "", True)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "is required"),
        ("home-jk --from ./a", "not allowed"),
        ("home-jk --chemistry nmc", "only with --from"),
        ("--from ./a a", "given twice"),
        ("--from ./a", "does not exist"),
        ("--from ./a -o nowhere/pack.toml", "folder does not exist"),
    ],
)
def test_bad_input(bms, words, cause):
    result = bms("init", *words.split())
    assert (result.status, cause in result.err) == (2, True), result.err


def test_mixed_boards_become_strings_whose_currents_suit_the_smallest(init):
    shared = [board(kind="jk_rs485", address=n, capacity_ah=304, temperatures_c=(20,) * 4) for n in (2, 7)]
    pack = init([*shared, board(kind="jbd", port="/dev/ttyUSB1", capacity_ah=50)])
    assert [(each.kind, each.address) for each in pack.smart_bms] == [("jk_rs485", 2), ("jk_rs485", 7), ("jbd", 0)]
    assert (pack.layout.probes, pack.string_capacities_ah) == ((4, 4, 2), pytest.approx([304, 304, 50]))
    assert (pack.limits.charge_a, pack.limits.discharge_a, pack.inverter.protocol) == (10, 25, "pylontech")
    guessed = {"model", "cell_empty_v", "cell_full_v", "charge_a", "discharge_a", "protocol", "interface"}
    assert assumed(init.text) == guessed


@pytest.mark.parametrize("cells", [1, 24, 32])
@pytest.mark.parametrize(("name", "cell_v"), [("LiFePO4", 3.3), ("NMC", 3.8), ("lto", 2.3), (" Sodium ion", 3.0)])
def test_every_chemistry_and_size_makes_a_valid_pack(init, name, cell_v, cells):
    pack = init([board(cell_v, cells, capacity_ah=0.5 if cells == 1 else 2000)], "--chemistry", name)
    assert pack.limits.cell_empty_v < cell_v < pack.limits.cell_full_v
    assert "model" not in assumed(init.text)


def test_no_guess_overcharges_a_cell_that_can_rest_at_that_voltage():
    every = [chemistries.LFP, chemistries.NMC, chemistries.LTO, chemistries.SODIUM_ION]
    for cell_v in np.arange(1.5, 4.3, 0.01):
        guess = chemistries.harmless_guess([cell_v])
        for true in (each for each in every if guess and cell_v <= each.error_v[1]):
            assert guess.operating_v[1] < true.alert_v[1], (cell_v, true)
            assert guess.error_v[1] <= true.error_v[1], (cell_v, true)


def test_voltages_settle_nmc_only_above_what_sodium_reaches(init):
    assert (init([board(3.8)]).limits.cell_full_v, "model" in assumed(init.text)) == (4.0, True)
    assert (init([board(4.1)]).limits.cell_full_v, "model" in assumed(init.text)) == (4.1, False)
    assert init([board(cells_v=(3.4,) * 15 + (3.9,))]).limits.cell_full_v == 3.5


def test_a_named_chemistry_that_would_overcharge_lfp_is_warned_of(init, capsys):
    init([board(3.3)], "--chemistry", "lfp")
    assert "OVERCHARGE" not in capsys.readouterr().err
    init([board(3.3)], "--chemistry", "nmc")
    assert "OVERCHARGE" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("found", "words", "cause"),
    [
        ([board(2.4)], "", "give --chemistry"),
        ([board(3.65)], "", "give --chemistry"),
        ([board(failed=True)], "", "give --chemistry"),
        ([board(3.9)], "--chemistry lfp", "cells are at 3.90 V"),
        ([board()], "--chemistry li-ion", "is none of lfp"),
        ([board(capacity_ah=0)], "", "give --capacity-ah"),
        ([board()], "--capacity-ah 1 2", "has 2 values"),
        ([board()], "--strings 2", "each board"),
        ([board()], "--room-c 20", "only to Outlander"),
        ([board()], "--inverter pylon", "is none of vehicle"),
        ([board()], "--inverter pylontech_rs485 --inverter-channel can0", "is not the path of an RS485 adapter"),
        ([board()], "--inverter-channel cna0", "is not virtual"),
        ([board()], "--inverter-channel vcan987", "no such network interface"),
        ([board()], "--name=", "no valid pack: name"),
        ([board(), board(cells=15, port="/dev/b")], "", "never be in parallel"),
        ([board(temperatures_c=())], "", "no temperature probe"),
        ([shunt()], "", "sees no cells"),
        ([board(), shunt()], "", "measure their own current"),
        ([board(), module(0)], "", "cannot make one pack"),
        ([module(0), module(1, port="can3")], "", "share one bus"),
        ([module(0), module(1), shunt()], "", "takes up to 70 V"),
        ([module(0), shunt(), shunt(port="/dev/b")], "", "Each shunt measures a string"),
        ([module(0)], "--chemistry lfp", "not what these modules"),
        ([module(n) for n in range(3)], "--strings 2", "equal strings"),
        ([module(1, "outlander", 8), module(2, "outlander", 4)], "--strings 2", "cannot be in parallel"),
        ([module(1, "outlander", 8)], "--room-c 16", "neither 21 nor 11"),
        ([module(n) for n in range(12)], "--inverter pylontech", "carries at most"),
    ],
)
def test_what_cannot_make_a_safe_pack_is_refused(init, found, words, cause):
    with pytest.raises(InputError, match=cause):
        init(found, *words.split())


def test_a_broken_probe_or_sense_wire_is_pointed_out():
    found = [board(temperatures_c=(math.nan, 20)), board(port="/dev/b", cells_v=(0.0,) + (3.3,) * 15)]
    probe, wire, _ = warnings(as_one_pack(found))
    assert ("ttyUSB0 has a probe" in probe, "/dev/b cannot measure" in wire) == (True, True)


def test_salvaged_modules_are_watched_until_the_example_board_is_taken_up(init, tmp_path):
    pack = init([module(n) for n in range(6)])
    assert (pack.layout.sections, pack.cell.capacity_ah, pack.inverter.protocol) == (6, 26, "pylontech_hv")
    assert (pack.stock_monitors.is_same_as(MODULES), pack.master_board) == (True, None)
    (tmp_path / "wired.toml").write_text(re.sub(r"^# (\[|\w+ = )", r"\1", init.text, flags=re.MULTILINE))
    assert load_runnable_pack(str(tmp_path / "wired.toml")).master_board


def test_each_shunt_makes_a_string_and_one_that_disagrees_is_warned_of(init, capsys):
    pack = init([module(0), module(1), shunt(), shunt(12.8, "/dev/b")])
    assert (pack.layout.strings, pack.shunt.ports) == (2, ["/dev/ttyUSB5", "/dev/b"])
    assert re.findall(r"Warning: (\S+) reads", capsys.readouterr().err) == ["/dev/b"]


@pytest.mark.parametrize(
    ("words", "offset_c", "coldest_c"),
    [([], 40, 10), (["--room-c=Unknown"], 40, 10), (["--room-c=19,5 °C"], 40, 0), (["--room-c=12"], 50, 0)],
)
def test_outlander_probes_follow_the_room_or_keep_a_margin_against_frost(init, words, offset_c, coldest_c):
    pack = init([module(1, "outlander", 8, first_id=0), module(11, "outlander", 4, first_id=0), shunt(43)], *words)
    assert (pack.layout.cells, pack.stock_monitors.first_id) == ((8, 4), 0)
    assert (pack.stock_monitors.temperature_offset_c, pack.limits.error.charge_temperature_min_c) == (
        offset_c,
        coldest_c,
    )


def test_text_stays_text(init):
    name, port = 'K\\ü"che" # \N{BATTERY}', "/dev/a\"]\\ 'b"
    pack = init([board(port=port)], "--name", name)
    assert (pack.name, pack.smart_bms[0].port) == (name, port)
    for name in ('x"\n[cell]', "\udcff"):
        with pytest.raises(InputError, match="no valid pack"):
            init([board()], "--name", name)


def test_a_terminal_is_asked_again_and_enter_takes_the_default(init, typed, capsys):
    typed(b"lead\nLFP\n\n120 Ah\n\n40a\nSMA\n\n", terminal=True)
    pack = init([board(capacity_ah=math.nan)])
    assert (pack.cell.capacity_ah, pack.limits.charge_a, pack.limits.discharge_a) == (120, 24, 40)
    assert (pack.inverter.protocol, assumed(init.text)) == ("sma", {"charge_a", "interface"})
    assert "'lead' is none of" in capsys.readouterr().err


def test_a_pipe_gives_what_answers_it_has_and_is_not_waited_for(init, typed):
    typed("\N{BYTE ORDER MARK}lfp\r\n12,5".encode())
    assert init([board()]).limits.charge_a == 12.5
    assert assumed(init.text) == {"discharge_a", "protocol", "interface"}


def test_a_bad_answer_in_a_pipe_does_not_shift_the_others(init, typed):
    typed(b"lfp\nplenty\n10\n")
    with pytest.raises(InputError, match="--charge-a: 'plenty'"):
        init([board()])


CAPACITY = Question("--capacity-ah", "", quantity("Ah", 0.5, 2000))


@pytest.mark.parametrize("text", ["2.5", " 2,5 ", "2,50AH", "+2.5\N{NO-BREAK SPACE}A h", "2500 mAh", '"2.5"'])
def test_numbers_as_people_type_them(text):
    assert parse_flag(CAPACITY, text) == 2.5


@pytest.mark.parametrize("text", ["1,000", "1.000", "1 000", "2.5 kWh", "2.5 A", "-3", "nan", "1e2", "5-6", "", "2001"])
def test_numbers_that_could_be_misread_are_refused(text):
    with pytest.raises(InputError, match="--capacity-ah"):
        parse_flag(CAPACITY, text)


def test_an_adapter_is_named_by_its_id_unless_ids_clash(tmp_path):
    def plug_in(device, *names):
        (tmp_path / device).touch()
        for name in names:
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).symlink_to(tmp_path / device)

    def name_of(port):
        return os.path.relpath(lasting_name(str(tmp_path / port), tmp_path), tmp_path)

    plug_in("ttyUSB0", "by-id/ch340", "by-path/usb-1", "udev/battery")
    plug_in("ttyAMA0")
    assert list(map(name_of, ["ttyUSB0", "ttyAMA0", "udev/battery"])) == ["by-id/ch340", "ttyAMA0", "udev/battery"]
    plug_in("ttyUSB1", "by-path/usb-2")
    assert list(map(name_of, ["ttyUSB0", "by-id/ch340", "ttyUSB1"])) == ["by-path/usb-1"] * 2 + ["by-path/usb-2"]
