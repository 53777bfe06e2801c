"""What pysunspec2 finds when it scans a served pack."""

import json
from importlib.resources import files

import pytest

from battery.config.layout import MAX_CELLS, MAX_MODULES, MAX_STRINGS
from master.faults.table import fault_table
from master.gateway.sunspec.models import BANK, BATTERY, COMMON, MODULE, STRING
from master.gateway.sunspec.points import S16, TEXT_8, U16, encode, points
from master.gateway.sunspec.states import event_bits
from tests.support.runs import command, fault, hot, start
from tests.support.statuses import BROKEN_PROBE, UNEVEN
from tests.support.sunspec_site import SMALL, site

TWO_STRINGS = SMALL | {"layout.strings": 2, "reconfiguration.rotate": False}


def definition(model_id):
    return json.loads((files("sunspec2") / "models" / "json" / f"model_{model_id}.json").read_text())["group"]


def repeats(model):
    return [group for groups in model.groups.values() for group in groups]


def values(group, names):
    return [group.points[name].cvalue for name in names.split()]


def known(models):
    """The names of all points that are implemented somewhere, but for the headers, pads and scale factors."""
    groups = [
        group for number in (802, 803, 804, 805) for model in models[number] for group in (model, *repeats(model))
    ]
    found = [point for group in groups for point in group.points.values() if point.value is not None]
    return {point.pdef["name"] for point in found if point.pdef["type"] not in ("pad", "sunssf")} - {"ID", "L"}


def symbols(point):
    """The names that pysunspec2 has for its value, or for its bits."""
    named = {symbol["value"]: symbol["name"] for symbol in point.pdef["symbols"]}
    if point.pdef["type"] == "enum16":
        return named[point.value]
    return {named[bit] for bit in range(32) if point.value >> bit & 1}


@pytest.mark.parametrize("model", [COMMON, BATTERY, BANK, STRING, MODULE], ids=lambda model: model.id)
def test_each_point_has_the_place_type_and_scale_factor_of_sunspecs_model_file(model):
    group = definition(model.id)
    theirs = [group["points"][2:], group["groups"][0]["points"] if "groups" in group else []]
    for our_block, their_block in zip((model.fixed, model.repeated), theirs, strict=True):
        ours = [(point.name, point.type.name, point.type.registers, point.scale) for point in our_block]
        assert ours == [(point["name"], point["type"], point["size"], point.get("sf")) for point in their_block]


async def test_a_scan_finds_what_the_master_knows_and_where():
    high, warm = fault("cell_voltage", 4, module=4, cell=5, value=4.05), hot(3, 4, 38)
    async with site(6, set=TWO_STRINGS, fault=[high, warm], load=[{"at_s": 3, "current_a": -20}]) as served:
        models, status = await served.scan(), served.source.status
        true_a = served.pack.simulation.plant.strings_a
    (common,), (battery,), (bank,), strings, modules = (models[number] for number in (1, 802, 803, 804, 805))
    assert values(common, "Mn Md SN DA") == ["modular-bms", "traction-96", "traction-96", 1]
    ratings, limits = status["ratings"], status["limits"]
    rated = [ratings[key] for key in ("capacity_ah", "energy_wh", "charge_w", "discharge_w", "min_v")]
    assert values(battery, "AHRtg WHRtg WChaRteMax WDisChaRteMax VMin") == pytest.approx(rated, rel=1e-3)
    allowed = [limits["charge_a"], limits["discharge_a"], limits["charge_v"]]
    assert values(battery, "AChaMax ADisChaMax VMax") == pytest.approx(allowed)
    assert values(battery, "SoC DoD") == pytest.approx([100 * status["soc"], 100 - 100 * status["soc"]], abs=0.051)
    assert values(battery, "A V W") == pytest.approx([-20, status["voltage_v"], -20 * status["voltage_v"]], rel=0.02)
    states = [symbols(battery.points[name]) for name in ("State", "ChaSt", "Typ", "LocRemCtl", "SetOp")]
    assert states == ["CONNECTED", "DISCHARGING", "LITHIUM_ION", "LOCAL", "CONNECT"]
    assert values(battery, "CellVMax CellVMaxStr CellVMaxMod Hb") == pytest.approx([4.05, 2, 2, 6], abs=0.004)
    assert values(bank, "NStr NStrCon ModTmpMax ModTmpMaxStr ModTmpMaxMod") == pytest.approx([2, 2, 38, 2, 1], abs=0.6)
    for string, in_bank, told, current_a in zip(strings, repeats(bank), status["strings"], true_a, strict=True):
        assert values(string, "A V SoC") == pytest.approx([current_a, told["voltage_v"], 100 * told["soc"]], abs=0.3)
        assert values(string, "A SoC CellVMin") == values(in_bank, "StrA StrSoC StrCellVMin")
        assert values(string, "Idx St ConSt ConFail") == [told["string"], 0b11, 0b011, 0]
    assert [values(module, "StrIdx ModIdx") for module in modules] == [[1, 1], [1, 2], [2, 1], [2, 2]]
    for module, told in zip(modules, status["modules"], strict=True):
        assert [cell.CellV.cvalue for cell in repeats(module)] == pytest.approx(told["cells_v"], abs=0.00051)
        assert [cell.CellTmp.cvalue for cell in repeats(module)] == pytest.approx(told["probes_c"])
        assert values(module, "V SN") == [pytest.approx(sum(told["cells_v"]), abs=0.001), str(told["serial"])]
    assert [repeats(strings[1])[1].ModCellVMaxCell.value, repeats(strings[1])[0].ModCellTmpMaxCell.value] == [5, 2]

    every = {point.name for model in (BATTERY, BANK, STRING, MODULE) for point in model.fixed + model.repeated}
    assert {name for name in every - known(models) if not name.endswith("_SF") and not name.startswith("Pad")} == {
        *("DisChaRte", "SoCMax", "SoCMin", "SocRsvMax", "SoCRsvMin", "StateVnd", "WarrDt", "ReqInvState", "ReqW"),
        *("CtrlHb", "SetInvState", "StrSetEna", "StrSetCon", "SetEna", "SetCon"),
    }


