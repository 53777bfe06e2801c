"""The two protocols on a serial line, as bytes."""

import struct

import pytest
from pymodbus.framer import FramerRTU
from pytest import approx  # noqa: PT013

from tests.support.inverters import Bench, cells
from tests.support.runs import fault, hot


def rtu(text):
    data = bytes.fromhex(text)
    return data + FramerRTU.compute_CRC(data).to_bytes(2)


def read(bench, address, count):
    """The registers, or the exception's code."""
    answer = bench.ask_serial(rtu(f"1503{address:04X}{count:04X}"), wait_s=0.2)
    return answer[2] if answer[1] == 0x83 else struct.unpack(f">{count}H", answer[3:-2])


def test_byd_shows_active_only_once_the_link_is_live_and_power_positive_when_discharging():
    bench = Bench("byd_modbus", hot(1, 6), current_a=-10, obey=False, at_s=3.5)
    bench.wait(1)
    assert bench.ask_serial(rtu("1506 0190 0003")) == rtu("1506 0190 0003")
    while (state := read(bench, 300, 24))[0] != 3:
        assert (state[0], state[8], state[9]) == (1, 0, 0)
    assert bench.run.plant.closed == [True]
    bench.run.until(5)
    state, volts = read(bench, 300, 24), bench.true_v
    assert state[:3] == (3, 0, 0x82)
    assert state[6:12] == approx((88 * volts, 33 * volts, 10 * volts, 10 * volts, 10 * volts, 10 * volts), rel=0.03)
    bench.run.until(9)
    assert read(bench, 300, 1) + read(bench, 306, 4) == (4, 0, 0, 0, 0)


def test_byds_voltage_ends_hold_for_every_bypass_and_for_a_primo():
    """The inverter reads them once. It discharges by force above one, and disables the battery below the other."""
    settings = cells(108, **{"layout.sections": 9, "layout.cells_per_module": 12, "reconfiguration.min_sections": 7})
    assert read(Bench("byd_modbus", settings=settings), 205, 2) == (4558, 2478)
    assert read(Bench("byd_modbus", settings=settings, inverter={"dialect": "primo"}), 205, 2) == (4500, 2478)


def test_modbus_finds_its_request_on_a_shared_line_and_refuses_what_it_cannot_serve():
    bench = Bench("byd_modbus", fault("node_silent", module=1))
    request, answer = rtu("1503 0064 0002"), rtu("150304 5349 0001")
    assert bench.ask_serial(rtu("0103 0064 0002") + rtu("010304 1510 0190")) == b""
    assert bench.ask_serial(request[:-1] + b"\0") + bench.ask_serial(b"\x15" + request[:3]) == b""
    assert bench.ask_serial(request[3:]) == answer
    assert bench.ask_serial(answer) == b""
    assert [read(bench, *span) for span in ((99, 2), (100, 69), (100, 0), (300, 24))] == [2, 2, 3, 6]
    assert bench.ask_serial(rtu("1510 018F 0002 04 0000 0003")) == rtu("1590 02")
    assert bench.ask_serial(rtu("1510 0190 0002 02 0003")) == rtu("1590 03")
    assert bench.ask_serial(rtu("1501 0000 0001")) == rtu("1581 01")
    assert not bench.run.master.inverter.permits_connection


def pylon(bench, text):
    """Returns the answer's address, result and information."""
    body = text.encode()
    answer = bench.ask_serial(b"~%s%04X\r" % (body, -sum(body) & 0xFFFF))
    if not answer:
        return None
    assert (answer[:3], answer[-1:], int(answer[-5:-1], 16)) == (b"~20", b"\r", -sum(answer[1:-5]) & 0xFFFF)
    assert (int(answer[10:13], 16), sum(int(chr(digit), 16) for digit in answer[9:13]) % 16) == (len(answer) - 18, 0)
    return int(answer[3:5], 16), int(answer[7:9], 16), bytes.fromhex(answer[13:-5].decode())


