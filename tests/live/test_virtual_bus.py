import asyncio
import contextlib
import signal
import sys
import time

import can
import pytest

from battery.config.channel import Channel
from bus.frame import Frame
from bus.link import CanLink
from bus.server import serve
from tests.live.conftest import eventually


def link_to(port, channel="pack", ids=None, max_age_s=60):
    return contextlib.closing(CanLink(Channel(channel=channel, options={"port": port}), ids, max_age_s))


async def passes(sender, receiver, frame):
    """Repeats the frame, as our processes do, until it arrives."""
    return await eventually(lambda: sender.send([frame]) or frame in receiver.receive())


async def test_python_cans_own_client_exchanges_frames_with_ours():
    async with serve(0) as port:
        theirs = await asyncio.to_thread(can.Bus, "pack", "socketcand", host="127.0.0.1", port=port)
        with theirs, link_to(port) as ours:
            for frame in (Frame(0x0A0, b"\x01\x00\xf1"), Frame(0x4200, b"", extended=True), Frame(0x7FF, b"\xff" * 8)):

                def heard(frame=frame):
                    ours.send([frame])
                    message = theirs.recv(0)
                    return (
                        message and Frame(message.arbitration_id, bytes(message.data), message.is_extended_id) == frame
                    )

                await eventually(heard)
                theirs.send(can.Message(arbitration_id=frame.id, data=frame.data, is_extended_id=frame.extended))
                assert await eventually(ours.receive) == [frame]


async def test_python_cans_logger_records_the_bus(tmp_path):
    async with serve(0) as port:
        words = ["-m", "can.logger", "-i", "socketcand", "-c", "pack", "--bus-kwargs", "host=127.0.0.1", f"port={port}"]
        logger = await asyncio.create_subprocess_exec(sys.executable, *words, "-f", tmp_path / "can.log")
        with link_to(port) as ours:
            log = tmp_path / "can.log"
            await eventually(
                lambda: ours.send([Frame(0x123, b"\xab\x01")] * 20) or (log.exists() and log.stat().st_size)
            )
        logger.send_signal(signal.SIGINT)
        await asyncio.wait_for(logger.wait(), 30)
    assert " 123#AB01" in log.read_text()


async def test_channels_and_filters_keep_frames_apart():
    async with serve(0) as port:
        with link_to(port) as sender, link_to(port, ids=[1]) as picky, link_to(port, "inverter") as other:
            await passes(sender, picky, Frame(1, b""))
            sender.send([Frame(2, b""), Frame(1, b"end")])
            assert Frame(2, b"") not in await eventually(lambda: [f for f in picky.receive() if f != Frame(1, b"")])
            assert other.receive() == sender.receive() == []


async def test_links_wait_for_a_bus_and_find_it_again_after_it_restarts():
    async with serve(0) as port:
        pass
    with link_to(port) as sender, link_to(port) as receiver:
        for round_ in (b"1", b"2"):
            async with serve(port):
                assert await passes(sender, receiver, Frame(5, round_))


async def test_frames_that_waited_through_a_stall_are_dropped():
    async with serve(0) as port:
        with link_to(port) as sender, link_to(port, max_age_s=0.3) as receiver:
            await passes(sender, receiver, Frame(5, b"fresh"))
            sender.send([Frame(5, b"stale")])
            await asyncio.sleep(0.5)
            assert receiver.receive() == []


@pytest.mark.parametrize(
    "message",
    [b"< send 800 0 >", b"< send 1 9 0 0 0 0 0 0 0 0 0 >", b"< send 1 1 100 >", b"< send >", b"< x >", b"<" * 5000],
)
async def test_a_malformed_message_gets_an_error(message):
    async with serve(0) as port:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(b"< open pack >< rawmode >" + message)
        assert await asyncio.wait_for(reader.readuntil(b"< error "), 5)
        writer.close()


def test_any_python_can_interface_can_be_configured():
    with (
        can.Bus("c", "virtual") as peer,
        contextlib.closing(CanLink(Channel(interface="virtual", channel="c"), None, 60)) as link,
    ):
        deadline_s = time.monotonic() + 10
        while not (message := peer.recv(0.01)) and time.monotonic() < deadline_s:
            link.send([Frame(7, b"hi")])
        assert (message.arbitration_id, message.data) == (7, b"hi")
        peer.send(can.Message(is_error_frame=True))
        peer.send(can.Message(arbitration_id=8, data=b"ho", is_extended_id=False))
        assert link.receive() == [Frame(8, b"ho")]
