"""The gateway's API and its page. The tests share one pack and one browser, in the order written."""

import asyncio
import contextlib
import json
import os
import shutil
import signal
import socket
import stat
import tempfile
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import aiohttp
import pytest
import pytest_asyncio

from bms.runtime.rig import Rig
from master.gateway.web.api import MAX_STREAMS
from master.gateway.web.connections import MAX_CONNECTIONS
from master.runtime.control_server import serve
from master.runtime.health_file import NAME as HEALTH_FILE
from master.snapshot import health_in_full, snapshot
from tests.live.browser import CHROMIUM, browser
from tests.live.conftest import LOADED, ONE_SPARE, count, eventually, spawn, status_when, under_load
from tests.master.health.test_live import STORED, restarted
from tests.support.runs import hot, start
from tests.support.statuses import as_released, bare, boards, broken_probe, uneven

pytestmark = pytest.mark.asyncio(loop_scope="module")
shared = pytest_asyncio.fixture(scope="module", loop_scope="module")
NAME = "<img src=x>&amp;"


@shared
async def scratch():
    with tempfile.TemporaryDirectory(prefix="bms-test-", ignore_cleanup_errors=True) as name:
        yield Path(name)


@shared
async def chromium(scratch):
    async with browser(scratch / "profile") if CHROMIUM else contextlib.nullcontext() as page:
        yield page


@shared
async def rig(scratch, chromium):
    """After the browser, whose cold start could starve a master that was already on watch."""
    (scratch / "scenario.toml").write_text(LOADED)
    async with Rig(scratch / "scenario.toml", scratch, ONE_SPARE | {"name": NAME}, None, ("127.0.0.1", 0)) as rig:
        await rig.start(asyncio.Event())
        await status_when(rig, under_load)
        yield rig
    assert rig.summary["violations"] == []


@shared
async def page(chromium):
    if not chromium:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("needs chromium: run .ci/browser-setup")
    yield chromium
    assert chromium.problems == []


@shared
async def plain(scratch):
    """A gateway as a user starts it, with no master yet."""
    (folder := scratch / "plain").mkdir()
    flags = (f"--run-dir={folder}", f"--state-dir={folder}", "--listen=127.0.0.1:0", "--allow-host=Pack.example")
    environment = {key: value for key, value in os.environ.items() if key != "BMS_TOKEN"}
    process = await spawn("gateway", *flags, "--log=json", "--stop-on-eof", stdin=-1, env=environment)
    log = b""
    while b'"serving"' not in (line := await asyncio.wait_for(process.stderr.readline(), 60)):
        assert line, log
        log += line
    token = (folder / "gateway" / "token").read_text().strip()
    yield SimpleNamespace(url=json.loads(line)["url"], token=token, folder=folder)
    process.stdin.close()
    log += line + await asyncio.wait_for(process.stderr.read(), 60)
    assert await process.wait() == 0
    assert token.encode() not in log
    assert b"Traceback" not in log


async def request(gateway, path, body=None, **headers):
    """With a body it is a POST that shows the token."""
    if body is not None:
        headers = {"Authorization": f"Bearer {gateway.token}", "Content-Type": "application/json"} | headers
        body = body if isinstance(body, str) else json.dumps(body)
    async with aiohttp.request("POST" if body else "GET", gateway.url + path, data=body, headers=headers) as reply:
        return reply.status, await (reply.json() if reply.content_type == "application/json" else reply.text())


async def until_status(gateway, path, wanted):
    async with asyncio.timeout(30):
        while (reply := await request(gateway, path))[0] != wanted:
            await asyncio.sleep(0.05)
    return reply[1]


async def visit(page, url):
    await page.value("window.left = true")
    await page.call("Page.navigate", url="about:blank")
    await page.until("!window.left")
    await page.call("Page.navigate", url=url)


def answering(answers):
    return lambda asked: answers.get(asked["ask"], {"error": "not a known request"})


def story(rig):
    return "\n".join(f"{event['time_s']} {event['name']} {event['module']} {event['value']}" for event in rig.events)


@contextlib.contextmanager
def stalled(process):
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


