"""The scenario file. docs/simulation.md explains each key."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from battery.config.loading import find_pack
from battery.config.pack import Pack
from battery.config.settings import Document, Settings, contradiction
from battery.errors import InputError
from battery.lab.logs import Log, LogOptions, read_log, warn_of_corrections
from bus.budget import load_runnable_pack
from master.commands import Action, Command
from sim.fault_kinds import MAX_DURATION_S, Fault, Seconds, Stage, places

_as_list = BeforeValidator(lambda value: value if isinstance(value, list) else [value])


class Initial(Settings):
    soc: Annotated[list[Annotated[float, Field(ge=0, le=1)]], _as_list] = [0.6]
    capacity_scale: Annotated[list[Annotated[float, Field(ge=0.05, le=2)]], _as_list] = [1.0]
    ambient_c: float = Field(25.0, ge=-50, le=100)
    link_v: float = Field(0.0, ge=0, le=2000)


class Load(Settings):
    at_s: Seconds = 0.0
    current_a: float | None = Field(None, ge=-10_000, le=10_000)
    power_w: float | None = Field(None, ge=-1e7, le=1e7)
    profile: str | None = None
    scale: float = Field(1.0, ge=-10_000, le=10_000)
    columns: LogOptions = LogOptions()
    obey_limits: bool = True
    by_voltage_alone: bool = False
    voltage_v: float | None = Field(None, gt=0, le=2000)
    holds_link: bool = True
    standby_a: float = Field(0.0, ge=0, le=100)
    pulse_s: float | None = Field(None, gt=0, le=MAX_DURATION_S)
    period_s: float | None = Field(None, gt=0, le=MAX_DURATION_S)

    @model_validator(mode="after")
    def _has_one_demand(self) -> Self:
        given = [key for key in ("current_a", "power_w", "profile") if getattr(self, key) is not None]
        if len(given) != 1:
            cause = f"cannot stand beside {given[0]}" if given else "is missing; or give power_w or profile"
            raise contradiction(given[-1] if given else "current_a", cause)
        for key in sorted({"scale", "columns"} & self.model_fields_set) if self.profile is None else ():
            raise contradiction(key, "applies only to a profile")
        if (self.pulse_s is None) != (self.period_s is None):
            raise contradiction(
                "period_s" if self.pulse_s else "pulse_s", "is missing: pulses need pulse_s and period_s"
            )
        if self.pulse_s and self.period_s and self.pulse_s >= self.period_s:
            raise contradiction("pulse_s", f"is {self.pulse_s:g}, but it must be below period_s ({self.period_s:g})")
        return self


class TimedCommand(Settings):
    at_s: Seconds = 0.0
    action: Literal["connect", "disconnect", "bypass", "insert", "swap", "reset", "set_aside", "put_back"]
    module: int | None = Field(None, ge=1)
    when: Stage | None = None
    probe: int | None = Field(None, ge=1)

    @property
    def command(self) -> Command:
        return Command(Action(self.action), self.module, self.probe)

    @model_validator(mode="after")
    def _has_its_module(self) -> Self:
        if Action(self.action).takes_module != (self.module is not None):
            raise contradiction("module", f"{'does not apply to' if self.module else 'is missing for'} {self.action}")
        if Action(self.action).takes_probe != (self.probe is not None):
            raise contradiction("probe", f"{'does not apply to' if self.probe else 'is missing for'} {self.action}")
        return self


class Strategy(Settings):
    """One of the ways in which `bms compare` runs the scenario."""

    name: str = Field(min_length=1, max_length=64)
    set: dict[str, Any] = Field(default_factory=dict)
    reconfiguration: bool | None = None
    parts_price: float | None = Field(None, ge=0, le=1e12)

    @property
    def pack_overrides(self) -> dict[str, Any]:
        return _dotted(self.set) | (
            {} if self.reconfiguration is None else {"reconfiguration.enabled": self.reconfiguration}
        )


class ScenarioFile(Settings):
    version: Literal[1] = 1
    pack: str
    duration_s: float = Field(gt=0, le=MAX_DURATION_S)
    seed: int = Field(1, ge=0, lt=2**63)
    reconfiguration: bool = True
    set: dict[str, Any] = Field(default_factory=dict)
    initial: Initial = Initial()
    load: list[Load] = Field(default_factory=list)
    fault: list[Fault] = Field(default_factory=list, max_length=1000)
    command: list[TimedCommand] = Field(default_factory=list)
    strategy: list[Strategy] = Field(default_factory=list, max_length=16)
    energy_price_per_kwh: float | None = Field(None, ge=0, le=1e9)
    currency: str = Field("", max_length=8)

    @property
    def pack_overrides(self) -> dict[str, Any]:
        return _dotted(self.set) | ({} if self.reconfiguration else {"reconfiguration.enabled": False})


@dataclass(frozen=True)
class Scenario:
    """A scenario file with everything that it names read in."""

    file: ScenarioFile
    pack: Pack
    profiles: Mapping[str, Log] = field(default_factory=dict)

    def lasting(self, duration_s: float | None) -> "Scenario":
        return replace(self, file=self.file.model_copy(update={"duration_s": duration_s or self.file.duration_s}))


def load_scenario(path: Path, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """`overrides` apply to the pack, after the scenario's own."""
    return _resolve(Document.read(path), path.parent, overrides)


def scenario_from(name: str, data: dict[str, Any], overrides: Mapping[str, Any] | None = None) -> Scenario:
    """From what a scenario file would hold. Errors call it `name`."""
    return _resolve(Document(name, "", data), Path(), overrides)


def scenario_on(pack: Pack, name: str, data: dict[str, Any]) -> Scenario:
    """Like `scenario_from`, for a pack that has been loaded already."""
    document = Document(name, "", data | {"pack": pack.name})
    return _completed(document, document.validate(ScenarioFile), pack, Path())


def _resolve(document: Document, folder: Path, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Paths in the document count from `folder`."""
    file = document.validate(ScenarioFile)
    try:
        file = file.model_copy(update={"pack": find_pack(file.pack, folder)})
    except InputError as error:
        raise document.error(("pack",), str(error)) from None
    pack = load_runnable_pack(file.pack, file.pack_overrides | dict(overrides or {}))
    return _completed(document, file, pack, folder)


def _completed(document: Document, file: ScenarioFile, pack: Pack, folder: Path) -> Scenario:
    _check_places(document, file, pack)
    profiles = {
        load.profile: read_log(folder / load.profile, load.columns, need_voltage=False)
        for load in file.load
        if load.profile is not None
    }
    for name, profile in profiles.items():
        warn_of_corrections(folder / name, profile.notes)
    return Scenario(file, pack, profiles)


def _check_places(document: Document, file: ScenarioFile, pack: Pack) -> None:
    layout = pack.layout
    for key, counts_allowed in (
        ("soc", (1, layout.modules, sum(layout.cells))),
        ("capacity_scale", (1, layout.modules)),
    ):
        if (count := len(getattr(file.initial, key))) not in counts_allowed:
            raise document.error(
                ("initial", key), f"has {count} values. Give one, or one for each of {layout.modules} modules."
            )
    for table in ("fault", "command"):
        for index, entry in enumerate(getattr(file, table)):
            for key, count in places(layout, getattr(entry, "kind", ""), entry.module).items():
                if (number := getattr(entry, key, None) or 1) > count:
                    raise document.error((table, index, key), f"is {number}, but {pack.name} has only {count}")


def _dotted(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= _dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat
