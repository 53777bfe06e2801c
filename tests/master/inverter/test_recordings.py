"""Real inverters' requests replayed to a simulated pack, and our answers held against the real batteries'."""

import struct
from itertools import pairwise

import pytest
from pytest import approx  # noqa: PT013

from battery.config.loading import load_pack
from master.inverter.link import inverter_link
from master.inverter.pylontech_frames import Result, frame, packets_in
from master.inverter.report import Extremes
from tests.master.inverter.test_protocols import CALM
from tests.support.inverters import Bench, cells, parse, shown
from tests.support.runs import fault


@pytest.fixture
def lines(measured):
    return lambda name: (measured / "inverters" / name).read_text().splitlines()


def modbus_exchanges(lines):
    """Each request's time and bytes, and the real battery's answer."""
    rows = [(float(time_s), who, bytes.fromhex(data)) for time_s, who, data in map(str.split, lines)]
    return [(*row[::2], after[2]) for row, after in pairwise(rows) if row[1] + after[1] == "IB"]


def registers(answer):
    return struct.unpack(f">{answer[2] // 2}H", answer[3:-2])


@pytest.mark.long
def test_a_fronius_start_up(lines):
    bench = Bench("byd_modbus", initial={"soc": [0.047], "ambient_c": 7}, settings=cells(60))
    compared = set()
    for time_s, request, real in modbus_exchanges(lines("byd-modbus-startup.txt")):
        bench.run.until(time_s - 59)
        ours, address = bench.ask_serial(request, wait_s=0.06) or bench.ask_serial(b""), int.from_bytes(request[2:4])
        compared.add((request[1], address))
        assert (ours[:3], len(ours)) == (real[:3], len(real))
        if address == 300:
            mine, theirs = registers(ours), registers(real)
            assert (mine[:3], mine[8] > 0, mine[7] > 0) == (theirs[:3], theirs[8] > 0, theirs[7] > 0)
            assert [mine[index] for index in (3, 10, 12, 23)] == approx(
                [theirs[index] for index in (3, 10, 12, 23)], rel=0.25
            )
        elif len(real) == 141:  # the identity, but for the firmware and the serial number
            assert (ours[:87], ours[-6:-2]) == (real[:87], real[-6:-2])
        elif address == 200:
            assert [value > 0 for value in registers(ours)] == [value > 0 for value in registers(real)]
        else:
            assert ours == real
    assert (len(compared), bench.run.trouble) == (10, set())


@pytest.mark.long
def test_a_fronius_in_standby_is_offered_a_charge_with_the_contactors_open(lines):
    bench = Bench("byd_modbus", initial={"soc": [0.032]})
    bench.wait(1)
    bench.ask_serial(bytes.fromhex("1510 0190 0001 02 0000 54C0"))
    for time_s, request, real in modbus_exchanges(lines("byd-modbus-standby.txt")):
        bench.run.until(time_s + 2)
        ours = bench.ask_serial(request, wait_s=0.06)
        if len(real) == 53:
            mine, theirs = registers(ours), registers(real)
            assert (mine[:3], mine[8:10], mine[7] > 0) == (theirs[:3], theirs[8:10], theirs[7] > 0)
    assert not bench.run.named("precharge_started")


def solax_exchanges(lines):
    """Each request's time and text, and the frames of the real battery that follow it."""
    exchanges = []
    for stamp, _, text in map(str.split, lines):
        if text.startswith("00001871"):
            exchanges.append((float(stamp.strip("()")), text, []))
        else:
            exchanges[-1][2].append(parse(text))
    return exchanges


