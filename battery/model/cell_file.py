"""The cell file: reading it into a model, and writing a model out. docs/cells.md explains each key."""

import textwrap
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from battery.arrays import Floats
from battery.config.settings import Document, Settings, contradiction, suggestion
from battery.errors import InputError
from battery.model.cell import CellModel

BUILT_IN = Path(__file__).parents[1] / "cells"

Socs = Annotated[list[Annotated[float, Field(ge=-1, le=1)]], Field(min_length=1, max_length=500)]
Ohms = list[list[Annotated[float, Field(gt=0, le=1e6)]]]


def _must_rise(model: Settings, *keys: str) -> None:
    for key in keys:
        if any(lower >= upper for lower, upper in pairwise(getattr(model, key))):
            raise contradiction(key, "must rise from each value to the next")


class Curve(Settings):
    soc: Socs
    ocv_v: list[Annotated[float, Field(ge=0, le=5.5)]] = Field(min_length=2)
    hysteresis_v: list[Annotated[float, Field(ge=0, le=1)]] | None = None
    hysteresis_width: float = Field(0.1, gt=0, le=2)

    @model_validator(mode="after")
    def _lists_agree(self) -> Self:
        for key in ("ocv_v", "hysteresis_v"):
            if (values := getattr(self, key)) is not None and len(values) != len(self.soc):
                raise contradiction(key, f"has {len(values)} values, but soc has {len(self.soc)}")
        _must_rise(self, "soc", "ocv_v")
        if self.soc[-1] != 1:
            raise contradiction("soc", "must end at 1")
        return self


class Resistances(Settings):
    r0_ohm: Ohms
    r1_ohm: Ohms | None = None
    r2_ohm: Ohms | None = None
    r3_ohm: Ohms | None = None

    @property
    def tables(self) -> list[Ohms]:
        return [table for _, table in self if table is not None]


class Dynamics(Settings):
    soc: Socs
    temperature_c: list[Annotated[float, Field(ge=-60, le=120)]] = Field(min_length=1, max_length=50)
    tau_s: list[Annotated[float, Field(ge=1e-3, le=1e6)]] = Field(min_length=1, max_length=3)
    activation_k: float = Field(3000.0, ge=0, le=12_000)
    saturation_v: float = Field(10.0, ge=0.005, le=10)
    error_v: list[list[Annotated[float, Field(gt=0, le=2)]]] | None = None
    discharge: Resistances
    charge: Resistances | None = None

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        _must_rise(self, "soc", "temperature_c", "tau_s")
        tables = {"error_v": self.error_v}
        for way in ("discharge", "charge"):
            for index, (key, table) in enumerate(getattr(self, way) or ()):
                if (table is None) != (index > len(self.tau_s)):
                    raise contradiction(f"{way}.{key}", f"does not match the {len(self.tau_s)} pair(s) of tau_s")
                tables[f"{way}.{key}"] = table
        for key, table in tables.items():
            if table is not None and [len(row) for row in table] != [len(self.soc)] * len(self.temperature_c):
                raise contradiction(key, "needs a row for each temperature_c, with a value for each soc")
        return self


class CellFile(Settings):
    version: Literal[1]
    capacity_ah: float = Field(gt=0, le=2000)
    empty_soc: float = Field(0.0, ge=-1, le=0.9)
    cut_off_v: float | None = Field(None, gt=0, le=5)
    charge_efficiency: float = Field(1.0, ge=0.9, le=1)
    curve: Curve
    dynamics: Dynamics


def find_cell(name: str, folder: Path) -> Path:
    """`name` is a built-in cell, or a file's path from `folder`."""
    names = sorted(path.stem for path in BUILT_IN.glob("*.toml"))
    if name in names:
        return BUILT_IN / f"{name}.toml"
    if not (folder / name).is_file():
        raise InputError(f"{name!r} is neither a file nor a built-in cell. {suggestion(name, names)}")
    return (folder / name).resolve()


def load_cell(name: str) -> CellModel:
    file = Document.read(find_cell(name, Path()), name).validate(CellFile)
    curve, dynamics = file.curve, file.dynamics
    grid = np.zeros((len(dynamics.temperature_c), len(dynamics.soc)))
    return CellModel(
        capacity_ah=file.capacity_ah,
        empty_soc=file.empty_soc,
        cut_off_v=file.cut_off_v,
        charge_efficiency=file.charge_efficiency,
        curve_soc=np.array(curve.soc),
        ocv_v=np.array(curve.ocv_v),
        hysteresis_v=np.array(curve.hysteresis_v or [0.0] * len(curve.soc)),
        hysteresis_width=curve.hysteresis_width,
        table_soc=np.array(dynamics.soc),
        table_c=np.array(dynamics.temperature_c),
        tau_s=np.array(dynamics.tau_s),
        activation_k=dynamics.activation_k,
        saturation_v=dynamics.saturation_v,
        discharge_ohm=np.array(dynamics.discharge.tables),
        charge_ohm=np.array((dynamics.charge or dynamics.discharge).tables),
        error_v=grid + (dynamics.error_v or 0.01),
    )


def cell_text(model: CellModel, heading: str) -> str:
    comment = [f"# {line}" for paragraph in heading.splitlines() for line in textwrap.wrap(paragraph, 116)]
    lines = [
        *comment,
        "version = 1",
        f"capacity_ah = {model.capacity_ah:.6g}",
        f"empty_soc = {model.empty_soc:.4f}",
        *([f"cut_off_v = {model.cut_off_v:.3f}"] if model.cut_off_v else []),
        f"charge_efficiency = {model.charge_efficiency:.5f}",
        "\n[curve]",
        _list("soc", model.curve_soc, ".5g"),
        _list("ocv_v", model.ocv_v, ".5f"),
        _list("hysteresis_v", model.hysteresis_v, ".4f"),
        f"hysteresis_width = {model.hysteresis_width:.4g}",
        "\n[dynamics]  # each table has a row for each temperature, and a column for each SOC",
        _list("soc", model.table_soc, ".5g"),
        _list("temperature_c", model.table_c, ".1f"),
        _list("tau_s", model.tau_s, ".5g"),
        f"activation_k = {model.activation_k:.0f}",
        f"saturation_v = {model.saturation_v:.4g}",
        _table("error_v", model.error_v, ".4f"),
    ]
    ways = {"discharge": model.discharge_ohm, "charge": model.charge_ohm}
    for way, tables in ways.items():
        if way == "discharge" or not np.array_equal(tables, model.discharge_ohm):
            lines += [f"\n[dynamics.{way}]", *(_table(f"r{n}_ohm", table, ".4g") for n, table in enumerate(tables))]
    return "\n".join(lines) + "\n"


def _numbers(values: Floats, form: str) -> str:
    return ", ".join(f"{value:{form}}" for value in values.tolist())


def _list(key: str, values: Floats, form: str) -> str:
    lines = textwrap.wrap(_numbers(values, form), 100, break_on_hyphens=False)
    return f"{key} = [{lines[0]}]" if len(lines) == 1 else "\n    ".join((f"{key} = [", *lines)) + ",\n]"


def _table(key: str, rows: Floats, form: str) -> str:
    return "\n".join((f"{key} = [", *(f"    [{_numbers(row, form)}]," for row in rows), "]"))
