import csv
from pathlib import Path

import numpy as np
import openpyxl
import pytest

PLAIN = "id,voltage_v,resistance_mohm,capacity_ah\nA,3.57,30,3.4\nB,3.585,31.5,3.45\nC,3.1,31,3.5\n"


@pytest.fixture
def match(bms):
    def run(text, *flags, encoding="utf-8"):
        Path("cells.csv").write_text(text, encoding=encoding)
        return bms("match", "cells.csv", *flags)

    return run


def written():
    return list(csv.DictReader(Path("out.csv").read_text().splitlines()))


def test_a_lot_is_screened_and_dealt_into_even_modules(match):
    cells = np.random.default_rng(1).normal([3.57, 31, 3.45], [0.01, 0.8, 0.04], (200, 3)).round(3)
    text = "Cell,OCV (V),IR (mΩ),Capacity (Ah)\n" + "".join(f"{n},{v},{r},{q}\n" for n, (v, r, q) in enumerate(cells))
    windows = ("--voltage-v", 3.555, 3.585, "--resistance-mohm", 30, 32)
    result = match(text, *windows, "--series", 5, "--parallel", 4, "--json").json

    good = np.flatnonzero(((cells[:, :2] >= [3.555, 30]) & (cells[:, :2] <= [3.585, 32])).all(axis=1))
    layout = np.array([module["groups"] for module in result["modules"]], int)
    assert layout.shape == (len(good) // 20, 5, 4)
    assert sorted([*layout.flat, *map(int, result["spare"])]) == good.tolist()
    capacities, ohms = cells[layout, 2].sum(axis=2), 1 / (1 / cells[layout, 1]).sum(axis=2)
    for name, values in (
        ("group_capacity", capacities),
        ("group_resistance", ohms),
        ("module_resistance", ohms.sum(1)),
    ):
        assert result["evenness"][f"{name}_spread"] == pytest.approx(np.ptp(values) / values.mean(), abs=1e-6)
        assert result["evenness"][f"{name}_spread"] < 0.003


def test_rejects_are_printed_with_every_reason(match):
    out = match(PLAIN + "D,3.57,45,2\nE,,31,3.45\n", "--series", 2).out
    assert "rejected C: voltage 3.1 V is below 3.555\n" in out
    assert "rejected D: resistance 45 mΩ is above 34.1; capacity 2 Ah is below 3.2775\n" in out
    assert "rejected E: voltage was not measured\n" in out
    assert "module 1: 61.5 mΩ, 3.4 Ah" in out


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN, "utf-16"),
        ("Voltage, resistance\n\n" + PLAIN + "Average,3.4,31,3.45\n", "utf-8-sig"),
        ("Nr;U/mV;Ri [m?];Kapazität (mAh)\nA;3570;30;3.400\nB;3585;31,5;3.450\nC;3100;31;3.500\n", "cp1252"),
        ("SN\tVoltage\tIR\tCapacity\n\tV\tΩ\tAh\nA\t3.57\t.03\t3.4\nB\t3.585\t.0315\t3.45\nC\t3.1\t.031\t3.5", "utf-8"),
        ("cap,esr,ocv,name\n3400,30 mΩ,3.57V,A\n3450,0.0315 ohm,3585 mV,B\n3500,31,3.1,C\n", "utf-8"),
    ],
)
def test_other_forms_of_a_file_give_the_same_cells(match, text, encoding):
    assert match(text, "--series", 2, "-o", "out.csv", encoding=encoding).status == 0
    assert sorted(list(row.values())[:2] + list(row.values())[4:7] for row in written()) == [
        ["A", "used", "3.57", "30.0", "3.4"],
        ["B", "used", "3.585", "31.5", "3.45"],
        ["C", "rejected", "3.1", "31.0", "3.5"],
    ]


def test_a_workbook_is_read(bms):
    book = openpyxl.Workbook()
    for row in (["Cell", "Voltage", "Resistance"], ["A", 3.57, 30], ["B", 3.57, 31]):
        book.active.append(row)
    book.save("cells.xlsx")
    module = bms("match", "cells.xlsx", "--series", 2, "--json").json["modules"][0]
    assert (module["resistance_mohm"], module["capacity_ah"]) == (61, None)


def test_columns_of_a_file_without_a_header_are_given_by_number(match):
    result = match("3.57,30\n3.57,30\n", "--voltage-column", 1, "--resistance-column", 2, "--series", 1, "--json")
    assert [module["groups"] for module in result.json["modules"]] == [[["line 1"]], [["line 2"]]]


def test_names_stay_text_in_a_spreadsheet(match):
    match('id,v,ir\n=1+1,3.5,30\n@A1,3.5,30\n"a,b",3.5,30\n', "--series", 3, "-o", "out.csv")
    assert {row["id"] for row in written()} == {"'=1+1", "'@A1", "a,b"}


def test_too_few_cells_for_a_module_is_a_failure_that_says_so(match):
    result = match(PLAIN)
    assert result.status == 1
    assert "12S1P take 12, but 2 are accepted" in result.out


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("", [], "cells.csv: is empty"),
        ("id,voltage\nA,3.5\n", [], "no header that names a voltage and a resistance"),
        (PLAIN + "D,3.5x,30,3\n", [], "cells.csv:5: 'voltage_v' is '3.5x'"),
        (PLAIN + "A,3.5,30,3\n", [], "cells.csv:5: 'id' is 'A', as on line 2"),
        (PLAIN + "D,3,5,30,3\n", [], "cells.csv:5: has 5 fields"),
        ("voltage,resistance\n3.3,0.3\n", [], "Give --resistance-unit"),
        ("voltage_v,ir\n3300,30\n", [], "median of 3300 V"),
        ("voltage,ACIR,DCIR\n3.3,20,30\n", [], "Choose one with --resistance-column"),
        ("v,ir\n" + "3.3,30\n" * 10_001, [], "limit of 10,000 cells"),
        (PLAIN, ["--voltage-v", 4, 3], "lower end comes first"),
        (PLAIN, ["-o", "cells.csv"], "is also an input"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_input_is_refused(match, text, flags, message):
    result = match(text, *flags)
    assert (result.status, result.out) == (2, "")
    assert message in result.err
