"""One small test, written in the many ways that testers and spreadsheets do."""

import datetime
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from battery.errors import InputError
from battery.lab.logs import LogOptions, read_blocks, read_log, reader
from battery.lab.tables import archives

TIME_S, CURRENT_A, VOLTAGE_V = [0, 90, 1800, 3600], [0, -1.5, -1.5, 0.75], [3.7, 3.65, 3.6, 3.72]
NAMES = "Time (s),Current (A),Voltage (V)"
ROWS = ["0,0,3.7", "90,-1.5,3.65", "1800,-1.5,3.6", "3600,0.75,3.72"]
CLEAN = "\n".join([NAMES, *ROWS, ""])


def table(*extra, time="Time (s)|0|90|1800|3600", current="I (A)|0|-1.5|-1.5|0.75", voltage="U (V)|3.7|3.65|3.6|3.72"):
    """Each column is its name and values, between bars."""
    columns = [column.split("|") for column in (time, current, voltage, *extra) if column]
    return "".join("\t".join(row) + "\n" for row in zip(*columns, strict=True))


def imported(bms, content, *flags):
    if content is not None:
        Path("log").write_bytes(content if isinstance(content, bytes) else content.encode())
    result = bms("import", "log", "-o", "out.csv", *flags)
    assert (result.status, result.err) == (0, "")
    return np.genfromtxt("out.csv", delimiter=",", skip_header=1, ndmin=2).T


def refusal(bms, content, *flags):
    if content is not None:
        Path("log").write_bytes(content if isinstance(content, bytes) else content.encode())
    result = bms("import", "log", "-o", "out.csv", *flags)
    assert (result.status, result.out, result.err.count("\n"), Path("out.csv").exists()) == (2, "", 1, False)
    return result.err


def assert_usual(columns):
    np.testing.assert_allclose(columns[:3], [TIME_S, CURRENT_A, VOLTAGE_V], atol=1e-9)


