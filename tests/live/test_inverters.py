"""Inverters on RS485 and on a wire of their own, with each process live."""

import asyncio
from contextlib import ExitStack, closing
from functools import partial

import pytest
from pymodbus.client import ModbusSerialClient
from pymodbus.exceptions import ModbusException

from bms.starting.virtual_bus import free_port
from sim.plant.terminals import Terminal
from tests.live.conftest import cli, running, status_when, under_load
from tests.live.test_run import on_port, start  # noqa: F401
from tests.support.serial_boards import answer_as, board_on

pytestmark = pytest.mark.long


@pytest.mark.parametrize("protocol", ["byd_modbus", "sma_hv"])
async def test_a_simulated_inverter_permits_closing_and_draws(folder, protocol):
    async with running(folder, overrides={"inverter.protocol": protocol}) as rig:
        assert (await status_when(rig, under_load))["faults"] == []


async def test_pymodbuss_own_client_reads_and_commands_a_real_board_through_bms_run(start, folder):  # noqa: F811
    with ExitStack() as stack:
        stack.enter_context(board_on(folder / "board", partial(answer_as, "jk")))
        ends = [stack.enter_context(closing(Terminal(folder / name))) for name in ("battery", "inverter")]

        async def be_the_cable():
            while True:
                for one, other in (ends, ends[::-1]):
                    other.write(one.read())
                await asyncio.sleep(0.005)

        stack.callback(asyncio.create_task(be_the_cable()).cancel)
        answers = ["--chemistry=lfp", "--charge-a=20", "--discharge-a=50", "--inverter=byd_modbus"]
        answers += [f"--inverter-channel={folder / 'battery'}", "-o", folder / "pack.toml"]
        assert (await cli("init", "--from", folder / "board", *answers))[0] == 0
        run = await start(folder / "pack.toml", *on_port(free_port()))
        await run.status_when(lambda status: status["soc"] is not None)
        client = stack.enter_context(ModbusSerialClient(str(folder / "inverter"), baudrate=9600, timeout=1))

        def state_when(wanted):
            for _ in range(200):
                try:
                    answer = client.read_holding_registers(300, count=24, device_id=21)
                except ModbusException:
                    continue
                if not answer.isError() and answer.registers[0] == wanted:
                    return answer.registers
            raise TimeoutError

        assert (await asyncio.to_thread(state_when, 1))[6:11] == [0, 0, 0, 0, 132]
        await asyncio.to_thread(client.write_registers, 400, [2], device_id=21)
        assert (await asyncio.to_thread(state_when, 3))[8] == 132