async def test_the_largest_pack_fits_the_address_space():
    layout = {"strings": MAX_STRINGS, "sections": MAX_MODULES // MAX_STRINGS, "cells_per_module": MAX_CELLS}
    within_the_bus_load = {"timing.slowdown": 4}
    largest = TWO_STRINGS | within_the_bus_load | {f"layout.{key}": count for key, count in layout.items()}
    async with site(set=largest) as served:
        models = await served.scan()
    assert [len(models[804]), len(models[805]), len(repeats(models[805][-1]))] == [MAX_STRINGS, MAX_MODULES, MAX_CELLS]
    (battery,) = models[802]
    assert None not in values(battery, "AHRtg WHRtg WChaRteMax WDisChaRteMax")
    assert values(battery, "SoC V A W CellVMax CellVAvg") == [None] * 6  # nothing has been heard yet
    assert 0x7FFF * 10**battery.A_SF.value > MAX_STRINGS * served.master.pack.limits.error.discharge_a


async def test_unequal_modules_a_broken_probe_and_its_bypass():
    async with site(3, set=UNEVEN, fault=[BROKEN_PROBE]) as served:
        models = await served.scan()
    few_probes, _, probe_per_cell, _ = models[805]
    assert [len(repeats(module)) for module in models[805]] == [16, 4, 32, 1]
    assert values(few_probes, "CellTmpMax CellTmpMaxCell") == [pytest.approx(25, abs=1), None]
    assert {cell.CellTmp.value for cell in repeats(few_probes)} == {None}
    assert None not in {cell.CellTmp.value for cell in repeats(probe_per_cell)}
    assert (models[804][0].EvtVnd1.value, symbols(models[802][0].Evt1)) == (0b0001, {"OTHER_ALARM"})


async def test_smart_bms_boards_of_which_one_is_lost():
    async with site(10, pack="home-jk", set={}, fault=[fault("sensor_silent", string=2)]) as served:
        models, status = await served.scan(), served.source.status
    assert [values(string, "St ConSt") for string in models[804]] == [[0b11, None], [None, None], [0b11, None]]
    assert values(models[804][1], "A V CellVMax ModTmpMax") == [None] * 4
    assert (models[803][0].NStrCon.value, symbols(models[802][0].State)) == (None, "CONNECTED")
    assert [string.Evt1.value != 0 for string in models[804]] == [False, True, False]
    assert [status["strings"][index]["smart_bms"]["balancing"] for index in (0, 2)] == [False, True]
    assert [module.NCellBal.value for module in models[805]] == [0, None, None]


async def test_state_and_events_follow_the_pack_and_scale_factors_do_not():
    faults = [hot(1, 4, 57), fault("emergency_stop", 10)]
    orders = [command("disconnect", 8)]
    seen, scales = [], set()
    async with site(1, fault=faults, command=orders, load=[{"at_s": 2, "current_a": 10}]) as served:
        for time_s in (1, 3.9, 7.9, 9.9, 11):
            await served.run_until(time_s)
            models = await served.scan()
            (battery,), (string,) = models[802], models[804]
            seen.append([symbols(point) for point in (battery.State, string.ConFail, battery.Evt1)])
            scales.add(tuple(point.value for name, point in battery.points.items() if name.endswith("_SF")))
    assert seen == [
        ["INITIALIZING", "NO_FAILURE", set()],
        ["CONNECTED", "NO_FAILURE", set()],
        ["CONNECTED", "NO_FAILURE", {"OVER_TEMP_WARNING"}],
        ["DISCONNECTED", "NO_FAILURE", {"OVER_TEMP_WARNING"}],
        ["FAULT", "BUTTON_PUSHED", {"OVER_TEMP_WARNING", "OTHER_ALARM"}],
    ]
    assert len(scales) == 1


async def test_a_silent_master_leaves_only_the_nameplate_a_stopped_heartbeat_and_a_communication_error():
    async with site(3, writes=True) as served:
        await served.scan()
        await served.master_socket.aclose()
        while served.source.status:
            await served.source.next_poll()
        models = await served.scan()
        assert await served.write(models[802][0].model_addr + models[802][0].CtrlHb.offset, 1) == 0x0B
    assert known(models) == {
        *("AHRtg", "WHRtg", "WChaRteMax", "WDisChaRteMax", "Typ", "LocRemCtl", "Hb", "Evt1", "StrEvt1"),
        *("NStr", "StrNMod", "Idx", "NMod", "ModNCell", "StrIdx", "ModIdx", "NCell"),
    }
    assert (models[802][0].Hb.value, symbols(models[802][0].Evt1)) == (3, {"COMMUNICATION_ERROR"})


@pytest.mark.parametrize(
    ("name", "bit"),
    [
        ("cell_overtemperature", "OVER_TEMP"),
        ("charge_overtemperature", "OVER_TEMP"),
        ("cell_undertemperature", "UNDER_TEMP"),
        ("charge_undertemperature", "UNDER_TEMP"),
        ("charge_overcurrent", "OVER_CHARGE_CURRENT"),
        ("discharge_overcurrent", "OVER_DISCHARGE_CURRENT"),
        ("cell_overvoltage", "OVER_VOLT"),
        ("cell_undervoltage", "UNDER_VOLT"),
        ("cell_imbalance", "VOLTAGE_IMBALANCE"),
        ("contactor_welded", "CONTACTOR"),
        ("node_silent", "COMMUNICATION"),
        ("insulation_low", "GROUND_FAULT"),
        ("interlock_open", "OPEN_DOOR"),
        ("thermistor_open", "OTHER"),
    ],
)
def test_each_level_of_a_fault_sets_the_bit_that_sunspec_names_for_it(name, bit):
    (events,) = (point for point in definition(802)["points"] if point["name"] == "Evt1")
    bits = {symbol["name"]: 1 << symbol["value"] for symbol in events["symbols"]}
    rules = [rule for rule in fault_table(start().master.pack) if rule.name == name]
    assert rules
    for rule in rules:
        expected = (
            bits.get(bit)
            or bits.get(f"{bit}_ERROR")
            or bits[f"{bit}_{'ALARM' if rule.severity == 'error' else 'WARNING'}"]
        )
        assert event_bits([{"name": name, "kind": rule.inverter_alarm, "severity": rule.severity}]) == expected


@pytest.mark.parametrize(
    ("type_", "name", "value", "registers"),
    [
        (U16, "V", 6553.4, "fffe"),
        (U16, "V", 6553.7, "ffff"),
        (U16, "V", -0.2, "ffff"),
        (S16, "A", -3276.7, "8001"),
        (S16, "A", -3277.0, "8000"),
        (S16, "A", 3277.0, "8000"),
        (U16, "V", 1.29, "000d"),
        (U16, "AChaMax", 1.29, "000c"),
        (U16, "AChaMax", 0.3, "0003"),
        (TEXT_8, "Vr", "a" * 15 + "é", "61" * 15 + "00"),
    ],
)
def test_no_value_wraps_no_limit_is_rounded_up_and_no_character_is_cut(type_, name, value, registers):
    assert encode(points(type_, name, "SF"), {name: value}, {"SF": -1}).hex() == registers