NO_SIGN = "Amps|0|1.5|1.5|0.75"
CLOCK = "Date Time|2024-05-06 23:30:00|2024-05-06 23:31:30|2024-05-07 00:00:00|2024-05-07 00:30:00"
SAME = {
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": table(current="Strom [µA]|0|-1500000|-1500000|750000").encode("cp1252"),
    "chinese": CLEAN.replace(NAMES, "时间(s),电流(A),电压(V)").encode("gbk"),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal comma": "\n".join(f'"{row}"' for row in table().replace(".", ",").replace("\t", '","').split("\n")),
    "thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1800", "1.800").replace("3600", "3 600,0"),
    "spaces": "time/s   I/A   Ewe/V\n" + "\n".join(ROWS).replace(",", "   "),
    "old line ends": CLEAN.replace("\n", "\r"),
    "titles and footer": f'A 5" cell\nStart time,9:00,Current,1.5\n\n{CLEAN}\nTotal,-2.25,14.67\nRecords,4\n4 rows\n',
    "repeated header": "\n".join(["Cell 7", NAMES, *ROWS[:2], ",,", "Cell 7", NAMES, *ROWS[2:]]),
    "comment": CLEAN.replace("1800", "# probe moved, see notes\n1800"),
    "units row": "Time,Current,Voltage\n[min],[mA],[mV]\n0,0,3700\n1.5,-1500,3650\n30,-1500,3600\n60,750,3720",
    "line break in a name": CLEAN.replace("Current (A)", '"Current\n(A)"'),
    "line break in a note": table('Note|"a\nb"|||'),
    "stray quotes": table('Note|"a|b"||'),
    "hours": table(time="~Time[h]|0|0.025|0.5|1"),
    "names run together": table(time="timeMs|0|90000|1800000|3600000", current="CurrentmA|0|-1500|-1500|750"),
    "lower-case units": table(current="current_ma|0|-1500|-1500|750", voltage="voltage_mv|3700|3650|3600|3720"),
    "units beside values": table(current="Current|0 mA|-1500 mA|-1500 mA|750 mA"),
    "amperes twice": table("Current (mA)|0|-1500|-1500|750"),
    "lookalikes": table("Voltage limit (V)|1|1|1|1", "Amp-hr|1|2|3|4", "dV/dt (V/s)|0|0|0|0", "control/mA|1|1|1|1"),
    "days": table(time="TestTime|  0d 00:00:00.00|  0d 00:01:30.00|  0d 00:30:00.00|  0d 01:00:00.00"),
    "milliseconds field": table(time="Time(h:min:s.ms)|0:00:00:000|0:01:30:000|0:30:00:000|1:00:00:000"),
    "unit from the clock": table(CLOCK, time="TestTime|0|1.5|30|60"),
    "only a clock": table(time=CLOCK),
    "american clock": table(time="Date|5/6/24 11:30 PM|5/6/24 11:31:30 PM|5/7/24 12:00 AM|5/7/24 12:30 AM"),
    "zones": table(time="Time|2024-03-31T01:30+01:00|2024-03-31T00:31:30Z|2024-03-31T03:00+02:00|2024-03-31T01:30Z"),
    "date beside time": table(
        "Date|30.06.2024|30.06.2024|01.07.2024|01.07.2024", time="Time|23:30:00|23:31:30|00:00:00|00:30:00"
    ),
    "unix time": table(time="timestamp|1700000000|1700000090|1700001800|1700003600"),
    "serial days": table(time="Date_Time|45000.5|45000.5010416667|45000.5208333333|45000.5416666667"),
    "step time": table("Step|1|2|2|3", time="Step Time (s)|0|90|1800|1800"),
    "step minutes": table("Step|1|2|2|3", time="Step (Min)|0|1.5|30|30"),
    "dashes for units": CLEAN.replace(NAMES, NAMES + "\n-,-,-"),
    "step time beside a clock": table(CLOCK, time="Time|0:00:00|0:00:05|0:28:35|0:00:05"),
    "step time beside test time": table("Total Time|0:00:00|0:01:30|0:30:00|1:00:00", time="Time|0|1|2|1"),
    "maccor modes": table("MD|R|D|D|C", current=NO_SIGN),
    "neware modes": table("Step Type|Rest|CC_DChg|CC DChg|CCCV Chg", current=NO_SIGN),
    "modes show the other sign": table("Mode|rest|Discharge|Discharge|Charge", current="I/A|0|1.5|1.5|-0.75"),
    "modes in step rows": (
        "Cycle,Cap.(Ah)\n,Step,Step Type\n,,Total Time (s),Current(A),Voltage(V)\n1,0.7,1,Rest\n,,0,0,3.7\n"
        ",2,CC DChg\n,,90,1.5,3.65\n,,1800,1.5,3.6\n2,0.3\n,3,CC Chg\n,,3600,0.75,3.72\n"
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_records(bms, form):
    assert_usual(imported(bms, SAME[form]))


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_records_a_row_at_a_time(tmp_path, monkeypatch, form):
    (tmp_path / "log").write_bytes(SAME[form] if isinstance(SAME[form], bytes) else SAME[form].encode())
    assert_same_in_blocks(tmp_path / "log", monkeypatch, 1)


@pytest.mark.parametrize(
    "name", ["neware_three_layer.csv", "bitrode_leaf_6s_2c.csv", "maccor_diag.078", "digatron_1c.csv"]
)
def test_an_export_gives_the_same_records_in_small_blocks(measured, monkeypatch, name):
    assert_same_in_blocks(measured / "exports" / name, monkeypatch, 13)


def assert_same_in_blocks(path, monkeypatch, rows):
    whole, notes = read_log(path), []
    monkeypatch.setattr(reader, "BLOCK_ROWS", rows)
    monkeypatch.setattr(archives, "CHUNK_BYTES", 3001)
    blocks = list(read_blocks([path], LogOptions(), notes))
    for name in ("time_s", "current_a", "voltage_v", "temperature_c", "cells_v"):
        np.testing.assert_array_equal(np.concatenate([getattr(block, name) for block in blocks]), getattr(whole, name))
    assert (tuple(notes), {block.starts_at for block in blocks}) == (whole.notes, {whole.starts_at})


SETTLED = [
    (table(current="I (A)|0|1.5|1.5|-0.75"), "log:3: column 2", "--sign discharge-positive"),
    (table("What|R|D|D|C", current=NO_SIGN), "column 2 'Amps'", "--mode-column What"),
    (table("Mode|R|C|C|C"), "log:3: column 2", "--sign charge-positive"),
    (table(voltage="Voltage|3700|3650|3600|3720"), "log:1: column 3", "--voltage-unit mV"),
    (table(voltage="Voltage (mV)|3.7|3.65|3.6|3.72"), "log:1: column 3", "--voltage-unit V"),
    (table(current="Current|0|-1500|-1500|750"), "log:1: column 2", "--current-unit mA"),
    (table(current="I/?A|0|-1500000|-1500000|750000"), "unknown unit", "--current-unit uA"),
    (table(time="Time|0|90000|1800000|3600000"), "log:1: column 1", "--time-unit ms"),
    (table(time="Time|00:00|01:30|30:00|60:00"), "log:2: column 1", "--time-unit min"),
    (table("Current (A)|1|1|1|1"), "column 2 'I (A)' and column 4", "--current-column 2"),
    (table(current="Sensor|0|-1.5|-1.5|0.75"), "no current column", "--current-column sensor"),
    (table("Temp|298|298|299|299"), "log:1: column 4", "--temperature-unit K"),
    (
        table(time="Time (s)|0|90|1,800|3,600", current="I/mA|0|-1,500|-1,500|750", voltage="U/mV|3700|3650|3600|3720"),
        "log:4: column 1",
        "--decimal point",
    ),
    ("\n".join(ROWS), "no header", "--time-column 1 --current-column 2 --voltage-column 3 --time-unit s"),
    ("title\n" * 2001 + CLEAN, "no header", "--header-line 2002"),
]


@pytest.mark.parametrize(("content", "place", "flags"), SETTLED, ids=range(len(SETTLED)))
def test_what_is_ambiguous_is_refused_with_the_flag_that_settles_it(bms, content, place, flags):
    message = refusal(bms, content)
    assert place in message
    assert flags.split()[0] in message
    assert_usual(imported(bms, content, *flags.split()))


def test_a_time_that_falls_is_a_step_time_only_where_steps_or_the_user_say_so(bms):
    time = "Time (s)|0|600|10|700"
    assert "log:4: column 1 'Time (s)' is '10', so time runs backwards" in refusal(bms, table(time=time))
    assert list(imported(bms, table(time=time), "--time-restarts")[0]) == [0, 600, 610, 1300]
    assert list(imported(bms, table("Step|1|1|2|2", time=time))[0]) == [0, 600, 610, 1300]


def test_day_and_month_are_asked_for_when_the_gap_depends_on_them(bms):
    content = table(time="Date|01/02/2024 8:00|01/02/2024 9:00|02/02/2024 9:00|02/02/2024 10:00")
    assert "log:4: column 1" in refusal(bms, content)
    assert imported(bms, content, "--date-order", "dmy")[0, -1] == 26 * 3600
    assert imported(bms, content, "--date-order", "mdy")[0, -1] == (31 * 24 + 2) * 3600


@pytest.mark.parametrize("time", ["1d 02:03:04.5", "1-02:03:04.5", "1.02:03:04.5", "1:02:03:04.5", "26:03:04,5"])
def test_a_test_time_is_not_shifted(bms, time):
    assert imported(bms, f"Test Time;Amps;Volts\n{time};0;4\n")[0] == [93784.5]


def test_a_slow_unsigned_discharge_beside_a_fast_charge_still_gets_its_sign(bms):
    assert list(imported(bms, table("MD|R|D|D|C", current="Amps|0|0.01|0.01|3"))[1]) == [0, -0.01, -0.01, 3]


def test_a_steady_positive_current_under_a_falling_voltage_is_questioned(bms):
    assert "--sign" in refusal(bms, table(current="I/A|1|1|1|1", voltage="U/V|3.9|3.8|3.7|3.6"))


def test_our_own_names_are_taken_at_their_word(bms):
    columns = imported(bms, "time_s,current_a,voltage_v,temperature_c\n7,0,3700,298\n7,900,3600,\n")
    np.testing.assert_array_equal(columns, [[7, 7], [0, 900], [3700, 3600], [298, np.nan]])


def test_the_reference_soc_is_never_read(bms):
    content = table("soc_ref|x|inf||1,5")
    assert "scoring only" in refusal(bms, content, "--temperature-column", "soc_ref")
    assert_usual(imported(bms, content))


@pytest.mark.parametrize(
    "columns",
    [
        ["T (K)|298.15|298.15|303.15|"],
        ["Temperature/°F|77|77|86|N/A"],
        ["CPU(°C)|40|40|40|40", "Chamber temp|20|20|20|20", "T1(?)|25|25|30|"],
        ["Temp 1|20|20|20|20", "Cell temperature [degC]|25|25|30|"],
        ["Aux_Temperature_1(C)|0|0|0|0", "Aux_Temperature_2(C)|25|25|30|"],
        ["Ambient (°C)|25|25|30|"],
    ],
)
def test_the_temperature_is_the_cells_in_celsius(bms, columns):
    np.testing.assert_array_equal(imported(bms, table(*columns))[3], [25, 25, 30, np.nan])


def test_numbered_voltages_are_cells_only_if_they_add_up(bms):
    half = "|1.85|1.82|1.8|1.86"
    assert len(imported(bms, table("V1 (V)" + half, "V2 (V)" + half, "V3 (V)|0|0|0|0"), "--cells")) == 6
    assert len(imported(bms, table("V1 (V)|3.8|3.8|3.7|3.8", "V2 (V)|0.1|0.1|0.1|0.1"), "--cells")) == 4


@pytest.mark.parametrize(
    "row", ["95,x,3.6", "95,,3.6", "95,inf,3.6", "95,-1", "95,-1,5,3.6", "x,-1,3.6", "#REF!,-1,3.6"]
)
@pytest.mark.parametrize("line", [4, 6])
def test_a_damaged_record_is_named_even_at_the_end(bms, row, line):
    lines = [NAMES, *ROWS]
    lines.insert(line - 1, row)
    assert refusal(bms, "\n".join(lines) + "\n").startswith(f"log:{line}: ")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "log: is empty"),
        (NAMES, "log:1: has no records"),
        (bytes(range(256)) * 9, "log"),
        (b"\xd0\xcf\x11\xe0\0", "an .xls"),
        (b"PK\x03\x04 cut short", "damaged workbook"),
        (CLEAN.replace("1800", "paused\n1800"), "log:4: has 1 field(s)"),
        (table("MD|R|D|?|C", current=NO_SIGN), "log:4: column 2"),
        (table(time=CLOCK.replace("05-07", "05-77")), "log:4: column 1"),
        ("\n".join([*ROWS[:2], NAMES, *ROWS[2:]]), "log:1: looks like a record"),
    ],
    ids=range(9),
)
def test_what_is_no_log_is_refused(bms, content, cause):
    assert cause in refusal(bms, content)