async def test_the_api_gives_status_events_history_and_metrics(rig):
    status = await until_status(rig, "api/v1/status", 200)
    assert (status["pack"], len(status["modules"])) == (NAME, 3)
    async with aiohttp.request("GET", rig.url + "api/v1/stream") as stream:
        assert "default-src 'none'" in stream.headers["Content-Security-Policy"]
        messages = [await stream.content.readuntil(b"\n\n") for _ in range(3)]
    times_s = [json.loads(message.partition(b"data: ")[2])["time_s"] for message in messages]
    assert times_s == sorted(set(times_s))

    events = (await request(rig, "api/v1/events"))[1]["events"]
    assert "connected" in [event["name"] for event in events]
    assert (await request(rig, f"api/v1/events?after={events[0]['id']}&limit=1"))[1]["events"] == events[-1:]
    span = f"from_s={status['unix_s'] - 60}"
    assert min(filter(None, (await request(rig, f"api/v1/history?{span}"))[1]["min"]["current_a"])) < -39
    assert "cell_12_v" in (await request(rig, f"api/v1/history.csv?{span}&module=3"))[1].splitlines()[0]
    assert "# TYPE" in (await request(rig, "metrics"))[1]
    for query in ("from_s=nan", "from_s=9&to_s=8", "module=4", "module=x"):
        for path in ("history", "history.csv"):
            assert (await request(rig, f"api/v1/{path}?{query}"))[0] == 400, (path, query)


async def test_a_command_that_fails_a_guard_never_reaches_the_master(rig):
    order = {"action": "disconnect"}
    for body, headers, wanted in (
        (order, {"Authorization": ""}, 401),
        (order, {"Authorization": f"Bearer {rig.token[:-1]}"}, 401),
        (order, {"Authorization": "Bearer é"}, 401),
        (order, {"Origin": "http://other.example"}, 403),
        (order, {"Origin": "http://127.0.0.1:1"}, 403),
        (order, {"Origin": "null"}, 403),
        (order, {"Sec-Fetch-Site": "cross-site"}, 403),
        (order, {"Host": "other.example", "Origin": "http://other.example"}, 403),
        (order, {"Content-Type": "text/plain"}, 415),
        (json.dumps(order) + " " * 600, {}, 413),
        ("[" * 500, {}, 400),
        (["disconnect"], {}, 400),
        (order | {"force": True}, {}, 400),
        ({"action": "bypass", "module": True}, {}, 400),
        ({"action": "set_aside", "module": 1}, {}, 400),
        ({"action": "put_back", "module": 1, "probe": 1}, {}, 400),
    ):
        assert (await request(rig, "api/v1/commands", body, **headers))[0] == wanted, (body, headers)
    assert (await request(rig, "api/v1/demo/faults", {"kind": "emergency_stop"}, Authorization=""))[0] == 401

    for path, body, cause in (
        ("demo/faults", {"kind": "node_silent", "module": 4}, "has only 3"),
        ("demo/faults", {"kind": "cell_voltage", "module": 1}, "value is missing"),
        ("commands", {"action": "bypass", "module": 4}, "from 1 to 3"),
    ):
        code, answer = await request(rig, f"api/v1/{path}", body)
        assert (code, answer["accepted"]) == (409, False)
        assert cause in answer["message"]
    await eventually(lambda: count(rig, "command_bypass_refused"))
    assert [event["name"] for event in rig.events if event["name"].startswith("command")] == ["command_bypass_refused"]


async def test_a_fault_from_a_button_shows_in_plain_words_and_the_module_is_drawn_bypassed(rig, page):
    await visit(page, rig.dashboard)
    await page.click("#demo button", "Break a sense wire")
    assert await page.value("location.hash") == ""
    await page.shows("#faults", "Voltage sense wire broken")
    await page.shows("#faults", "the pack carries on")
    await page.shows("#faults", "Detected: The open-wire test fails")
    assert await page.texts("#faults h3") == ["Voltage sense wire broken"]
    assert "charger" not in (await page.texts("#faults"))[0]
    assert "Cell voltage too high" not in await page.value("document.querySelector('#faults').innerText")
    await page.click("#faults summary", "It led to 3 other faults")
    await page.until("document.querySelector('#faults').innerText.includes('Cell voltage too high')")
    await page.shows(".section.bypassed [data-module='2']", "bypassed")
    switches = "[...document.querySelectorAll('.section .contact')].map(node => node.classList.contains('made'))"
    assert await page.value(switches) == [False, True, True, False, False, True]  # bypass, then series
    assert await page.texts("[data-contactor]") == ["negative closed", "positive closed", "precharge open"]
    await page.until("document.querySelector('#plots .trace').getBBox().width > 0")
    await page.click("#demo button", "Repair")
    await page.until("!document.querySelector('.line:nth-child(2) .unknown')")


