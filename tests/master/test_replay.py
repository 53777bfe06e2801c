import gzip
import io
import re
import struct
import zlib
from functools import cache, partial
from pathlib import Path

import can
import pytest

from battery.config.loading import preset_text
from battery.config.timing import Timing
from battery.errors import InputError
from bms.commands.common.overrides import override_flags
from bus.frame import Frame
from bus.recordings.reader import MAX_BYTES, Recording
from bus.recordings.record import Other
from master.replay.steps import Steps
from master.replay.survey import Survey
from sim.recording import write_candump
from tests.support.runs import command, fault, hot, start

SMALL = {
    "layout.sections": 3,
    "layout.cells_per_module": 3,
    "reconfiguration.min_sections": 2,
    "precharge.max_gap_v": 1,
}
STORIES = {
    "faults": ([hot(2, 2.5), fault("node_silent", 5, module=1)], []),
    "operator": ([], [command("disconnect", 0), command("connect", 4), command("bypass", 5.5, 3)]),
    "precharge": ([fault("precharge_open")], []),
}
DAY_S = 86_400


@cache
def recorded(story):
    """The simulated master's alerts and errors, and the log's lines."""
    log, (faults, commands) = io.StringIO(), STORIES[story]
    run = start(*faults, command=commands, set=SMALL, current_a=-30, tap=partial(write_candump, log))
    events = run.until(9 if commands else 6).events
    return trouble(event.as_dict() for event in events if event.source == "master"), log.getvalue().splitlines()


def trouble(events):
    return [(e["name"], e["module"], e["time_s"]) for e in events if e.get("severity") in ("alert", "error")]


def within(events, margin_s, shift_s=0):
    return [(name, module, pytest.approx(time_s + shift_s, abs=margin_s)) for name, module, time_s in events]


def time_of(line):
    return float(line[1 : line.index(")")])


def retimed(lines, change):
    return [f"({change(time_of(line)):.6f}{line[line.index(')') :]}" for line in lines]


def of_kind(result, kind):
    return [decision for decision in result["decisions"] if decision["kind"] == kind]


@pytest.fixture
def replay(bms):
    def run(log, *flags):
        if isinstance(log, list):
            Path("can.log").write_text("\n".join(log) + "\n")
        return bms("replay", "can.log" if isinstance(log, list) else log, *override_flags(SMALL), *flags)

    return run


@pytest.mark.parametrize("form", ["log", "asc", "blf", "trc", "log.gz"])
def test_a_replay_reaches_the_simulations_faults_at_its_times(replay, form):
    expected, lines = recorded("faults")
    Path("sim.log").write_text("\n".join(lines))
    with can.Logger(f"converted.{form}") as writer:
        for message in can.LogReader("sim.log"):
            message.channel = int(message.channel == "inverter")
            writer(message)
    result = replay(f"converted.{form}", "--json").json
    assert {"cell_overtemperature", "node_silent"} <= {name for name, *_ in expected}
    # A converter may count time from the first frame, which moves frames across the steps' borders.
    shift_s = next(iter(Recording(Path(f"converted.{form}")))).time_s - time_of(lines[0])
    assert sorted(trouble(result["decisions"])) == within(sorted(expected), 0.05, shift_s)
    assert [(order["module"], order["state"]) for order in of_kind(result, "switch")][3:] == [(2, "bypassed")]
    assert [coils["positive"] for coils in of_kind(result, "coils")] == [True, False]
    assert of_kind(result, "limits")[-1]["discharge_a"] == 0 < of_kind(result, "limits")[-2]["discharge_a"]
    assert of_kind(result, "difference") == []
    assert "node_silent" in [item["name"] for item in result["final"]["faults"]]


def test_the_view_shows_each_kind_of_decision_and_the_faults_that_stand(replay):
    out = replay(recorded("faults")[1]).out
    for text in ("module 2 to be bypassed", "string 1: all off", "discharge 88.0 A (rating)", "node_silent  module 1"):
        assert text in out
    assert "closed" in replay(recorded("faults")[1], "--until", 2).out


