"""`bms health` as an owner runs it: on real cars' logs, and on simulated ones saved as files."""

import gzip
import os
import re
import zipfile
from functools import cache
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster

from bms import InputError, health, load_cell
from tests.support.field_logs import DAY_S, Faults, field_log, found_in, write_csv

CAR_1, CAR_2, LEAF = "fleet-car1-96s-1hz.csv.gz", "fleet-car2-88s.csv.gz", "leafspy-40kwh-drive.csv"


@cache
def log_with(**faults):
    return field_log(0, days=5, cells=8, faults=Faults(**{name: dict([pair]) for name, pair in faults.items()}))


def saved(name, **faults):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    return write_csv(log_with(**faults), name)


def car_lines(measured, name):
    header, *lines = gzip.decompress((measured / "packs" / name).read_bytes()).decode().splitlines(keepends=True)
    stamps = np.array([line[:19] for line in lines], dtype="datetime64[s]")
    return header, lines, (stamps - stamps[0]).astype(float)


def tags_in(path):
    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, _: tags.append(tag)
    parser.feed(Path(path).read_text())
    return tags


@pytest.mark.long
def test_the_failing_cell_of_a_real_car_comes_first_and_shows_by_day_92(bms, measured):
    first = bms("health", measured / "packs" / CAR_2, "--json", "--report", "car.html").json["findings"][0]
    assert (first["cell"], first["kind"], first["since_s"] < 92 * DAY_S) == (82, "self_discharge", True)
    assert "Cell 82 is losing charge by itself." in Path("car.html").read_text()

    words = ("estimate", measured / "packs" / CAR_2, "--cell", "panasonic-18650pf", "--capacity-ah", 110)
    lines = bms(*words, "-o", os.devnull).out.splitlines()
    assert (lines[0], len(lines) < 10) == ("Cell 82 is losing charge by itself.", True)
    assert any("from what its neighbours show" in line for line in lines)

    header, lines, time_s = car_lines(measured, CAR_2)
    Path("early.csv").write_text(header + "".join(lines[: np.searchsorted(time_s, 92 * DAY_S)]))
    early = bms("health", "early.csv", "--json").json["findings"][0]
    assert (early["cell"], early["kind"], early["since_s"]) == (82, "self_discharge", first["since_s"])


@pytest.mark.long
def test_the_halves_of_a_real_cars_log_agree_on_its_capacity(bms, measured):
    header, lines, time_s = car_lines(measured, CAR_2)
    middle, capacities_ah = np.searchsorted(time_s, time_s[-1] / 2), []
    for half in (lines[:middle], lines[middle:]):
        Path("half.csv").write_text(header + "".join(half))
        capacities_ah.append(bms("health", "half.csv", "--json").json["capacity_ah"])
    assert capacities_ah[0] == pytest.approx(capacities_ah[1], rel=0.05)


def test_one_drive_of_a_leaf_gives_its_capacity_and_no_finding(bms, measured):
    assessed = bms("health", measured / "packs" / LEAF, "--json").json
    assert abs(assessed["capacity_ah"] - 107.3) < min(10.73, 3 * assessed["capacity_std_ah"])
    assert (assessed["cells"], assessed["chemistry"], assessed["findings"]) == (96, "nmc", [])
    assert assessed["cannot_tell"] == ["Whether a cell loses charge by itself. That needs more days of log."]


@pytest.mark.long
def test_a_real_car_that_is_out_of_balance_is_told_to_balance_and_nothing_worse(bms, measured):
    assessed = bms("health", measured / "packs" / CAR_1, "--json").json
    assert {(88, "high_soc"), (91, "high_soc")} <= set(found_in(assessed))
    assert (assessed["level"], len(assessed["summary"])) == ("balance", 1)


def test_the_output_and_the_report_begin_with_the_verdict_and_a_name_stays_text(bms):
    result = bms("health", saved("<b>car.csv", capacity_lost=(3, 0.1)), "--capacity-ah", 150, "--report", "out.html")
    lines = result.out.splitlines()
    assert (result.status, lines[0], lines[1][:11]) == (0, "Cell 3 has lost capacity.", "What to do:")
    assert re.search(r"Capacity: +1\d\d ± \d+ Ah, \d+% of the nameplate's", result.out)
    page = Path("out.html").read_text()
    assert page.index("&lt;b&gt;car.csv") < page.index("Cell 3 has lost capacity.") < page.index("<svg")
    assert (tags_in("out.html").count("svg"), "script" in tags_in("out.html"), "://" in page) == (3, False, False)