async def test_the_page_guides_a_hot_swap_once_it_is_given_the_token(rig, page):
    await page.value("sessionStorage.clear()")
    await visit(page, rig.url)
    await page.shows("#state", "Connected")
    assert (await page.texts("h1"), await page.texts("h1 img")) == ([NAME], [])
    await page.click("[data-module='2']")
    await page.shows("#module .fault h3", "Voltage sense wire broken")
    await page.click("#module button", "Hot swap")
    await page.click("#question button", "Swap")
    await page.shows("#question", "token")
    assert not count(rig, "command_swap")
    await page.value(f"document.querySelector('#question input').value = '{rig.token}'")
    await page.click("#question button", "Unlock")
    await page.shows("#swap-2", "confirmed bypassed")
    await page.click("#swap-2 button", "Replace")

    # The button's module is out for only a moment, which a slow page could miss.
    assert (await request(rig, "api/v1/demo/faults", {"kind": "node_silent", "module": 2}))[0] == 200
    await page.shows("#swap-2", "Fit the new module")
    await page.until("[...document.querySelectorAll('.line:nth-child(2) .cell')].every(c => c.textContent == '\u2013')")
    await page.click("#demo button", "Repair")
    await page.shows("#swap-2", "Checking serial")
    await page.shows("#events", "Module replaced")
    assert not count(rig, "disconnected"), story(rig)


async def test_a_stalled_and_then_killed_gateway_looks_stale_and_changes_nothing_on_the_pack(rig, page):
    await visit(page, rig.dashboard)
    await page.shows("#state", "Connected")
    gateway, before = rig.processes["gateway"], len(rig.events)
    with stalled(gateway):
        await page.shows("#stale", "The gateway cannot be reached")
        assert await page.texts("#state") == ["Unknown"]
        assert await page.texts(".bar button:disabled") == ["Disconnect"]
    gateway.kill()
    await gateway.wait()
    killed_s = (await rig.ask({"ask": "status"}))["time_s"]
    assert under_load(await status_when(rig, lambda status: status["time_s"] > killed_s + 1))
    assert [event for event in list(rig.events)[before:] if event["severity"] != "info"] == []
    assert not count(rig, "disconnected"), story(rig)


async def test_the_page_draws_every_preset_on_a_phone_and_says_when_the_master_is_gone(plain, page):
    assert (await request(plain, "api/v1/status"))[0] == 503
    await page.resize(360, 700)
    await visit(page, plain.url)
    await page.shows("#stale", "The master does not answer")
    status = {}
    for pack, cells, switches, contactors in (
        ("home-16", 16, 0, 3),
        ("parallel-30", 30, 0, 18),
        ("stationary-128", 128, 8, 3),
        ("rack-384", 384, 64, 12),
    ):
        simulation = start(hot(1, 0), pack=pack)
        simulation.run_until(0.1)  # some nodes have not spoken yet
        status = as_released(snapshot(simulation.master)) | {"last_event_id": 0}
        async with serve(plain.folder / "master.sock", answering({"status": status})):
            await page.shows("h1", pack)
        assert [len(await page.texts(kind)) for kind in (".cell", ".section .contact", ".end .contact")] == [
            cells,
            switches,
            contactors,
        ]
        assert await page.value("document.documentElement.scrollWidth") <= 360
        assert await page.value("/NaN|null|undefined/.test(document.body.innerText)") is False
    unknown = sum(value is None for module in status["modules"] for value in module["cells_v"])
    assert (await page.texts(".cell")).count("\u2013") == unknown > 0
    assert (await page.texts("#stale"), await page.texts("#demo")) == ([""], [])
    await page.shows("#stale", "The master does not answer")
    await page.call("Page.navigate", url="about:blank")


async def test_the_page_and_the_api_show_a_failing_cell(plain, page, tmp_path):
    shutil.copy(STORED, tmp_path / HEALTH_FILE)
    master = restarted(tmp_path)[0].until(5).master
    answers = {"status": snapshot(master) | {"last_event_id": 0}, "health": health_in_full(master)}

    async with serve(plain.folder / "master.sock", answering(answers)):
        await visit(page, plain.url)
        await page.shows("#health h3", "Module 2 cell 3 is losing charge by itself.")
        await page.shows("#charge small.error", "Module 2 cell 3")
        titles = "[...document.querySelectorAll('.deviations i.found')].map(bar => bar.parentNode.title)"
        assert [title[:21] for title in await page.value(titles)] == ["Module 2, cell 3: 0.8"]
        await page.click("#health .tabs button", "Capacity")
        await page.until("!document.querySelector('.deviations i.found')")
        assert len(await page.texts(".deviations i")) == 12
        assert await page.value("document.documentElement.scrollWidth <= innerWidth")
        assert (await request(plain, "api/v1/health"))[1]["findings"][0]["cell"] == 9
        assert 'bms_health_finding{cell="3",kind="self_discharge",module="2"} 1' in (await request(plain, "metrics"))[1]
    await page.call("Page.navigate", url="about:blank")