@pytest.mark.parametrize("channels", [("pack", "inverter"), ("pack",)])
def test_a_log_that_begins_under_load_gives_the_true_faults_and_no_others(replay, channels):
    expected, lines = recorded("faults")
    result = replay([line for line in lines if time_of(line) > 2.3 and line.split()[1] in channels], "--json").json
    assert trouble(result["decisions"]) == within(expected, 0.05)
    assert of_kind(result, "coils")[0]["time_s"] < 2.5


@pytest.mark.parametrize("channels", [("pack", "inverter"), ("pack",)])
def test_an_operators_late_connect_and_bypass_are_followed_and_are_no_fault(replay, channels):
    result = replay([line for line in recorded("operator")[1] if line.split()[1] in channels], "--json").json
    assert trouble(result["decisions"]) == []
    assert [coils["time_s"] for coils in of_kind(result, "coils")] == [pytest.approx(5, abs=0.5)]
    assert [(d["module"], d["core"], d["recording"]) for d in of_kind(result, "difference")] == [
        (3, "inserted", "bypassed")
    ]


def test_a_failed_precharge_is_found_when_the_moment_of_connecting_is_given(replay):
    expected, lines = recorded("precharge")
    assert [name for name, *_ in expected] == ["precharge_timeout"]
    assert trouble(replay(lines, "--connect-at", 0, "--json").json["decisions"]) == within(expected, 0.1)


def test_set_shows_what_tighter_limits_would_have_done(replay):
    Path("pack.toml").write_text(_small_pack())
    flags = override_flags({"limits.discharge_a": 15, "limits.alert.discharge_a": 20, "limits.error.discharge_a": 25})
    result = replay(recorded("operator")[1], "--pack", "pack.toml", *flags, "--set=switch.hold_a=25", "--json").json
    assert [item["name"] for item in result["final"]["faults"] if item["latched"]] == ["discharge_overcurrent"]
    assert "node_mismatch" not in str(result["decisions"])
    assert (None, "disconnected", "connected") in [
        (d["module"], d["core"], d["recording"]) for d in of_kind(result, "difference")
    ]


def _small_pack():
    text = preset_text("traction-96")
    for key, value in SMALL.items():
        text = re.sub(rf"(?m)^{key.split('.')[1]} = \S+", f"{key.split('.')[1]} = {value}", text)
    return text


def test_unix_times_and_a_logger_clock_that_jumps_days_either_way_change_nothing(replay):
    expected, lines = recorded("faults")
    jumping = retimed(lines, lambda time_s: 1.8e9 + time_s + 3 * DAY_S * (time_s > 2) - 7 * DAY_S * (time_s > 3))
    result = replay([line for line in jumping if " pack " in line], "--json").json
    assert trouble(result["decisions"]) == within(expected, 0.1)
    assert [round(jump["by_s"] / DAY_S) for jump in of_kind(result, "clock_jump")] == [3, -7]
    assert result["start_unix_s"] == pytest.approx(1.8e9, abs=1)


def test_a_bus_that_is_dead_for_seconds_is_silence(replay):
    result = replay([line for line in recorded("faults")[1] if not 2 < time_of(line) < 4], "--json").json
    assert ("sensor_silent", None, pytest.approx(2.45, abs=0.1)) in trouble(result["decisions"])


def test_two_packs_in_one_log_need_a_choice(replay):
    lines = [line for line in recorded("faults")[1] if time_of(line) < 1]
    both = [copy for line in lines for copy in {line: 0, line.replace(" pack ", " can7 "): 0}]
    assert "a node is on both pack and can7. Choose with --channel" in replay(both).err
    assert replay(both, "--channel", "can7", "--json").json["channel"] == "can7"
    assert "Its channels: can7, inverter, pack" in replay(both, "--channel", "can9").err


