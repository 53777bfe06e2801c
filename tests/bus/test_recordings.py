"""SavvyCAN's and python-can's CSV, PCAN's older versions, and `bms monitor` on a recording."""

import io
from functools import partial
from pathlib import Path

import can
import pytest

from battery.errors import InputError
from bms.commands.common.overrides import override_flags
from bus.frame import Frame
from bus.recordings.reader import Recording
from bus.recordings.record import Other
from sim.recording import write_candump
from tests.support.runs import start

HEADER = "Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8\n"
SAVVYCAN = f"{HEADER}1500000,000000A0,false,Rx,0,2,01,FE,\n2000000,000000A0,true,Tx,1,0,\n"
FRAMES = [Frame(0xA0, b"\x01\xfe"), Frame(0xA0, b"", True)]


@pytest.fixture
def read(tmp_path):
    def records(text, encoding="utf-8"):
        (tmp_path / "bus").write_text(text, encoding)
        return [(record.time_s, record.channel, record.content) for record in Recording(tmp_path / "bus")]

    return records


@pytest.mark.parametrize(
    "text",
    [
        SAVVYCAN,
        SAVVYCAN.replace("Dir,", "").replace("Rx,", "").replace("Tx,", ""),
        SAVVYCAN.replace(",\n", "\n").rstrip().replace("1,0", "1,0,00"),
        SAVVYCAN.replace("FE,", "FE," + "00," * 6),
        SAVVYCAN.removeprefix(HEADER),
        SAVVYCAN + HEADER,
        SAVVYCAN.upper().replace(",", ";").replace(";01;", ";1;").replace("000000A0", '"A0"') + ";;;\n",
    ],
    ids=["plain", "no-dir", "no-last-comma", "padded", "no-header", "joined", "spreadsheet"],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_savvycans_forms_are_read(read, text, encoding):
    assert read(text, encoding) == [(1.5, "0", FRAMES[0]), (2.0, "1", FRAMES[1])]


@pytest.mark.parametrize(
    ("stamps_us", "times_s"),
    [
        ([1_800_000_000_000_000, 1_800_000_000_250_000], [1.8e9, 1.8e9 + 0.25]),
        ([-1_800_000_000_000_000, -1_799_999_999_750_000], [0, 0.25]),
        ([2**64 - 100_000, 150_000], [0, 0.25]),
        ([2**32 - 1000, 1000, 2**32 - 500, 2000], [4294.966296, 4294.968296, 4294.966796, 4294.969296]),
        ([2**31 - 1000, 1000 - 2**31], [2147.482648, 2147.484648]),
        ([3_000_000_000, 1000], [3000, 0.001]),
    ],
    ids=["epoch", "negative", "unsigned", "wrapped", "wrapped-signed", "restarted"],
)
def test_savvycans_times(read, stamps_us, times_s):
    records = read(HEADER + "".join(f"{stamp},000000A0,false,Rx,0,0,\n" for stamp in stamps_us))
    assert [time_s for time_s, *_ in records] == pytest.approx(times_s, abs=1e-6, rel=0)


@pytest.mark.parametrize(
    ("line", "content"),
    [
        ("9,20000004,false,Rx,0,8" + ",00" * 8 + "\n", Other.ERROR),
        ("9,000000A0,false,Rx,0,12" + ",00" * 8 + "\n", Other.FD),
        ("9,18FF50E5,false,Rx,0,0\n", Frame(0x18FF50E5, b"", True)),
        ("9,000000A0,false,Rx,0,2,01,", Other.CUT_OFF),
        ("9,000000A0,false,Rx,0,2,01,F", Other.CUT_OFF),
    ],
)
def test_savvycans_odd_entries(read, line, content):
    assert read(SAVVYCAN + line)[-1][2] == content


@pytest.mark.parametrize(
    ("sound", "damaged", "cause"),
    [
        ("01,FE", "01", "has 1 data bytes, but announces 2"),
        ("01,FE", ",FE", "is not a frame as SavvyCAN"),
        ("FE", "1FE", "is not a frame as SavvyCAN"),
        ("1500000", "1.5E+06", "is not a frame as SavvyCAN"),
        ("000000A0,false", "F00000A0,true", "has no valid id"),
    ],
)
def test_a_damaged_savvycan_line_is_named(read, sound, damaged, cause):
    with pytest.raises(InputError, match=f"bus:2: .* {cause}"):
        read(SAVVYCAN.replace(sound, damaged))


def test_python_cans_csv_is_read_and_a_damaged_line_in_it_is_named(read, tmp_path):
    kinds = [{"data": b"\x01\xfe"}, {"is_extended_id": True}, {"is_remote_frame": True}]
    kinds += [{"is_fd": True, "data": bytes(12)}, {"is_error_frame": True}]
    with can.Logger(tmp_path / "bus.csv") as writer:
        for number, kind in enumerate(kinds):
            writer(can.Message(number / 1e5, **{"arbitration_id": 0xA0, "is_extended_id": False} | kind))
    text, contents = (tmp_path / "bus.csv").read_text(), [*FRAMES, Other.REMOTE, Other.FD, Other.ERROR]
    assert read(text) == [(number / 1e5, "1", content) for number, content in enumerate(contents)]
    for sound, damaged in (("Af4=", "Af"), ("Af4=", "AQ=="), ("0xa0", "0x900")):
        with pytest.raises(InputError, match="bus:2: "):
            read(text.replace(sound, damaged))


@pytest.mark.parametrize(
    ("text", "channel"),
    [
        (f";{'#' * 70}\n 1) 1500 00A0 2 01 FE\n 2) 1600 0004 4 ERROR 00 19 08 08\n 3) 2000 000000A0 0\n", "1"),
        (
            ";$FILEVERSION=1.2\n;$STARTTIME=25569;\n 1) 1500.000 2 Rx 00A0 2 01 FE\n"
            " 2) 1600.000 2 Error 0008 4 00 19 08 08\n 3) 2000.000 2 Tx 000000A0 0\n",
            "2",
        ),
        (
            ";$FILEVERSION=1.3\n;$STARTTIME=25569\n 1) 1500.000 2 Rx 00A0 - 2 01 FE\n"
            " 2) 1600.000 2 Error 0008 - 4 00 19 08 08\n 3) 2000.000 2 Tx 000000A0 - 0\n",
            "2",
        ),
        (
            ";$FILEVERSION=2.0\n;$STARTTIME=25569\n;$COLUMNS=N,O,T,I,d,l,D\n 1 1500.000 DT 00A0 Rx 2 01 FE\n"
            " 2 1600.000 ER Rx 04 00 02 00 00\n 3 2000.000 DT 000000A0 Rx 0\n",
            "1",
        ),
    ],
    ids=["1.0", "1.2", "1.3", "2.0"],
)
def test_pcans_versions_are_read(read, text, channel):
    assert read(text) == [(1.5, channel, FRAMES[0]), (1.5, channel, Other.ERROR), (2.0, channel, FRAMES[1])]


def test_replay_and_monitor_make_the_same_of_savvycans_csv_as_of_candumps_log(bms):
    log, small = io.StringIO(), {"layout.sections": 3, "reconfiguration.min_sections": 2}
    start(set=small, tap=partial(write_candump, log)).until(1)
    Path("bus.log").write_text(log.getvalue())
    rows = (
        f"{round(m.timestamp * 1e6)},{m.arbitration_id:08X},{str(m.is_extended_id).lower()},Rx,"
        f"{int(m.channel == 'inverter')},{m.dlc},{m.data.hex(',')},\n"
        for m in can.LogReader("bus.log")
    )
    Path("bus.csv").write_text(HEADER + "".join(rows))
    flags = (*override_flags(small), "--json")
    ours, theirs = (bms("replay", name, *flags).json for name in ("bus.log", "bus.csv"))
    assert (theirs["form"], theirs["channel"], theirs["inverter_channel"]) == ("SavvyCAN", "0", "1")
    assert (theirs["frames"], theirs["final"]) == (ours["frames"], ours["final"])
    messages = bms("monitor", "bus.csv", "--channel", 0, *flags).json["messages"]
    assert messages == bms("monitor", "bus.log", *flags).json["messages"]
    assert "M01_CellVoltages1" in [message["name"] for message in messages]


def test_monitor_prints_one_channel_of_a_recording_for_as_long_as_asked(bms):
    Path("bus").write_text(SAVVYCAN + "2500000,00000007,false,Rx,0,1,0B,\n9000000,00000007,false,Rx,0,1,0C,\n")
    assert bms("monitor", "bus", "--pack", "home-16").err == "bus: choose one of its channels with --channel: 0, 1\n"
    result = bms("monitor", "bus", "--pack", "home-16", "--channel", 0, "--duration", 5, "--match", "007")
    assert result.out.split() == ["1.000", "007", "0b"]
    Path("empty.csv").write_text(HEADER)
    assert bms("monitor", "empty.csv").err == "empty.csv: holds no classic CAN data frame\n"