def test_pylontechs_system_commands():
    cold = fault("cell_temperature", module=2, cell=3, value=1.2)
    bench = Bench("pylontech_rs485", cold, hot(1, 6), current_a=-10, obey=False, at_s=3)
    bench.wait(4)
    address, result, values = pylon(bench, "201246610000")
    assert (address, result, len(values)) == (0x12, 0, 49)
    assert struct.unpack_from(">Hh", values) == approx((1000 * bench.true_v, -1000), abs=30)
    assert struct.unpack_from(">H2B", values, 25) == (approx(2743, abs=10), 2, 3)
    limits = struct.unpack(">4HB", pylon(bench, "200246630000")[2])
    assert limits == (approx(1000 * bench.true_v, abs=250), 46_400, 0, 1000, 0x40)
    assert len(pylon(bench, "200246600000")[2]) == 33 + 16
    assert pylon(bench, "20024662E00202")[2] == bytes(4)
    bench.run.until(9)
    assert pylon(bench, "200246620000")[2] == bytes.fromhex("0800 0808")


def test_each_string_is_a_battery_and_their_limits_add_up_to_the_packs():
    bench = Bench("pylontech_rs485", settings={"layout.strings": 2})
    bench.wait(8)
    shares = [struct.unpack(">B2H2hB", pylon(bench, f"200{n}4692E0020{n}")[2]) for n in (2, 3)]
    limits = bench.run.master.limits
    assert [share[0] for share in shares] == [2, 3]
    assert [sum(share[index] for share in shares) / 10 for index in (3, 4)] == approx(
        [limits.charge.current_a, -limits.discharge.current_a], rel=0.02
    )
    assert pylon(bench, "20044692E00204") is None
    assert pylon(bench, "20024642E002FF")[2][:3] == b"\x11\x02\x10"
    assert pylon(bench, "20034644E00203")[2] == b"\x11\x03\x10" + bytes(16) + b"\x05" + bytes(9) + b"\x06\0\0\0"


@pytest.mark.parametrize(
    ("request_text", "result"),
    [
        ("0002464F0000", 0),
        ("210246630000", 1),
        ("20024642F00202", 3),
        ("200246990000", 4),
        ("20024642F0010", 5),
        ("200246610000", 0x91),
        ("200246000000", None),
        ("200247630000", None),
        ("201246630000", None),
    ],
)
def test_pylontechs_results(request_text, result):
    bench = Bench("pylontech_rs485", fault("node_silent", module=1), inverter={"settings": {"group": 0}})
    bench.wait(0.5)
    answer = pylon(bench, request_text)
    assert (answer and answer[1]) == result
    assert bench.ask_serial(b"\xff~2002~200246630000FDA8\r")[7:9] == b"02"


def test_a_fronius_hears_of_a_stop_while_a_reading_is_unknown():
    lost = fault("monitor_silent", 6, module=1)
    bench = Bench("byd_modbus", lost, pack="home-jk", set={"inverter.protocol": "byd_modbus"})
    bench.run.until(4)
    assert read(bench, 300, 8)[::6] == (1, 0)  # its terminals are live, so it offers nothing before it may
    bench.ask_serial(rtu("1506 0190 0003"))
    bench.run.until(5.8)
    assert read(bench, 306, 1)[0] > 0
    bench.run.until(14)
    assert read(bench, 300, 1) + read(bench, 306, 2) == (4, 0, 0)


def test_a_fronius_that_comes_back_from_silence_must_ask_again():
    bench = Bench("byd_modbus", inverter={"silence_s": 10})
    bench.ask_serial(rtu("1506 0190 0003"))
    assert (bench.run.until(4)["connected"], bench.run.until(7)["connected"]) == (True, False)
    assert read(bench, 400, 1) == (1,)
    assert not bench.run.until(10)["connected"]


def test_a_lost_board_drops_out_of_pylontechs_stack():
    settings = {"inverter.protocol": "pylontech_rs485", "smart_bms.1.carry_on_if_lost": True}
    bench = Bench("pylontech_rs485", fault("monitor_silent", module=1), pack="home-jk", set=settings)
    bench.wait(8)
    assert pylon(bench, "20024642E002FF")[2][:2] == b"\x11\x02"