def test_a_file_that_is_too_large_to_hold_is_refused(tmp_path):
    (tmp_path / "log").write_bytes(CLEAN.encode() + b"\n" * 5_000_000)
    with pytest.raises(InputError, match="limit of 5,000,000 lines"):
        read_log(tmp_path / "log")
    with (tmp_path / "log").open("wb") as file:
        file.truncate(500_000_001)
    with pytest.raises(InputError, match="limit of 500 MB"):
        read_log(tmp_path / "log")


def test_a_file_that_is_too_large_to_stream_is_refused_unread(bms):
    with Path("log").open("wb") as file:
        file.truncate(50_000_000_001)
    assert "limit of 50000 MB" in refusal(bms, None)


def test_options_come_from_a_table_and_a_profile_needs_no_voltage(tmp_path):
    (tmp_path / "log").write_text("Time (s),Load\n0,0\n1,250\n")
    options = LogOptions.model_validate({"current_column": 2, "current_unit": "mA", "sign": "discharge-positive"})
    log = read_log(tmp_path / "log", options, need_voltage=False)
    assert (list(log.current_a), np.isnan(log.voltage_v).all(), log.cells_v.shape) == ([0, -0.25], True, (2, 0))


def save_workbook(**sheets):
    book = openpyxl.Workbook()
    book.active.append(["Report", datetime.datetime(2024, 5, 6)])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("log")