@pytest.mark.long
def test_the_report_draws_the_evidence_for_every_kind(bms):
    faults = Faults({1: 0.005}, {2: 0.1}, {3: 1.0}, {4: -0.07, 5: 0.07}, {6: 0.04}, {7: 0.01}, (8,), (9,))
    log = write_csv(field_log(0, days=8, cells=36, faults=faults), "car.csv")
    assert len(bms("health", log, "--json", "--report", "out.html").json["summary"]) == 9
    assert tags_in("out.html").count("svg") == 9 + 2


@pytest.mark.long
def test_several_files_in_any_order_or_zipped_are_one_log(bms):
    header, *lines = Path(saved("whole.csv", soc_offset=(5, -0.08))).read_text().splitlines(keepends=True)
    Path("b.csv.gz").write_bytes(gzip.compress((header + "".join(lines[:900])).encode()))
    Path("a.csv").write_text(header + "".join(lines[900:]))
    with zipfile.ZipFile("both.zip", "w") as archive:
        archive.writestr("1.csv", header + "".join(lines[:900]))
        archive.write("a.csv")
    whole, *others = (
        bms("health", *names, "--json").json | {"notes": None}
        for names in (["whole.csv"], ["a.csv", "b.csv.gz"], ["both.zip"])
    )
    assert others == [whole, whole]
    assert list(found_in(whole)) == [(5, "low_soc")]
    assert health("whole.csv") | {"notes": None} == whole


@pytest.mark.long
def test_the_saved_cell_suits_the_estimator_where_a_built_in_one_gets_a_warning(bms):
    log = saved("car.csv", capacity_lost=(3, 0.1))
    assessed = bms("health", log, "--json", "--save-cell", "own.toml").json
    assert load_cell("own.toml").capacity_ah == pytest.approx(assessed["capacity_ah"], rel=1e-3)
    own = bms("estimate", log, "--cell", "own.toml", "-o", "out.csv", "--json").json
    assert (own["warnings"], own["health"]["verdict"]) == ([], "Cell 3 has lost capacity.")
    assert min(own["cells"], key=lambda cell: cell["capacity_ah"])["cell"] == 3
    other = bms("estimate", log, "--cell", "leaf-nmc", "--capacity-ah", 150, "-o", "out.csv")
    assert other.out.startswith("Cell 3 has lost capacity.")
    assert "not to be trusted" in other.out


@pytest.mark.long
def test_a_folder_is_ranked_alike_on_the_cores_and_on_dask_and_a_bad_file_costs_no_other(bms):
    (
        saved("fleet/a.csv"),
        saved("fleet/b/march.csv", soc_offset=(5, -0.08)),
        saved("fleet/c.csv", capacity_lost=(3, 0.1)),
    )
    Path("fleet/notes.txt").write_text("serviced in May\n")
    result = bms("health", "fleet", "--json", "--report", "fleet/all.html")
    assert [(pack["pack"], pack["level"]) for pack in result.json["packs"]] == [
        ("c.csv", "act"),
        ("b", "balance"),
        ("a.csv", "good"),
    ]
    assert (result.status, [pack["pack"] for pack in result.json["unread"]]) == (1, ["notes.txt"])
    assert tags_in("fleet/all.html").count("svg") == 2
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        words = ("health", "fleet", "--report", "fleet/all.html", "--scheduler", cluster.scheduler_address)
        assert bms(*words, "--json").json == result.json
        lines = bms(*words).out.splitlines()
    assert lines[0] == "Of 4 pack(s): 1 to be looked at, 1 to be balanced, 1 with no finding, 1 that could not be read."
    assert [line.split()[0] for line in lines[-4:]] == ["pack", "c.csv", "b", "a.csv"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--chemistry", "lead"], "is none of lfp, nmc"),
        (["--chemistry", "lto"], "which is not lto"),
        (["--sign", "charge-positive"], "the current's sign is wrong"),
        (["--report", "car.csv"], "is also an input"),
        (["--cell-columns", "none"], "voltage"),
    ],
)
def test_bad_input_is_named(bms, words, message):
    result = bms("health", saved("car.csv"), *words)
    assert (result.status, message in result.err, result.out) == (2, True, "")


def test_a_packs_voltage_alone_and_an_empty_list_are_refused(bms):
    rows = "".join(f"{10 * row},{-20 - row % 3},{350 - row / 10}\n" for row in range(100))
    Path("pack.csv").write_text("time_s,current_a,voltage_v\n" + rows)
    assert "cannot show its cells" in bms("health", "pack.csv").err
    with pytest.raises(InputError, match="at least one file"):
        health([])


def test_a_nameplate_in_the_wrong_unit_gets_a_warning_and_does_not_drag_the_capacity(bms):
    assessed = bms("health", saved("car.csv"), "--capacity-ah", 40, "--json").json
    assert "far from the nameplate" in assessed["warnings"][0]
    assert assessed["capacity_ah"] == pytest.approx(log_with().capacity_ah, rel=0.12)
