"""The frames of each CAN protocol, as bytes: its handshake, its constants, and the place and sign of each value."""

import struct
from itertools import pairwise

import pytest
from pytest import approx  # noqa: PT013

from tests.support.inverters import Bench, shown
from tests.support.runs import command, fault, hot

TOO_COLD_TO_CHARGE = fault("cell_temperature", 0, module=1, cell=1, value=1.2)
WARM = fault("cell_temperature", 0, module=2, value=35)


def serving(protocol, *faults, duration_s=4, **keys):
    """With the simulated inverter, which draws 10 A from a pack at 60 %."""
    bench = Bench(protocol, *faults, played=False, current_a=-10, at_s=0, initial={"soc": [0.6]}, **keys)
    bench.wait(duration_s)
    return bench


def gaps(times_s):
    return [after - before for before, after in pairwise(times_s)]


def test_byd_is_silent_until_any_frame_and_then_sends_its_identity_and_again_on_request():
    bench = Bench("byd_can")
    assert bench.wait(2) + bench.ask("00004200#0000000000000000") == []
    identity = shown(bench.ask("151#00474F4F44574500", wait_s=0.06))[:7]
    assert identity == [
        "250#0329006600160209",
        "290#063710D900000000",
        "2D0#0042594400000000",
        *(
            f"3D0#{part:02X}{text.ljust(7, bytes(1)).hex().upper()}"
            for part, text in enumerate((b"Battery", b"-Box Pr", b"emium H", b"VS"))
        ),
    ]
    bench.wait(0.5)
    assert bench.ask("151#00474F4F44574500", "191#0404001700010400") == []
    assert shown(bench.ask("151#0100000000000000")) == identity


def test_byd_values_and_periods():
    bench = serving("byd_can", WARM, duration_s=25)
    assert bench.latest(0x110, ">4H") == (2310, 1650, 880, 330)
    assert bench.latest(0x150, ">4H") == (approx(5950, abs=150), 10_000, approx(65, abs=2), approx(110, abs=1))
    assert bench.latest(0x1D0, ">Hh") == approx((10 * bench.true_v, -100), abs=4)
    assert (bench.latest(0x1D0)[6:], bench.latest(0x190).hex()) == (b"\x03\x08", "0000030000000000")
    assert bench.latest(0x210, ">4h") == approx((350, 250, 0, 0), abs=12)
    assert gaps(bench.times(0x110))[-5:] + gaps(bench.times(0x1D0))[-2:] == approx([2] * 5 + [10] * 2, abs=0.21)


@pytest.mark.parametrize(("inverter", "soc"), [({}, 10_000), ({"soc_shows_limits": False}, 6000)])
def test_byd_shows_a_limit_of_zero_as_full_or_empty_at_once(inverter, soc):
    bench = serving("byd_can", TOO_COLD_TO_CHARGE, inverter=inverter, command=[command("disconnect", 4.1)])
    assert (bench.latest(0x110, ">4H")[3], bench.latest(0x150, ">H")[0]) == (0, approx(soc, abs=150))
    bench.wait(0.5)
    assert bench.latest(0x150, ">H")[0] == approx(soc % 10_000, abs=150)


def test_a_deye_is_never_offered_the_current_that_raises_its_fault():
    strong = {"limits.discharge_a": 150, "limits.alert.discharge_a": 160, "limits.error.discharge_a": 200}
    bench = serving(
        "byd_can", inverter={"dialect": "deye"}, settings=strong | {"cell.resistance_ohm": 0.0005}, duration_s=5
    )
    assert (bench.run.master.limits.discharge.current_a, bench.latest(0x110, ">4H")[2]) == (150, 1000)


POLL, CLOSE, OPEN = "00001871#0100010000000000", "00001871#0200010001000000", "00001871#0200010000000000"


def test_solax_reports_closed_only_once_it_is_and_forgets_the_command_after_silence():
    bench = Bench("solax")
    bench.wait(1)
    assert bench.ask("00001871#02FFFFFF01000000", "00001871#0200010001") + bench.wait(1) == []
    assert not bench.run.named("precharge_started")
    for _ in range(40):
        bench.ask(POLL, CLOSE, wait_s=0.06)
        assert bench.latest(0x1875)[4] <= bench.run.plant.closed[0]
    assert bench.latest(0x1875)[4] == 1
    bench.wait(6)
    bench.ask(POLL)
    assert (bench.latest(0x1875)[4], bench.run["connected"]) == (0, False)