@pytest.mark.long
def test_a_foxess_start_up_over_the_solax_protocol(lines):
    """That battery also sent 1879, which the SolaX one did not, and serial numbers for slots that it did not have."""
    settings = cells(28, **{"limits.cell_full_v": 4.15})
    bench = Bench(
        "solax", settings=settings, inverter={"settings": {"type": 0x53, "modules": 2}}, initial={"soc": [0.9]}
    )
    closed_s = {"ours": [], "real": []}
    for time_s, request, real in solax_exchanges(lines("solax-foxess-startup.log"))[:200]:
        bench.run.until(time_s)
        ours = {frame.id: frame.data for frame in bench.ask(request, wait_s=0.1)}
        theirs = {frame.id: frame.data for frame in real if frame.id != 0x1879}
        assert ours.keys() == theirs.keys() or time_s < 7.5
        if 0x1875 in theirs and time_s > 20:
            assert (ours[0x1875][2], ours[0x1877][:6], ours[0x1878][:4]) == (
                theirs[0x1875][2],
                theirs[0x1877][:6],
                theirs[0x1878][:4],
            )
            for frame_id, layout in ((0x1872, "<2H"), (0x1873, "<H2xH"), (0x1874, "<4x2H"), (0x1876, "<2xH2xH")):
                assert struct.unpack_from(layout, ours[frame_id]) == approx(
                    struct.unpack_from(layout, theirs[frame_id]), rel=0.05
                )
            for whose, data in (("ours", ours), ("real", theirs)):
                closed_s[whose] += [time_s] * data[0x1875][4]
    assert closed_s["ours"] == closed_s["real"][closed_s["real"].index(closed_s["ours"][0]) :]
    assert 0 <= closed_s["ours"][0] - closed_s["real"][0] < 2


def test_an_idle_solax_x3(lines):
    lfp = {"layout.sections": 3, "layout.cells_per_module": 24, "layout.probes_per_module": 2, "precharge.max_gap_v": 4}
    inverter = {"inverter.protocol": "solax", "inverter.settings": {"type": 0x52, "modules": 4}}
    bench = Bench("solax", pack="home-16", set=lfp | inverter, initial={"soc": [0.3], "ambient_c": 32})
    turns = {"ours": [], "real": []}
    for time_s, request, real in solax_exchanges(lines("solax-x3-t58-idle.log"))[:6]:
        bench.run.until(time_s + 1)
        ours = bench.ask(request, wait_s=0.1)
        assert [frame.id for frame in ours] == [frame.id for frame in real]
        for index, layout in enumerate(("<H", "<H", "<4H", "<H3B", "<4H", "<6B", "<I")):
            assert struct.unpack_from(layout, ours[index].data) == approx(
                struct.unpack_from(layout, real[index].data), rel=0.08
            )
        assert min(struct.unpack("<4H", ours[0].data)) > 0  # limits while open, as the real one has
        turns["ours"].append(ours[5]), turns["real"].append(real[5])
    assert turns["ours"] == turns["real"]


def test_victrons_frames_equal_a_real_byds(lines):
    """But for those in which we are honest about who we are and where a cell is, and two that are all zeros."""
    link = inverter_link(load_pack("home-16", {"inverter.protocol": "victron", "inverter.name": "BYD"}))
    report = CALM._replace(
        charge_v=58.4, charge_a=128, discharge_a=128, discharge_v=43, soc=0.67, voltage_v=53.1, current_a=-0.7,
        temperature_c=14, is_live=True, modules=2, modules_heard=2, online_ah=105, capacity_ah=156,
        cells_v=Extremes(3.306, 3.329, 1, 1), cells_c=Extremes(14, 17, 1, 1), charged_wh=211_200, discharged_wh=183_500,
    )  # fmt: skip
    ours = shown(link.frames(link.protocol.periodic(report)))
    real = [text for text in lines("byd-lvs-victron.txt") if not text.startswith("30")]
    assert [text[:3] for text in real if text not in ours] == ["35B", "35F", "374", "375", "376", "377", "382"]
    assert {text[:3] for text in real} - {text[:3] for text in ours} == {"35B"}
    assert [text[12:] for text in ours if text.startswith("35F")] == [
        text[12:] for text in real if text.startswith("35F")
    ]


def test_a_goodwe_that_only_gives_its_name_gets_the_identity(lines):
    assert [frame.id for frame in Bench("byd_can").ask(*lines("byd-can-fragments.txt")[:2])][:3] == [
        0x250,
        0x290,
        0x2D0,
    ]


