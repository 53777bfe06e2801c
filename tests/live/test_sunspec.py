import asyncio
import json
import re
import signal

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP, SunSpecModbusClientError

from tests.live.conftest import SMALL, spawn


def disconnect_once_loaded(port):
    device = SunSpecModbusClientDeviceTCP(ipaddr="127.0.0.1", ipport=port, timeout=20)
    for _ in range(1000):
        try:
            device.scan()
            break
        except SunSpecModbusClientError:  # the master has not been heard yet
            continue
    (battery,) = device.models[802]
    while battery.State.value != 3 or battery.A.cvalue > -1:
        battery.read()
    first_beat = battery.Hb.value
    battery.SetOp.value = 2
    battery.write()
    while battery.State.value != 1 or battery.Hb.value == first_beat:
        battery.read()


@pytest.mark.long
async def test_a_sunspec_client_disconnects_the_demos_pack():
    small = [f"--set={key}={value}" for key, value in SMALL.items()]
    demo = await spawn("demo", "--json", "--sunspec=127.0.0.1:0", "--sunspec-writes", *small)
    try:
        note = await asyncio.wait_for(demo.stderr.readline(), 60)
        port = re.fullmatch(rb"SunSpec: 127\.0\.0\.1:(\d+), unit 1, writes on\n", note)[1]
        await asyncio.to_thread(disconnect_once_loaded, int(port))  # the demo's end ends it too
    finally:
        demo.send_signal(signal.SIGINT)
        out, _ = await demo.communicate()
    summary = json.loads(out)
    assert summary["violations"] == []
    assert "command_disconnect" in [event["name"] for event in summary["events"]]