def test_solax_offers_its_limits_while_only_the_inverter_keeps_it_open():
    bench = Bench("solax", fault("emergency_stop", 3), command=[command("disconnect", 1.5), command("connect", 2)])
    offers = []
    for time_s in (1, 1.7, 2.5, 3.5):
        bench.run.until(time_s)
        bench.ask(POLL, OPEN)
        offers.append(bench.latest(0x1872, "<4H"))
    assert offers == [(2321, 1792, 330, 880), (2321, 1792, 0, 0)] * 2


def test_solax_forbids_a_charge_by_its_bit_and_tells_an_ultra_more():
    bench = serving("solax", TOO_COLD_TO_CHARGE, inverter={"dialect": "ultra"})
    assert [frame.id for frame in bench.ask(POLL)][:3] == [0x187E, 0x187A, 0x1872]
    assert bench.latest(0x187E, "<IBB") == (approx(2230, abs=20), 100, approx(60, abs=1))
    assert (bench.latest(0x187A).hex(), bench.latest(0x1876)[0]) == ("0150000000000000", 1)
    assert bench.latest(0x1873, "<HhHH") == approx((10 * bench.true_v, -100, 59, 127), abs=4)


def test_foxess_answers_each_kind_of_poll():
    bench = serving("foxess", WARM)
    bench.run.plant.load.is_cut_off = True
    bench.wait(0.3)

    def ids(request):
        return [frame.id for frame in bench.ask(f"00001871#{request}000000")]

    assert ids("0100010000") == list(range(0x1872, 0x187A))
    assert ids("0100010001") == list(range(0x0C05, 0x0C0D))
    assert ids("0100010002") == list(range(0x0C1D, 0x0C1D + 4 * 36, 4))
    assert ids("0100010004") == [0x0D21, 0x0D29, 0x0D31, 0x0D39]
    assert ids("0500010000") == [0x1881, 0x1882, 0x1883] * 5
    assert ids("0200010000") + ids("0306140404") == []
    assert (bench.run["connected"], bench.latest(0x1875)[2:5], bench.latest(0x1879)[:2]) == (
        True,
        b"\x0f\4\1",
        b"\0\x2b",
    )
    assert bench.latest(0x1883)[2:] == bytes(6)
    assert bench.latest(0x0C08, "<h4BH") == approx((-100, 85, 85, 60, 10, 250 * bench.true_v), abs=2, rel=0.001)
    assert bench.latest(0x0C09) == bytes(8)
    cells_v = bench.run.plant.modules.cells_v
    assert bench.latest(0x0C1D, "<4H") == approx(1000 * cells_v[0, :4], abs=4)
    assert bench.latest(0x1874, "<4h")[2:] == approx((1000 * cells_v.max(), 1000 * cells_v.min()), abs=4)
    assert [*bench.latest(0x0D21), *bench.latest(0x0D39)] == approx([75] * 8 + [85] * 8, abs=1)


def test_a_smart_energy_is_paired_a_frame_at_a_time_and_only_while_it_enables():
    bench = Bench("sma_hv")
    bench.run.plant.load.inverter.wants_connection = False
    assert bench.ask("660#0000000000000000", wait_s=2) == []
    bench.run.plant.load.inverter.wants_connection = True
    ids = [frame.id for frame in bench.wait(18)]
    assert ids[:12] == [0x558, 0x598, 0x5D8, *[0x618] * 4, 0x358, 0x3D8, 0x458, 0x4D8, 0x518]
    assert (0x158 not in ids, min(gaps([time_s for time_s, _ in bench.sent])) >= 0.25) == (True, True)
    assert gaps(bench.times(0x358))[-4:] == approx([2] * 4, abs=0.35)
    assert (bench.latest(0x558).hex(), bench.latest(0x3D8)[6:]) == ("0324000400160409", b"\x00\xfa")
    assert bench.latest(0x358, ">4H") == (2321, 1622, 880, 330)


def test_a_sunny_boy_storage_gets_all_frames_each_tenth_of_a_second_and_its_alarms():
    bench = serving("sma_hv", hot(1, 4), inverter={"dialect": "sunny_boy_storage"})
    order = [0x558, 0x598, 0x5D8, *[0x618] * 4, 0x158, 0x358, 0x3D8, 0x458, 0x518, 0x4D8]
    assert [frame.id for _, frame in bench.sent][:13] == [
        each for each in order if each in (0x558, 0x598, 0x5D8, 0x618, 0x158, 0x358, 0x458)
    ] + [0x558, 0x598, 0x5D8]
    assert sorted(frame.id for frame in bench.wait(0.1)) == sorted(order)
    assert bench.latest(0x158) == b"\xaa" * 8
    assert bench.latest(0x4D8, ">Hhh2B") == approx((10 * bench.true_v, -100, 250, 3, 8), rel=0.05)
    assert bench.latest(0x518, ">2hH2B")[2:] == approx((10 * bench.true_v, *[40 * bench.true_v / 55] * 2), abs=2)
    bench.wait(3)
    assert (bench.latest(0x158)[0], bench.latest(0x4D8)[6], bench.latest(0x358)[4:]) == (0b01101001, 2, bytes(4))


