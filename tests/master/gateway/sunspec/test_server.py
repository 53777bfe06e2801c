"""Writes, bad requests and the bounds on clients."""

import asyncio
import random
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from pymodbus.constants import ExcCodes
from structlog.testing import capture_logs

from master.gateway.source import Source
from master.gateway.sunspec.device import BURST
from master.gateway.sunspec.server import MAX_CLIENTS, announce
from master.runtime.control_client import SOCKET_NAME
from master.runtime.control_server import serve
from tests.support.runs import fault
from tests.support.statuses import as_released, broken_probe
from tests.support.sunspec_site import (
    ALM_RST,
    CTRL_HB,
    HB,
    SET_OP,
    Site,
    answer,
    frame,
    read_request,
    serving,
    site,
)

MARKER = [0x5375, 0x6E53]


async def is_closed(reader):
    with suppress(ConnectionError):
        return await reader.read() == b""
    return True


async def test_without_the_flag_every_write_is_refused():
    async with site() as served:
        assert await served.write(SET_OP, 2) == await served.write(CTRL_HB, 1) == ExcCodes.ILLEGAL_FUNCTION
        assert await served.ask(b"\x06" + SET_OP.to_bytes(2) + b"\x00\x02") == b"\x86\x01"
        assert (served.commands(), await served.read(CTRL_HB)) == ([], [0xFFFF])


async def test_a_client_disconnects_and_connects_the_pack():
    async with site(3, writes=True) as served:
        (battery,) = (await served.scan())[802]
        battery.SetOp.value, battery.SetInvState.value, battery.CtrlHb.value = 2, 1, 77
        await asyncio.to_thread(battery.write)
        await served.run_until(6)
        await asyncio.to_thread(battery.read)
        names = "State", "SetOp", "SetInvState", "CtrlHb", "LocRemCtl"
        assert ([battery.points[name].value for name in names], served.master.connected) == ([1, 2, 1, 77, 0], False)
        connect = b"\x06" + SET_OP.to_bytes(2) + b"\x00\x01"
        assert (await served.ask(connect), served.commands()) == (connect, ["command_connect"])


async def test_a_reset_that_the_master_refuses_is_an_exception_and_stores_nothing():
    async with site(2, writes=True, fault=[fault("emergency_stop", 1, until_s=3)]) as served:
        assert await served.write(CTRL_HB, 5, 1) == ExcCodes.DEVICE_FAILURE
        assert (served.commands(), await served.read(CTRL_HB, 2)) == (["command_reset_refused"], [0xFFFF, 0])
        served.pack.run_until(5)
        assert await served.write(CTRL_HB, 5, 1) is None
        assert (served.commands(), await served.read(CTRL_HB, 2)) == (["command_reset"], [5, 0])


async def test_a_write_is_checked_whole_before_any_of_it_is_done():
    async with site(writes=True) as served:
        for address, *values in [(SET_OP, 2, 1, 0), (SET_OP - 1, 0, 2), (HB, 0, 5, 1), (40068, 2), (0xFFFF, 1, 1)]:
            assert await served.write(address, *values) == ExcCodes.ILLEGAL_ADDRESS
        for address, *values in [(SET_OP, 2, 4), (SET_OP, 0, 1), (CTRL_HB, 5, 2), (ALM_RST,)]:
            assert await served.write(address, *values) == ExcCodes.ILLEGAL_VALUE
        for count_and_values in ("0002 02 0002", "0002 04 0002", "0001 04 0002 0001", "0001 02 0002 00", "00"):
            assert await served.ask(b"\x10" + SET_OP.to_bytes(2) + bytes.fromhex(count_and_values)) == b"\x90\x03"
        assert (served.commands(), await served.read(CTRL_HB), await served.read(SET_OP + 1)) == ([], *[[0xFFFF]] * 2)


async def test_a_flood_of_commands_is_cut_short_and_keeps_no_disconnect_out():
    async with site(writes=True) as served:
        codes = [await served.write(SET_OP, 1) for _ in range(4 * BURST)]
        assert (codes[:BURST], set(codes)) == ([None] * BURST, {None, ExcCodes.DEVICE_BUSY})
        assert await served.write(SET_OP, 2) is None
        assert served.commands() == ["command_connect"] * codes.count(None) + ["command_disconnect"]


async def test_a_command_that_gets_no_answer_is_an_exception():
    async with site(writes=True) as served:
        await served.master_socket.aclose()
        assert await served.write(SET_OP, 2) == ExcCodes.GATEWAY_NO_RESPONSE