def test_a_searching_growatt_and_its_full_battery(lines):
    *requests, real = lines("growatt-hv-search.txt")
    limits = {"limits.discharge_a": 25, "limits.alert.discharge_a": 30}
    bench = Bench("growatt_hv", fault("cell_temperature", module=1, value=1.9), settings=limits)
    assert bench.ask(*requests[1:4], wait_s=1.5) == []
    bench.ask(requests[0], *requests[4:], wait_s=3)
    assert bench.latest(0x3110)[2:] == parse(real).data[2:]


def test_pylontechs_standard_limits_are_those_of_its_dialects(lines):
    link = inverter_link(load_pack("traction-96", {"inverter.protocol": "pylontech_hv", "inverter.dialect": "deye"}))
    link.hear(0, [parse("00004200#0000000000000000")])
    report = CALM._replace(charge_v=426, discharge_v=336, charge_a=25, discharge_a=25)
    assert lines("pylontech-hv-limits.txt")[0] in shown(link.speak(0, (25, 25, 426), None, lambda: report))


def batteries(info):
    """Of an answer to command 42: each one's cells, temperatures, current, voltage, charge left and capacity."""
    found, at = [], 2
    while at < len(info):
        cells_mv = struct.unpack_from(f">{info[at]}h", info, at + 1)
        at += 1 + 2 * len(cells_mv)
        kelvins = struct.unpack_from(f">{info[at]}H", info, at + 1)
        at += 1 + 2 * len(kelvins)
        current, voltage_mv, left, kind, full, _ = struct.unpack_from(">hHHBHH", info, at)
        at += 11
        if kind == 4:
            left, full, at = int.from_bytes(info[at : at + 3]), int.from_bytes(info[at + 3 : at + 6]), at + 6
        found.append([*cells_mv, *kelvins, voltage_mv, left, full, 1000 + current])
    assert at == len(info)
    return found


@pytest.mark.parametrize(("line", "capacity_ah", "soc"), [(0, 50, 0.67), (1, 74, 0.82)])
def test_pylontech_rs485_values_read_as_a_real_stacks(lines, line, capacity_ah, soc):
    (real,) = packets_in(lines("pylontech-rs485.txt")[line].encode() + b"\r")
    theirs = batteries(real.info)
    settings = {"layout.strings": len(theirs), "layout.sections": 1, "layout.cells_per_module": 15}
    bench = Bench("pylontech_rs485", settings=settings | {"cell.capacity_ah": capacity_ah}, initial={"soc": [soc]})
    bench.wait(1)
    (ours,) = packets_in(bench.ask_serial(frame(2, 0x42, b"\xff")))
    assert (ours[:3], ours.info[:2], len(ours.info)) == (real[:3], real.info[:2], len(real.info))
    for mine, its in zip(batteries(ours.info), theirs, strict=True):
        assert mine[:-3] + mine[-2:] == approx(its[:-3] + its[-2:], rel=0.09)
        assert mine[-3] == approx(its[-3], abs=300 * capacity_ah)  # LFP's flat curve, and no stored SOC


def test_pylontech_rs485_ratings_and_limits_read_as_a_real_batterys(lines):
    *_, limits, request, ratings = (text.encode() + b"\r" for text in lines("pylontech-rs485.txt"))
    for text in lines("pylontech-rs485.txt"):
        (packet,) = packets_in(text.encode() + b"\r")
        assert (packet.flaw, frame(*packet[1:4])) == (Result.GOOD, text.encode() + b"\r")
    settings = {"layout.sections": 1, "layout.cells_per_module": 15}
    bench = Bench("pylontech_rs485", settings=settings)
    bench.wait(4)
    mine, its = (struct.unpack(">B5Hh5Hh", packets_in(text)[0].info) for text in (bench.ask_serial(request), ratings))
    assert mine[:6] + mine[7:] == approx(its[:6] + its[7:], rel=0.16)
    (ours,), (real,) = packets_in(bench.ask_serial(frame(2, 0x92, b"\x02"))), packets_in(limits)
    mine, its = (struct.unpack(">B2H2hB", packet.info) for packet in (ours, real))
    assert (mine[::5], mine[3] > 0 > mine[4]) == (its[::5], its[3] > 0 > its[4])