def test_growatt_high_voltage():
    bench = serving("growatt_hv", hot(2, 0, 40), hot(1, 5))
    ids = sorted(frame.id for frame in bench.wait(1))
    assert ids == [*range(0x3110, 0x31A0, 0x10), *range(0x3200, 0x32A0, 0x10), 0x3F00]
    assert bench.latest(0x3110, ">3H2B")[1:] == (330, 880, 0x30, 3)
    assert bench.latest(0x3130, ">Hhh2B") == approx((10 * bench.true_v, -100, 400, 60, 100), abs=2, rel=0.03)
    assert bench.latest(0x3140, ">2H2s") == (approx(660, abs=15), approx(1100, abs=3), b"GT")
    assert bench.latest(0x3150, ">Hh2H")[::2] + bench.latest(0x3180, ">2s2H") == (1650, 55, b"GT", 1, 55)
    assert (bench.latest(0x3170)[0], bench.latest(0x3190)[0], bench.latest(0x3200).hex()) == (2, 1, "4754010000001068")
    assert [frame.data[0] for _, frame in bench.sent if frame.id == 0x3230][:4] == [0, 1, 2, 0]
    bench.wait(4)
    assert bench.latest(0x3110)[2:] == bytes.fromhex("0000 0000 30 65")
    protections, warnings = bench.latest(0x3120, ">2I")
    assert (protections, warnings & 1 << 7) == (1 << 15 | 1 << 11, 1 << 7)


def test_growatt_low_voltage():
    bench = serving("growatt_lv", TOO_COLD_TO_CHARGE)
    bench.run.plant.load.is_cut_off = True
    bench.wait(0.1)
    assert bench.wait(1.5) == []
    assert [frame.id for frame in bench.ask("301#")] == [0x311, 0x312, 0x313, 0x314, 0x319, 0x320, 0x321]
    assert bench.latest(0x311, ">4H") == (approx(10 * bench.true_v, abs=2.5), 0, 1000, 0b0010_0011)
    assert bench.latest(0x312).hex() == "0000000001aabb10"
    assert bench.latest(0x313, ">2h") == approx((100 * bench.true_v, -100), abs=4)
    assert (bench.latest(0x314, ">2H")[1], bench.latest(0x319)[0]) == (approx(10_000, abs=20), 0b0100_0000)


def test_sungrow_starts_runs_and_answers_modbus():
    bench = Bench("sungrow", WARM, current_a=-10, obey=False, at_s=2, initial={"soc": [0.6]})
    bench.wait(1.9)
    head, tail = [0x402, 0x500, 0x401], [0x512, *range(0x501, 0x507)]
    starting = [*head, 7, 8, 8, 9, 0xA, 0xA, 0xB, 0xD, 0xE, *tail]
    assert [frame.id for frame in bench.wait(1)] == starting
    bench.ask("108#", wait_s=1)
    running = [
        *range(7),
        *range(0x13, 0x1F),
        *range(0x700, 0x707),
        *range(0x713, 0x71A),
        *[0x70F] * 8,
        *range(0x71A, 0x71F),
    ]
    assert [frame.id for frame in bench.wait(1)] == [*head, *running, *tail]
    for frame_id in (*range(7), *range(0x13, 0x1F), 7, 0xB, 0xD, 0xE, 0x501, 0x502, 0x503, 0x505, 0x506):
        assert bench.latest(frame_id) == bench.latest(0x700 | frame_id & 0xFF)
    assert bench.latest(0x704, "<HhHh") == approx((10 * bench.true_v, -100, 10 * bench.true_v, 350), abs=9)
    assert bench.latest(0x504, "<Hh")[1] == -bench.latest(0x704, "<Hh")[1]
    assert (bench.latest(0x701, "<4H"), bench.latest(0x705)[:5].hex()) == ((2152, 1620, 330, 880), "020001e720")
    assert (bench.latest(0x713)[5] > 1, bench.latest(0x716)[4:], bench.latest(0x71A)[:4]) == (True, bytes(4), b"DDD\0")
    constants = {"707#3000000180250300", "70A#0053554E47524F57", "70A#0100425258585800", "70B#0053425258585800"}
    constants |= {"70F#0000881380168016", "70F#0200702000009209", "70F#0300FD1D0000CE26", "70F#04000C0600000000"}
    assert constants | {"402#0000550000000000", "71C#3F7A6F0100000000"} <= set(shown(frame for _, frame in bench.sent))
    serials = [frame.data for _, frame in bench.sent if frame.id == 0x71F]
    assert (len(serials), serials[3], serials[5][:2], serials[5][-2:]) == (9, b"\2\1EM032D", b"\2\3", b"DF")
    assert bench.latest(0x708)[5:] == b"\0\0S"
    answer = [text for text in shown(bench.ask("1E0#01044DE20002C691", wait_s=0.4)) if text.startswith("1E0")]
    assert answer == ["1E0#01040401F40000BB", "1E0#8A"]
    bench.ask("101#00000000", wait_s=0.6)
    assert [frame.id for frame in bench.wait(1)] == starting