def test_a_log_of_another_pack_is_refused_and_its_preset_named(bms):
    with open("bike.log", "w") as log:
        start(pack="ebike-10s4p", tap=partial(write_candump, log)).until(0.5)
    result = bms("replay", "bike.log")
    assert (result.status, result.out) == (2, "")
    assert re.fullmatch(r"bike.log:\d+: the nodes run other .* Try --pack ebike-10s4p.\n", result.err)
    assert bms("replay", "bike.log", "--ignore-mismatch").status == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda lines: [], "can.log: holds no classic CAN data frame"),
        (lambda lines: ["(1.0) can0 7FF#00"], "none of its 1 frames is from a node of traction-96"),
        (lambda lines: ["  can0  0A0   [1]  00"], "can.log:1: 'can0  0A0   [1]  00' has no time"),
        (lambda lines: [*lines[:9], "(nan) pack 0A0#00", *lines], "can.log:10: '(nan) pack 0A0#00' is not a frame"),
        (lambda lines: [*lines[:9], "(1.0) pack 0A0#001", *lines], "can.log:10: "),
        (lambda lines: ["(1.0) can0 0A0 [2] 00"], "has 1 data bytes, but announces 2"),
        (lambda lines: ["x" * 100_000], "can.log:1: is longer than"),
        (lambda lines: ["base hex", "1.0 1 A0 Rx d 2 00"], "can.log:2: '1.0 1 A0 Rx d 2 00' lacks"),
        (lambda lines: ["base hex", "1.0 1 NodeStatus Rx d 1 00"], "no numeric id"),
        (lambda lines: retimed(lines, lambda time_s: time_s * 1000 % 0.01), "candump -td"),
        (lambda lines: retimed(lines, lambda time_s: 1) * 100, "the time has stood still"),
    ],
)
def test_a_bad_log_is_refused_with_place_and_cause(replay, change, message):
    result = replay(change(recorded("faults")[1][:300]))
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err


def test_a_log_of_long_silences_is_refused_before_it_costs_hours(tmp_path):
    (tmp_path / "can.log").write_text("".join(f"({50 * n}.0) can0 0A0#00\n" for n in range(10_000)))
    with pytest.raises(InputError, match=r"can.log:14: the log is mostly silence"):
        list(Steps(Recording(tmp_path / "can.log"), Survey("can0"), Timing()))


def test_a_log_over_the_size_limit_is_refused_unread(replay):
    with open("huge.log", "wb") as file:
        file.truncate(MAX_BYTES + 1)
    assert "larger than the limit of 4000 MB" in replay("huge.log").err


MIXED = [Frame(0xA0, b"\x01\xfe"), Frame(0xA0, b"", True), Other.REMOTE, Other.FD, Other.ERROR]


@pytest.mark.parametrize("form", ["log", "asc", "blf"])
def test_error_remote_and_fd_frames_are_never_taken_for_data(tmp_path, form):
    kinds = [{"data": b"\x01\xfe"}, {"is_extended_id": True}, {"is_remote_frame": True}]
    kinds += [{"is_fd": True, "data": b"\x01\xfe"}, {"is_error_frame": True}]
    with can.Logger(tmp_path / f"mixed.{form}") as writer:
        for time_s, kind in enumerate(kinds):
            writer(can.Message(time_s, **{"arbitration_id": 0xA0, "is_extended_id": False, "channel": 0} | kind))
    records = list(Recording(tmp_path / f"mixed.{form}"))
    assert [(record.time_s, record.content) for record in records] == list(enumerate(MIXED))


@pytest.mark.parametrize(
    "text",
    [
        "(1.5) can0 0A0#01FE R\n(2.0) can0 000000a0#\n(2.1) can0 0A",
        " (001.500000)  can0  0A0   [2]  01 FE   '..'\n (002.000000)  can0  RX - -  000000A0   [0]\n (2.1) can0",
        " (1970-01-01 00:00:01.500000)  can0  0A0   [2]  01 FE\n (1970-01-01 00:00:02.0)  can0  000000A0  [0]\n (19",
        "base dec  timestamps relative\n1.5 1 160 Rx d 2 1 254 Length = 1\n0.25 1 Statistic: D 0\n"
        "0.25 CANFD 1 Rx 160x 0 0 0 0 1000 50 0 0 0 0 0 0\n0.1 1 160 Rx d 2 1",
    ],
    ids=["log", "screen", "dated", "relative-asc"],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_each_text_form_is_read_up_to_where_its_logger_was_cut_off(tmp_path, text, encoding):
    (tmp_path / "can").write_text(text, encoding, newline="\r\n")
    *whole, last = Recording(tmp_path / "can")
    assert [(record.time_s, record.content) for record in whole] == [(1.5, MIXED[0]), (2.0, MIXED[1])]
    assert last.content is Other.CUT_OFF


def blf(objects):
    packed = struct.pack("<H14x", 2) + zlib.compress(objects)
    return struct.pack("<4sI136x4sHHII", b"LOGG", 144, b"LOBJ", 16, 1, 16 + len(packed), 10) + packed


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: b"LOGG", "is damaged"),
        (lambda: blf(struct.pack("<4sHHII32x", b"LOBJ", 32, 1, 0, 999)), "is damaged"),
        (lambda: blf(bytes(20_000_000)), "is in a container of more than 16 MB"),
    ],
    ids=["header", "endless", "bomb"],
)
def test_a_damaged_blf_file_is_refused(replay, content, message):
    Path("can.blf").write_bytes(content())
    assert replay("can.blf").err == f"can.blf: object 1: {message}\n"


