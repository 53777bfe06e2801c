"""Logs of packs in the field: their names, signs, faults, archives and length."""

import datetime
import gzip
import io
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest

from battery.errors import InputError
from battery.lab.logs import LogOptions, read_blocks, read_log, reader, sample
from battery.lab.tables import archives

START = datetime.datetime(2023, 10, 28, 22)
CELLS = 20
FLEET = (
    "tboxTime,BMSBatteryVoltage,BMSCellVoltageMax,BMSBatteryCurrent,vehBMSPackSOC,BMSProbeTempMax,BMSProbeTempMin,"
    + ",".join(f"V_{number}" for number in range(1, CELLS + 1))
    + ",T_1"
)


def drive(rows, seed=1):
    """Charge is positive."""
    return np.random.default_rng(seed).normal(-10, 30, rows).round(1)


def fleet_rows(current_a, start=START, step_s=30, lag=0.0, sign=-1, probe=66, extremes=(27, 25), stamp="%F %T"):
    """A lag between two rows mixes both."""
    rows = np.arange(len(current_a))
    cell_v = 3.7 + 0.001 * np.interp(rows - lag, rows, current_a)
    return [
        f"{start + datetime.timedelta(seconds=step_s * row):{stamp}},{CELLS * volts:.2f},{volts:.3f},"
        f"{sign * amperes},55,{extremes[0]},{extremes[1]},{f'{volts:.3f},' * CELLS}{probe}"
        for row, (amperes, volts) in enumerate(zip(current_a, cell_v, strict=True))
    ]


def text(rows, header=FLEET):
    return "\n".join([header, *rows, ""])


def changed(row, column, value):
    fields = row.split(",")
    fields[column] = value
    return ",".join(fields)


