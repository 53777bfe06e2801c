"""Each process killed or frozen under load: the pack ends safe, and serves again when the process returns."""

import json
import signal

import pytest

from master.gateway.source import Source
from sim.plant.injection import SOCKET_NAME
from tests.live.conftest import SMALL, count, eventually, read, running, status_when, under_load


@pytest.mark.parametrize("name", ["master", "module 2", "bus"])
async def test_the_string_opens_when_a_process_stops_or_dies_and_closes_again_when_it_returns(folder, name):
    async with running(folder, overrides=SMALL) as rig:
        await status_when(rig, under_load)
        for precharges, number in enumerate((signal.SIGSTOP, signal.SIGKILL), 2):
            rig.processes[name].send_signal(number)
            await eventually(lambda: not rig.harness.contacts.any())
            if number == signal.SIGSTOP:
                rig.processes[name].send_signal(signal.SIGCONT)
            else:
                await rig.processes[name].wait()
                await rig.spawn(name)
            # Until the master has seen the contacts open, its status is still the one from before.
            await eventually(lambda least=precharges: count(rig, "precharge_started") >= least)
            await status_when(rig, under_load)
    assert count(rig, "precharge_started") == 3
    assert rig.summary["violations"] == rig.summary["switchings"] == []


async def test_a_latched_fault_and_the_event_log_survive_a_killed_master(folder):
    overload = 'pack = "traction-96"\nduration_s = 99\n[[load]]\nat_s = 4\ncurrent_a = -200\nobey_limits = false\n'
    async with running(folder, overload, SMALL) as rig:
        await eventually(lambda: "overcurrent" in read(folder / "state.json"))
        await eventually(lambda: "overcurrent" in read(folder / "events.jsonl"))
        rig.processes["master"].kill()
        await rig.processes["master"].wait()
        await rig.spawn("master")
        await eventually(lambda: count(rig, "nodes_discovered") >= 2)
        status = await status_when(rig, lambda status: status["soc"] is not None)
        events = (await rig.ask({"ask": "events", "after": 0}))["events"]
    assert [(fault["name"], fault["latched"]) for fault in status["faults"]] == [("discharge_overcurrent", True)]
    assert not status["connected"]
    assert [event["name"] for event in events].count("nodes_discovered") == 2


async def test_a_second_node_with_the_same_id_is_detected(folder):
    async with running(folder, overrides=SMALL) as rig:
        rig.processes["first"] = rig.processes["module 1"]
        await rig.spawn("module 1")
        status = await status_when(
            rig, lambda status: any(fault["name"] == "node_duplicate" for fault in status["faults"])
        )
    assert {fault["module"] for fault in status["faults"] if fault["name"] == "node_duplicate"} == {1}


async def restart_master(rig, stop):
    discovered = count(rig, "nodes_discovered")
    stop(rig.processes["master"])
    await rig.processes["master"].wait()
    await rig.spawn("master")
    await eventually(lambda: count(rig, "nodes_discovered") > discovered)
    return await status_when(rig, lambda status: status["soc"] is not None)


async def test_an_operators_disconnect_survives_a_kill_right_after_its_answer_but_an_orderly_stop_is_none(folder):
    async with running(folder, overrides=SMALL) as rig:
        await restart_master(rig, lambda process: process.terminate())
        await status_when(rig, under_load)
        assert await rig.ask({"ask": "command", "action": "disconnect"}) == {
            "accepted": True,
            "message": "disconnecting",
        }
        status = await restart_master(rig, lambda process: process.kill())
        assert (status["connect_wanted"], status["held_open"], count(rig, "disconnect_remembered")) == (False, True, 1)
        await rig.ask({"ask": "command", "action": "connect"})
        await restart_master(rig, lambda process: process.kill())
        await status_when(rig, under_load)


async def test_a_cool_down_and_its_strike_survive_a_kill(folder):
    async with running(folder, overrides=SMALL | {"precharge.timeout_s": 1.5, "precharge.cooldown_s": 600}) as rig:
        await rig.ask({"ask": "command", "action": "disconnect"})
        await status_when(rig, lambda status: status["strings"][0]["state"] == "open")
        await Source(folder).ask({"ask": "inject", "fault": {"kind": "load_short"}}, socket_name=SOCKET_NAME)
        await rig.ask({"ask": "command", "action": "connect"})
        await eventually(lambda: "precharge_timeout" in read(folder / "state.json"))
        status = await restart_master(rig, lambda process: process.kill())
    assert [fault["name"] for fault in status["faults"]] == ["precharge_timeout"]
    assert [len(fault["ages_s"]) for fault in json.loads(read(folder / "state.json"))["struck"]] == [1]
    assert count(rig, "precharge_started") == 2
