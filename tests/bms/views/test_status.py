import io

from rich.console import Console

from bms.views.demo import _trace
from bms.views.status import cells_view, status_view
from tests.support.statuses import as_released, bare, boards, plain, uneven, unheard_boards


def shown(*views):
    (console := Console(file=io.StringIO(), width=200)).print(*views)
    return console.file.getvalue()


def test_a_smart_bms_string_shows_its_mosfets_and_alarms_and_no_contactor():
    text = shown(status_view(boards()))
    well, high, unheard = [line for line in text.splitlines() if line.startswith("string")]
    assert well.startswith("string 1, 304 Ah")
    assert well.endswith("charge on, discharge on")
    assert high.endswith("charge off, discharge on, alarm: overvoltage")
    assert unheard.endswith("?, ?  MOSFETs unknown, board not heard")
    assert "connected, 1 board(s) not heard" in text
    assert [word for word in ("precharge", "link", "inserted", "bypass") if word in text] == []


def test_a_stopped_smart_bms_pack_is_never_called_disconnected():
    assert "home-jk  limits at 0 A, terminals live" in shown(status_view(boards() | {"connect_wanted": False}))
    assert "home-jk  MOSFETs unknown" in shown(status_view(unheard_boards()))


def test_an_assumed_contactor_does_not_look_sensed_and_a_missing_one_is_not_shown():
    text = shown(status_view(bare()))
    assert "connected (assumed)" in text
    assert "assumed closed: positive\n" in text
    assert "●" not in text


def test_a_probe_that_is_set_aside_is_named_and_the_other_still_gives_a_temperature():
    text, left_c = shown(status_view(uneven())), uneven()["modules"][0]["probes_c"][0]
    (row,) = [line for line in text.splitlines() if "probe 2 aside" in line]
    assert f"{left_c}-{left_c}" in row
    assert "probe_set_aside module 1 probe 2" in text


def test_the_tables_of_cells_hold_each_reading_once_and_whole():
    values, title = {}, None
    for words in filter(None, map(str.split, shown(*cells_view(uneven())).splitlines())):
        if words[0] in ("V", "°C", "SOC", "SOH", "age,"):
            title = words[0]
        elif words[0].startswith("M"):
            values.setdefault((title, int(words[0][1:])), []).extend(words[1:])
    for module in uneven()["modules"]:
        assert values["V", module["module"]] == [f"{value:.3f}" for value in module["cells_v"]]
    assert [len(values["°C", module]) for module in (1, 2, 3, 4)] == [2, 5, 32, 1]
    assert values["°C", 1][1] == "aside"
    assert values["age,", 2][1] == f"{uneven()['modules'][1]['probes_age_s']:.2f}"


def test_a_released_masters_status_shows_the_same():
    assert shown(status_view(as_released(plain()))) == shown(status_view(plain() | {"inverter": None}))
    assert shown(*cells_view(as_released(plain()))).split("age")[0] == shown(*cells_view(plain())).split("age")[0]


def test_the_demos_trace_leaves_a_gap_for_an_unknown_current():
    assert _trace([0, None, -40]) == "▁ █"