async def test_the_page_shows_only_what_an_unusual_pack_measures_and_sets_a_probe_aside(plain, page):
    statuses = [broken_probe(), uneven(), bare(), boards()]
    orders, shown = [], statuses[:1]

    def answer(asked):
        if asked["ask"] != "command":
            return answering({"status": shown[-1]})(asked)
        orders.append((asked["action"], asked["module"], asked["probe"]))
        return {"accepted": True, "message": "done"}

    async with serve(plain.folder / "master.sock", answer):
        await visit(page, f"{plain.url}#token={plain.token}")
        await page.shows("#faults small", "module 1, probe 2")
        await page.click("#cells button", "Temperature")
        await page.click("[data-module='1']")
        await page.click("#module button", "Set aside")
        await page.click("#question button", "Set aside")
        shown.append(statuses[1])
        await page.shows("[data-module='1']", "probe 2 aside")
        assert len(await page.texts(".cell")) == 2 + 5 + 32 + 1
        await page.click("[data-module='1']")
        await page.click("#module button", "Put back")
        await eventually(lambda: len(orders) == 2)
        assert orders == [("set_aside", 1, 2), ("put_back", 1, None)]
        assert await page.value("document.documentElement.scrollWidth") <= 360

        shown.append(statuses[2])
        await page.shows("#state", "Connected (assumed)")
        assert await page.texts("[data-contactor]") == ["positive assumed closed", "precharge assumed open"]

        shown.append(statuses[3])
        await page.shows("#state", "1 of 3 boards not heard")
        assert await page.texts("[data-mosfet] b") == ["on", "on", "off", "on", "unknown", "unknown"]
        assert await page.texts("[data-contactor], .alarms") == ["The board reports: overvoltage"]
        await page.click(".bar button", "Set limits to 0 A")
        await page.shows("#question", "The terminals stay live")
        assert await page.value("/NaN|null|undefined/.test(document.body.innerText)") is False
    await page.call("Page.navigate", url="about:blank")


async def test_by_default_the_token_is_private_and_no_fault_can_be_injected(plain):
    assert stat.S_IMODE((plain.folder / "gateway" / "token").stat().st_mode) == 0o600
    assert (await request(plain, "api/v1/demo/faults", {"kind": "emergency_stop"}))[0] == 404
    assert (await request(plain, "api/v1/commands", {"action": "reset"}))[0] == 503
    for host, wanted in (("localhost:1", 200), ("pack.example", 200), ("pack.example.net", 403), ("[", 403)):
        assert (await request(plain, "api/v1", Host=host))[0] == wanted, host
    # A malformed request, whose text must stay out of the log.
    assert (await request(plain, "api/v1", Authorization=f"Bearer {plain.token * 400}"))[0] == 400


async def test_streams_connections_and_rates_are_bounded(plain):
    async with aiohttp.ClientSession(plain.url, connector=aiohttp.TCPConnector(limit=0)) as session:
        streams = [await session.get("/api/v1/stream") for _ in range(MAX_STREAMS + 1)]
        assert streams[-1].status == 503
        assert sum(stream.status == 200 for stream in streams) >= MAX_STREAMS - 1  # the browser may still have one
        assert (await request(plain, "api/v1"))[0] == 200

    with contextlib.ExitStack() as stack:
        address = ("127.0.0.1", urlsplit(plain.url).port)
        idle = [stack.enter_context(socket.create_connection(address, 30)) for _ in range(MAX_CONNECTIONS)]
        refusals = []
        for _ in range(10):  # one of the browser's may end just now, and make room
            stack.enter_context(socket.create_connection(address, 30))
            refusals += await asyncio.gather(request(plain, "api/v1"), return_exceptions=True)
        assert any(isinstance(refusal, aiohttp.ClientConnectionError) for refusal in refusals)
        idle[0].sendall(b"GET /api/v1 HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert b" 200 " in idle[0].recv(100)

    async with aiohttp.ClientSession(plain.url) as session, asyncio.timeout(60):

        async def code(method, path, **keys):
            with contextlib.suppress(aiohttp.ClientConnectionError):  # until the idle ones are seen to have gone
                async with session.request(method, path, **keys) as reply:
                    await reply.read()
                    return reply.status

        authorised = {"Authorization": f"Bearer {plain.token}"}
        while await code("POST", "/api/v1/commands", json={}, headers=authorised) != 429:
            pass
        assert await code("GET", "/api/v1") == 200
        while await code("GET", "/api/v1") != 429:
            pass