HEAD, RECORDS = NAMES.split(","), list(zip(TIME_S, CURRENT_A, VOLTAGE_V, strict=True))


def test_a_workbooks_records_run_on_through_its_sheets(bms):
    save_workbook(One=[HEAD, *RECORDS[:2]], Two=[HEAD, RECORDS[2]], Three=RECORDS[3:], Statistics=[HEAD, RECORDS[0]])
    assert_usual(imported(bms, None))


@pytest.mark.parametrize("start", [datetime.timedelta(0), datetime.datetime(2024, 5, 6, 23, 30)])
def test_a_workbooks_durations_and_dates_are_times(bms, start):
    rows = [(start + datetime.timedelta(seconds=time_s), *rest) for time_s, *rest in RECORDS]
    save_workbook(Data=[["Time", *HEAD[1:]], *rows])
    assert_usual(imported(bms, None))


def test_sheets_that_are_separate_tests_must_be_chosen_between(bms):
    save_workbook(One=[HEAD, *RECORDS], Two=[HEAD, *RECORDS])
    message = refusal(bms, None)
    assert message.startswith("log: sheet 'Two', row 2:")
    assert "--sheet" in message
    assert_usual(imported(bms, None, "--sheet", "Two"))


def test_a_workbook_that_unpacks_out_of_proportion_is_refused(bms):
    save_workbook(Data=[HEAD, *RECORDS])
    with zipfile.ZipFile("log", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(20_000_000))
    assert "unpacks to 20 MB" in refusal(bms, None)


def test_a_missing_workbook_reader_is_named(bms, monkeypatch):
    save_workbook(Data=[HEAD, *RECORDS])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "modular-bms[lab]" in refusal(bms, None)