def test_sofar_at_its_address():
    bench = serving("sofar", TOO_COLD_TO_CHARGE, inverter={"settings": {"address": 2}, "name": "SHED"})
    assert [frame.id for frame in bench.wait(1)] == [0x2351, 0x2355, 0x2356, 0x2359, 0x235E, 0x235F, 0x230F]
    assert (len(bench.times(0x235A)), bench.latest(0x230F)[:2], bench.latest(0x2359)[:4]) == (1, b"\0\1", b"\1\2\1\x37")
    assert (bench.latest(0x235E), bench.latest(0x235F).hex()) == (b"SHED\0\0\0\0", "010100000b000000")
    assert bench.latest(0x2356, "<Hh") == approx((10 * bench.true_v, -100), abs=3)
    asked = shown(bench.ask("00000605#020A03", "00000605#010A03", "00000705#02040709", "00000605#0255"))
    assert [text for text in asked if text[5] in "67"] == ["00002690#0203000000000000", "00002780#0209070000000000"]


def test_a_sunny_island_gets_only_its_own_frames():
    bench = serving("sunny_island")
    assert [(frame.id, len(frame.data)) for frame in bench.wait(1)] == [
        *((0x351, 8), (0x355, 6), (0x356, 6), (0x35A, 8), (0x35E, 8), (0x35F, 8))
    ]


def test_victron_names_the_places_and_says_when_it_is_offline():
    keys = {"inverter": {"name": "Garage battery 2"}, "command": [command("disconnect", 4)]}
    bench = serving("victron", hot(2, 0, 40), **keys)
    assert (bench.latest(0x35E), bench.latest(0x370) + bench.latest(0x371)) == (b"Garage b", b"Garage battery 2")
    assert (bench.latest(0x377), bench.latest(0x35A)[7]) == (b"M2 T2\0\0\0", 0xAA)
    bench.wait(3)
    assert bench.latest(0x35A)[7] == 0xA6


def test_sol_ark_and_luxpower():
    sol_ark, luxpower = (serving("pylontech", WARM, inverter={"dialect": name}) for name in ("sol_ark", "luxpower"))
    assert {len(frame.data) for _, frame in sol_ark.sent} == {8}
    assert sol_ark.latest(0x356, "<h") + sol_ark.latest(0x379, "<H") == (approx(10 * sol_ark.true_v, abs=1), 100)
    assert struct.unpack_from("<H", luxpower.latest(0x359), 5) == (100,)
    assert luxpower.latest(0x355, "<4H")[2:] == approx([1000 * luxpower.true_v / 16] * 2, abs=15)
    assert luxpower.latest(0x356, "<4h") == approx((100 * luxpower.true_v, -100, 350, 250), abs=12)


@pytest.mark.parametrize(
    ("inverter", "address", "discharge", "name"),
    [
        ({}, 0, 30_880, b"PYLONTEC"),
        ({"dialect": "deye"}, 0, 29_120, b"Deye\0\0\0\0"),
        ({"dialect": "sofar"}, 1, 29_120, b"PYLONTEC"),
        ({"dialect": "ferroamp", "hv": {"address": 2}, "name": "Barn"}, 2, 29_120, b"Barn\0\0\0\0"),
    ],
)
def test_the_dialects_of_pylontechs_high_voltage_protocol(inverter, address, discharge, name):
    bench = serving("pylontech_hv", inverter=inverter, duration_s=4.5)
    sent = shown(bench.ask("00004200#0200000000000000", f"0000824{address}#AA00000000000000"))
    assert (bench.latest(0x4220 + address, "<4H")[2:], bench.latest(0x7330 + address)) == ((30_330, discharge), name)
    assert (f"0000825{address}#0000000000000000" in sent) == bool(inverter)
    assert bool(bench.times(0x42E0)) == (inverter.get("dialect") == "deye")