def test_a_blf_file_that_was_cut_off_is_read_as_far_as_it_goes(tmp_path):
    frames = [Frame(number % 0x800, number.to_bytes(4)) for number in range(6000)]
    with can.Logger(path := tmp_path / "can.blf") as writer:
        for frame in frames:
            writer(can.Message(arbitration_id=frame.id, data=frame.data, is_extended_id=False))
    path.write_bytes(path.read_bytes()[:-500])
    *whole, last = (record.content for record in Recording(path))
    assert (whole, last) == (frames[: max(5000, len(whole))], Other.CUT_OFF)


TRC = {
    "1.1": """;$FILEVERSION=1.1
;$STARTTIME=25569
;
 1) 1500.0 Rx        00A0 2 01 FE
 2) 1600.0 Warng FFFFFFFF 4 00 00 00 08 BUSHEAVY
 3) 1700.0 Error     0002 4 00 19 08 08
 4) 2000.0 Rx    000000A0 0
""",
    "2.1": """;$FILEVERSION=2.1
;$STARTTIME=25569
;$COLUMNS=N,O,T,B,I,d,R,L,D
 1 1500.000 DT 1     00A0 Rx - 2 01 FE
 2 1600.000 ST 1        - Rx - 4 00 00 00 08
 3 1700.000 ER 1        - Rx - 5 04 00 02 00 00
 4 2000.000 DT 1 000000A0 Rx - 0
""",
}


@pytest.mark.parametrize("version", TRC)
def test_a_pcan_trace_is_read_and_a_damaged_line_in_it_is_named(tmp_path, version):
    (path := tmp_path / "trace").write_text(TRC[version])
    expected = [(1.5, MIXED[0]), (1.5, Other.ERROR), (2.0, MIXED[1])]
    assert [(record.time_s, record.content) for record in Recording(path)] == expected
    for sound, damaged in (("01 FE", "01"), ("01 FE", "01 F"), ("01 FE", "01 FE 03"), (" 00A0", " 0900")):
        path.write_text(TRC[version].replace(sound, damaged))
        with pytest.raises(InputError, match="trace:4: "):
            list(Recording(path))


@pytest.mark.parametrize("form", ["log", "blf"])
def test_a_gzipped_log_that_was_cut_off_is_read_as_far_as_it_goes(tmp_path, form):
    frames = [Frame(number % 0x800, number.to_bytes(4)) for number in range(9000)]
    with can.Logger(path := tmp_path / f"can.{form}") as writer:
        for frame in frames:
            writer(can.Message(arbitration_id=frame.id, data=frame.data, is_extended_id=False))
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert [record.content for record in Recording(path)] == frames
    path.write_bytes(path.read_bytes()[:-500])
    *whole, last = (record.content for record in Recording(path))
    assert (whole, last) == (frames[: max(5000, len(whole))], Other.CUT_OFF)


@pytest.mark.parametrize(
    ("content", "message"),
    [(gzip.compress(b"\n" * 20_000_000), "unpacks to more than 3 MB"), (b"\x1f\x8bnonsense!!", "is a damaged gzip")],
    ids=["bomb", "damaged"],
)
def test_a_bad_gzip_file_is_refused(replay, content, message):
    Path("can.gz").write_bytes(content)
    assert replay("can.gz").err.startswith(f"can.gz: {message}")