@pytest.fixture
def save(tmp_path):
    def saved(content, name="log"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return saved


@pytest.fixture
def tiny(monkeypatch):
    """Borders fall everywhere, and a few thousand rows are too many for the sample."""
    monkeypatch.setattr(reader, "BLOCK_ROWS", 7)
    monkeypatch.setattr(archives, "CHUNK_BYTES", 4001)
    monkeypatch.setattr(sample, "SPREAD_STRETCHES", 4)
    monkeypatch.setattr(sample, "LIVELY_STRETCHES", 4)


def joined(*paths, **options):
    notes = []
    blocks = list(read_blocks(paths, LogOptions(**options), notes))
    time_s, current_a = (np.concatenate([getattr(block, name) for block in blocks]) for name in ("time_s", "current_a"))
    [starts_at] = {block.starts_at for block in blocks}
    return time_s, current_a, starts_at, "\n".join(notes)


def zipped(**members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


@pytest.mark.parametrize(
    ("name", "rows", "cells", "lowest_a", "first_c", "unknown"),
    [
        pytest.param("fleet-car1-96s-1hz.csv.gz", 66666, 96, -186.9, 29, 1537, marks=pytest.mark.long),
        ("fleet-car2-88s.csv.gz", 14385, 88, -121.9, 27, 462),
        ("leafspy-40kwh-drive.csv", 964, 96, -234.557, 33.7, 0),
    ],
)
def test_a_real_packs_log_needs_no_flag(measured, name, rows, cells, lowest_a, first_c, unknown):
    log = read_log(measured / "packs" / name)
    assert (log.cells_v.shape, log.current_a.min(), log.temperature_c[0]) == ((rows, cells), lowest_a, first_c)
    assert np.isnan(log.cells_v).sum() == unknown
    assert 0 <= np.nanmin(log.cells_v) < np.nanmax(log.cells_v) < 4.3


@pytest.mark.parametrize(
    ("names", "cell", "stamp"),
    [
        ("TIME,SUM_VOLTAGE,MAX_CELL_VOLT,SUM_CURRENT,SOC,MAX_TEMP,MIN_TEMP,{},TEMP_1", "U_{:02}", "%Y%m%d%H%M%S"),
        ("collect_time,totalvoltage,maxvolt,totalcurrent,soc,maxtemp,mintemp,{},temp1", "VOLT_{}", "%Y/%m/%d %T"),
        ("数据时间,总电压,最高电压,总电流,SOC,最高温度值,最低温度值,{},温度1", "单体电压{}", "%F %T"),
    ],
)
def test_other_telematics_names_are_read_alike(save, names, cell, stamp):
    header = names.format(",".join(map(cell.format, range(1, CELLS + 1))))
    log = read_log(save(text(fleet_rows(drive(60), stamp=stamp), header)))
    assert (list(log.current_a), log.cells_v.shape) == (list(drive(60)), (60, CELLS))
    assert (log.time_s[-1], log.starts_at, set(log.temperature_c)) == (59 * 30, START, {26})


def test_leafspy_is_read_by_its_epoch_time_and_its_pack_columns(save):
    header = (
        "Date/Time,SOC,Pack Volts,Pack Amps,Max CP mV,Pack T1 F,Pack T1 C,Pack T2 F,Pack T2 C,CP1,CP2,CP3,CP4,"
        "12v Bat Amps,12v Bat Volts,epoch time,Charge Mode,HVolt1,Motor Temp,Debug,Debug"
    )
    rows = [
        f"03/04/2023 10:00,9,{11.1 - amperes / 300:.2f},{amperes},3800,none,none,68.1,20.0,{-3700 + round(amperes)},"
        f"3701,3702,0,na,13.1,{1680508800.25 + 2 * row},0,11,90,0,0"
        for row, amperes in enumerate(-drive(25))
    ]
    log = read_log(save(text(rows, header)))
    assert (log.time_s[-1], log.starts_at) == (48, datetime.datetime(2023, 4, 3, 10, 0, 0, 250_000))
    assert (list(log.current_a), set(log.temperature_c)) == (list(drive(25)), {20})
    assert list(log.cells_v[0]) == pytest.approx([3.7 + drive(25)[0] / 1000, 3.701, 3.702], abs=0.001)


def test_cells_keep_their_numbers_out_of_order_and_beside_a_dead_one(save):
    log = read_log(save("t (s),I (A),Cell 1 (V),Cell 10 (V),Cell 2 (V)\n0,0,3.1,3.3,0\n"))
    assert log.cells_v.tolist() == [[3.1, 0, 3.3]]


@pytest.mark.parametrize("lag", [0, 0.5, 1, 1.5, 2, -1])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_voltage_settles_the_sign_even_if_it_lags(save, sign, lag):
    log = read_log(save(text(fleet_rows(drive(500), lag=lag, sign=sign))))
    assert list(log.current_a) == list(drive(500))
    assert any(note.startswith("sign: reversed") for note in log.notes) == (sign < 0)


def test_a_drive_without_a_sign_is_not_merely_reversed(save):
    rows = [changed(row, 3, row.split(",")[3].lstrip("-")) for row in fleet_rows(drive(500) - 20)]
    with pytest.raises(InputError, match="--mode-column"):
        read_log(save(text(rows)))


def test_a_flipped_sign_does_not_pass_under_our_own_names(save):
    rows = [f"{row},{-amperes},{3.7 + amperes / 1000:.4f}" for row, amperes in enumerate(drive(100))]
    assert list(read_log(save(text(rows, "time_s,current_a,voltage_v"))).current_a) == list(drive(100))


def test_a_slow_cycle_shows_its_sign_though_its_one_step_misleads(save):
    voltage_v = np.concatenate([np.linspace(4.2, 3, 50), np.linspace(2.98, 4.2, 50)])
    rows = [f"{1800 * row},{0.1 if row < 50 else -0.1},{volts:.3f}" for row, volts in enumerate(voltage_v)]
    assert list(read_log(save(text(rows, "t (s),I (A),U (V)"))).current_a) == [-0.1] * 50 + [0.1] * 50


def test_a_packs_steady_charge_shows_its_sign(save):
    rows = [f"{30 * row},-16,{350 + row / 10}" for row in range(300)]
    assert set(read_log(save(text(rows, "t (s),I (A),U (V)"))).current_a) == {16}


def test_a_short_drive_amid_long_rest_settles_the_sign(save, tiny):
    current_a = np.concatenate([np.zeros(1111), drive(40), np.zeros(900)])
    assert list(joined(save(text(fleet_rows(current_a))))[1]) == list(current_a)


@pytest.mark.parametrize(
    ("probe", "extremes", "flags", "expected_c"),
    [
        (25.5, (27, 25), {}, 25.5),
        (41, (2, 0), {}, 1),
        (66, (67, 65), {}, np.nan),
        (66, ("", ""), {}, np.nan),
        (66, ("", ""), {"temperature_unit": "C+40"}, 26),
    ],
)
def test_a_temperature_in_doubt_does_not_refuse_a_packs_log(save, probe, extremes, flags, expected_c):
    log = read_log(save(text(fleet_rows(drive(50), probe=probe, extremes=extremes))), LogOptions(**flags))
    np.testing.assert_array_equal(log.temperature_c, expected_c)
    assert any("--temperature-unit" in note for note in log.notes) == np.isnan(expected_c)


@pytest.mark.parametrize("value", ["66.535", "ERR", "", "none"])
def test_a_bad_cell_voltage_costs_only_that_value(save, value):
    rows = fleet_rows(drive(30))
    rows[5] = changed(rows[5], 9, value)
    log = read_log(save(text(rows)))
    assert (len(log.time_s), np.argwhere(np.isnan(log.cells_v)).tolist()) == (30, [[5, 2]])


def test_cells_that_are_mostly_without_a_reading_are_still_cells(save):
    rows = [f"{row},0,{'3.7,3.6' if row % 5 == 0 else '65.535,65.535'},7.3" for row in range(20)]
    log = read_log(save(text(rows, "t (s),I (A),V_1,V_2,U (V)")))
    np.testing.assert_array_equal(log.cells_v[:2], [[3.7, 3.6], [np.nan, np.nan]])


FAULTS = {
    "text for the current": lambda row: changed(row, 3, "ERR"),
    "text for the voltage": lambda row: changed(row, 1, "ERR"),
    "no current": lambda row: changed(row, 3, ""),
    "a mark for the current": lambda row: changed(row, 3, "5553.5"),
    "no time": lambda row: changed(row, 0, ""),
    "no such day": lambda row: changed(row, 0, "2023-10-32 01:00:00"),
    "an unset clock": lambda row: changed(row, 0, "2000-01-01 00:00:00"),
    "a far future": lambda row: changed(row, 0, "2099-01-01 00:00:00"),
    "too few fields": lambda row: row[:40],
    "too many fields": lambda row: row + ",1,2",
    "NUL bytes": lambda row: row[:-1] + "\0" * 500,
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("bad", [[0, 150], [77, 199]])
def test_a_few_unreadable_rows_are_left_out_and_counted(save, fault, bad):
    rows = [FAULTS[fault](row) if at in bad else row for at, row in enumerate(fleet_rows(drive(200)))]
    time_s, current_a, _, notes = joined(path := save(text(rows)))
    good = np.delete(np.arange(200), bad)
    assert (list(time_s), list(current_a)) == (list(30 * (good - good[0])), list(drive(200)[good]))
    assert f"left out: 2 unreadable row(s); the first is {path}:{bad[0] + 2}: " in notes


@pytest.mark.parametrize(("rows", "bad", "is_read"), [(99, 1, False), (100, 2, True), (100, 3, False)])
def test_more_than_2_percent_or_any_in_a_short_log_refuse_it(save, rows, bad, is_read):
    lines = fleet_rows(drive(rows))
    lines[10 : 10 + bad] = map(FAULTS["no current"], lines[10 : 10 + bad])
    if is_read:
        assert len(read_log(save(text(lines))).time_s) == rows - bad
    else:
        with pytest.raises(InputError, match="log:12: column 4"):
            read_log(save(text(lines)))


def test_rows_out_of_order_go_and_the_end_of_summer_time_is_undone(save, tiny):
    current_a = drive(1500)
    rows = fleet_rows(current_a[:600]) + fleet_rows(current_a[600:], START + datetime.timedelta(hours=4))
    rows[1300] = changed(rows[1300], 0, "2023-11-05 00:00:00")
    rows[1200], rows[1201] = rows[1201], rows[1200]
    rows[900:900] = rows[870:890]
    rows.insert(100, rows[100])
    time_s, read_a, _, notes = joined(save(text(rows)))
    expected = sorted([100, *np.delete(np.arange(1500), [1200, 1300])])
    assert (list(time_s / 30), list(read_a)) == (expected, list(current_a[expected]))
    assert "left out: 22 row(s) out of order" in notes
    assert "log:603, as summer time ends" in notes


def test_a_log_that_runs_backwards_is_refused(save):
    with pytest.raises(InputError, match="time runs backwards"):
        read_log(save(text(fleet_rows(drive(300))[::-1])))


@pytest.mark.parametrize("stamp", ["%d/%m/%Y %T", "%m/%d/%Y %T"])
def test_the_date_order_may_show_only_late(save, tiny, stamp):
    start = datetime.datetime(2023, 5, 1)
    time_s, _, starts_at, _ = joined(save(text(fleet_rows(drive(1800), start, step_s=600, stamp=stamp))))
    assert (set(np.diff(time_s)), starts_at) == ({600}, start)


LONG_TIMES = {
    "Time": lambda second: f"{(second + 80000) // 3600 % 24}:{(second + 80000) // 60 % 60:02}:{(second + 20) % 60:02}",
    "Step Time (s)": lambda second: (second - 1) % 7000 + 1,
    "Time (s)": lambda second: (second - 1) % 7000 + 1,
}


@pytest.mark.parametrize("name", LONG_TIMES)
def test_midnights_and_restarts_carry_over_block_borders(save, tiny, name):
    rows = [f'{LONG_TIMES[name](s)},{(s - 1) // 7000},0,3.7,"a\r\nb"' for s in range(100, 200_000, 100)]
    content = "\r\n".join([f"{name},Step,I (A),U (V),Note", *rows, "Total,0"])
    time_s = joined(save(content.encode("utf-16")))[0]
    assert (len(time_s), set(np.diff(time_s))) == (len(rows), {100})


def test_files_are_joined_by_their_dates_without_repeats_and_share_their_sign_and_date_order(save):
    rest_start, stamp = START + datetime.timedelta(days=5), "%d/%m/%Y %T"
    rows = fleet_rows(drive(100), stamp=stamp)
    first, second = save(text(rows[:60]), "b"), save(gzip.compress(text(rows[50:]).encode()), "a")
    trickle = save(text(fleet_rows(np.ones(10), rest_start, stamp=stamp)), "c")
    time_s, current_a, starts_at, notes = joined(trickle, second, first, first)
    assert list(time_s) == [*range(0, 3000, 30), *range(5 * 86400, 5 * 86400 + 300, 30)]
    assert (list(current_a), starts_at) == ([*drive(100), *[1] * 10], START)
    assert f"10 row(s) of {second} that overlap" in notes


def test_files_of_different_packs_are_refused(save):
    other = save("t (s),I (A),Cell 1 (V),Cell 2 (V)\n0,0,3.1,3.3\n", "other")
    with pytest.raises(InputError, match=r"other: has 2 series cells, but .*log has 20"):
        joined(save(text(fleet_rows(drive(30)))), other)


def undated(start_s, amperes):
    return f"t (s),I (A),U (V)\n{start_s},{amperes},3.7\n{start_s + 10},{amperes},3.7\n"


def test_undated_files_keep_times_that_follow_each_other(save):
    time_s, current_a, starts_at, _ = joined(save(undated(50, 2), "a"), save(undated(0, 1), "b"))
    assert (list(time_s), list(current_a), starts_at) == ([0, 10, 50, 60], [1, 1, 2, 2], None)


def test_a_zips_undated_logs_go_in_natural_order_and_the_rest_is_left_out(save):
    members = {"day10.csv": undated(0, 2), "day2.gz": gzip.compress(undated(0, 1).encode()), "day3.csv": undated(0, 1)}
    others = {"README": "Time, current\nand so on", "__MACOSX/._day2": b"\0\5\x16\7", "new.csv": "t (s),I (A),U (V)\n"}
    time_s, current_a, _, notes = joined(save(zipped(**members, **others)))
    assert (list(time_s), list(current_a)) == ([0, 10, 21610, 21620], [1, 1, 2, 2])
    for said in ("6 h after the one before", "log/README", "log/new.csv", "day3.csv, which repeats"):
        assert said in notes


PLAIN = text(fleet_rows(drive(200))).encode()
PACKED, ZIPPED = gzip.compress(PLAIN), zipped(log=PLAIN, other=PLAIN)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (PACKED[:-20], "cut off"),
        (PACKED[:-8] + bytes(8), "cannot be unpacked"),
        (ZIPPED[:-40], "cut off"),
        (ZIPPED[:200] + bytes(50) + ZIPPED[250:], "log/log: cannot be unpacked"),
        (zipped(README="nothing"), "log/README: has no header"),
        (gzip.compress(PLAIN + bytes(10_000_000)), "more than 400 times its size"),
        (zipped(log=PLAIN + bytes(10_000_000)), "more than 400 times its size"),
    ],
    ids=range(7),
)
def test_a_bad_archive_is_refused(save, content, cause):
    with pytest.raises(InputError, match=cause):
        joined(save(content))


def test_progress_rises_to_one(save, tiny):
    shares = []
    list(read_blocks([save(PLAIN, "a"), save(PACKED, "b")], LogOptions(), [], shares.append))
    assert (len(set(shares)) > 10, shares == sorted(shares), shares[-1]) == (True, True, 1)


@pytest.mark.long
@pytest.mark.parametrize(("cells", "rows"), [(0, 250_000), (96, 15_000)])
def test_memory_does_not_grow_with_the_rows(tmp_path, cells, rows):
    def peak(rows):
        header = "t (s),I (A),U (V)" + "".join(f",Cell {number} (V)" for number in range(1, cells + 1))
        Path(tmp_path, "log").write_text(text((f"{row},0,355.2" + ",3.700" * cells for row in range(rows)), header))
        tracemalloc.start()
        try:
            assert sum(len(block.time_s) for block in read_blocks([tmp_path / "log"], LogOptions(), [])) == rows
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(4 * rows) < 1.3 * peak(rows)


def test_a_command_that_prints_no_account_still_warns_of_a_reversed_sign_and_lost_rows(bms, save):
    rows = fleet_rows(drive(200))
    rows[7] = FAULTS["no current"](rows[7])
    with pytest.warns(UserWarning, match="log: ") as warned:
        assert bms("estimate", save(text(rows)), "--cell", "leaf-nmc", "-o", "out.csv").status == 0
    assert [str(each.message).split(": ")[1] for each in warned] == ["sign", "left out"]
