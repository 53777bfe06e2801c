"""A simulated pack behind a real control socket and a real Modbus port, with pysunspec2 as the client."""

import asyncio
import struct
import tempfile
from contextlib import AsyncExitStack, asynccontextmanager, closing
from pathlib import Path

from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from master.gateway.source import Source
from master.gateway.sunspec.server import Server, listen
from tests.support.served_pack import ServedPack

SMALL = {"layout.sections": 2, "reconfiguration.min_sections": 2}
HB, CTRL_HB, ALM_RST, SET_OP = (40070 + offset for offset in (18, 19, 20, 50))


class Site:
    def __init__(self, pack, source, port, master_socket):
        self.pack, self.source, self.port, self.master_socket = pack, source, port, master_socket

    @property
    def master(self):
        return self.pack.simulation.master

    async def run_until(self, time_s):
        self.pack.run_until(time_s)
        while not self.source.status or self.source.status["time_s"] != round(self.master.now_s, 3):
            await self.source.next_poll()

    async def scan(self):
        device = SunSpecModbusClientDeviceTCP(ipaddr="127.0.0.1", ipport=self.port, timeout=20)
        await asyncio.to_thread(device.scan)
        return device.models

    async def connect(self):
        return await asyncio.open_connection("127.0.0.1", self.port)

    async def ask(self, pdu, unit=1):
        reader, writer = await self.connect()
        with closing(writer):
            writer.write(frame(pdu, unit))
            return await answer(reader)

    async def read(self, address, count=1):
        """The registers, or the exception's code."""
        pdu = await self.ask(read_request(address, count))
        return pdu[1] if pdu[0] == 0x83 else list(struct.unpack(f">{count}H", pdu[2:]))

    async def write(self, address, *values):
        """None, or the exception's code."""
        request = struct.pack(f">BHHB{len(values)}H", 16, address, len(values), 2 * len(values), *values)
        pdu = await self.ask(request)
        assert pdu[0] == 0x90 or pdu == request[:5]
        return pdu[1] if pdu[0] == 0x90 else None

    def commands(self):
        """Those that have reached the master since the last step."""
        return [event.name for event in self.master.events if event.name.startswith("command_")]


def read_request(address, count=1):
    return struct.pack(">BHH", 3, address, count)


def frame(pdu, unit=1):
    return struct.pack(">HHHB", 7, 0, len(pdu) + 1, unit) + pdu


async def answer(reader):
    transaction, protocol, length, _ = struct.unpack(">HHHB", await reader.readexactly(7))
    assert (transaction, protocol) == (7, 0)
    return await reader.readexactly(length - 1)


@asynccontextmanager
async def serving(source, writes=False, **keys):
    """Yields the port."""
    listener = listen("127.0.0.1", 0)
    tasks = [asyncio.create_task(part.run()) for part in (source, Server(listener, source, writes, **keys))]
    try:
        async with asyncio.timeout(120):
            yield listener.getsockname()[1]
        assert not any(task.done() for task in tasks)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


@asynccontextmanager
async def site(time_s=0, writes=False, server=None, **scenario):
    with tempfile.TemporaryDirectory(prefix="bms-test-") as name:
        scenario = {"pack": "traction-96", "duration_s": 60, "set": SMALL} | scenario
        pack, source = ServedPack(Path(name), scenario, asyncio.Event()), Source(Path(name))
        pack.run_until(time_s)
        async with AsyncExitStack() as master_socket, serving(source, writes, **server or {}) as port:
            await master_socket.enter_async_context(pack.serving())
            served = Site(pack, source, port, master_socket)
            await served.run_until(time_s)
            yield served