async def test_what_is_not_served_is_refused():
    async with site(writes=True) as served:
        last = (await served.scan())[805][-1]
        end = last.model_addr + 2 + last.model_len
        assert await served.read(end, 2) == [0xFFFF, 0]
        assert {await served.read(*span) for span in [(end, 3), (39999, 2), (0, 1)]} == {ExcCodes.ILLEGAL_ADDRESS}
        assert {await served.read(40000, count) for count in (0, 126)} == {ExcCodes.ILLEGAL_VALUE}
        assert await served.ask(read_request(40000), unit=2) == b"\x83\x0a"
        for function in (1, 4, 8, 22, 23, 43, 0x83):
            assert await served.ask(bytes([function]) + read_request(SET_OP)[1:]) == bytes([function | 0x80, 1])


async def test_garbage_gets_an_exception_or_a_closed_connection_and_no_line_in_a_log(caplog):
    draw = random.Random(1)
    async with site(writes=True) as served:
        with capture_logs() as lines:
            for garbage in (b"GET / HTTP/1.1\r\n\r\n", bytes(64), b"\0\0\0\0\xff\xff\x01", draw.randbytes(4096)):
                reader, writer = await served.connect()
                writer.write(garbage)
                assert await is_closed(reader)
                writer.close()
            reader, writer = await served.connect()
            pdus = [bytes([draw.choice([3, 6, 16])]) + draw.randbytes(draw.randrange(12)) for _ in range(150)]
            writer.write(b"".join(map(frame, pdus)))
            assert [(await answer(reader))[0] for _ in pdus] == [pdu[0] | 0x80 for pdu in pdus]
            writer.close()
        assert (lines, caplog.records, served.commands(), await served.read(40000, 2)) == ([], [], [], MARKER)


async def test_a_client_too_many_is_closed_and_the_others_are_still_served():
    async with site() as served:
        *seated, (refused, _) = clients = [await served.connect() for _ in range(MAX_CLIENTS + 1)]
        assert await is_closed(refused)
        for reader, writer in seated:
            writer.write(frame(read_request(40000)))
            assert await answer(reader) == b"\x03\x02Su"
        for _, writer in clients:
            writer.close()


async def test_a_client_that_trickles_or_never_reads_is_dropped_and_holds_up_nobody():
    async with site(server={"idle_s": 0.3}) as served:
        trickler, trickled = await served.connect()
        trickled.write(frame(bytes(250))[:7])
        with socket.socket() as deaf:
            deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
            deaf.connect(("127.0.0.1", served.port))
            deaf.setblocking(False)
            requests = frame(read_request(40000, 125)) * 1_000_000
            flood = asyncio.create_task(asyncio.get_running_loop().sock_sendall(deaf, requests))
            while not flood.done():
                trickled.write(b"\0")
                assert await served.read(40000, 2) == MARKER
                await asyncio.sleep(0.05)
        assert isinstance(flood.exception(), ConnectionError)
        assert await is_closed(trickler)
        trickled.close()


async def test_no_master_then_an_older_one_then_a_status_that_makes_no_sense(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # its whole path is too long for a Unix socket
    status, source = as_released(broken_probe()), Source(Path())

    def older_master(request):
        return status if request["ask"] == "status" else {"error": "not a known request"}

    async with serving(source) as port:
        served = Site(None, source, port, None)
        assert await served.read(40000, 2) == ExcCodes.GATEWAY_NO_RESPONSE
        async with serve(Path(SOCKET_NAME), older_master):
            while not source.status:
                await source.next_poll()
            (battery,) = (await served.scan())[802]
            assert (battery.AHRtg.value, battery.Evt1.value) == (None, 1 << 25)
            assert battery.CellVMax.cvalue > 3
            status = status | {"limits": None}
            while source.status["limits"]:
                await source.next_poll()
            with capture_logs() as lines:
                assert {await served.read(40000) for _ in range(3)} == {ExcCodes.DEVICE_FAILURE}
    assert [line["event"] for line in lines] == ["sunspec_failed"]


@pytest.mark.parametrize(
    ("host", "writes", "warns"),
    [("0.0.0.0", True, True), ("::", True, True), ("0.0.0.0", False, False), ("127.0.0.1", True, False)],
)
def test_writes_beyond_loopback_are_warned_of(host, writes, warns):
    with capture_logs() as lines:
        announce(host, 502, writes)
    assert any(line["log_level"] == "warning" for line in lines) == warns


@pytest.mark.parametrize(
    ("flag", "exit_status", "message"),
    [
        ("--sunspec={}", 1, "cannot listen on {}: Address already in use. Give another --sunspec."),
        ("--sunspec-writes", 2, "--sunspec-writes: needs --sunspec HOST:PORT"),
    ],
)
def test_a_gateway_that_cannot_serve_says_why(tmp_path, flag, exit_status, message):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        words = [sys.executable, "-m", "bms", "gateway", "--run-dir=.", "--state-dir=.", flag.format(address)]
        result = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert (result.returncode, result.stderr.strip()) == (exit_status, message.format(address))


def test_the_gateway_loads_no_modbus_without_the_flag():
    code = "import sys, bms.commands.gateway; print([name for name in sys.modules if 'modbus' in name])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
