"""How the pack file names a GPIO line and an analogue input."""

from collections.abc import Iterator
from typing import Literal, Self

from pydantic import Field, model_validator

from battery.config.settings import Settings, contradiction


class Line(Settings):
    chip: str | None = Field(None, min_length=1)
    offset: int | None = Field(None, ge=0, le=65_535)
    name: str | None = Field(None, min_length=1)
    active_low: bool = False

    @model_validator(mode="after")
    def _names_one_line(self) -> Self:
        if self.name is None and self.offset is None:
            raise contradiction("name", "is missing: give the line's name, or its chip and offset")
        if self.name is not None and self.offset is not None:
            raise contradiction("offset", "cannot be given together with a name")
        if self.offset is not None and self.chip is None:
            raise contradiction("chip", "is missing: an offset counts within one chip")
        return self

    def is_same_as(self, other: "Line") -> bool:
        """As far as the file shows. That a name and an offset mean one line shows only on the board."""
        chips = {line.chip.removeprefix("/dev/") for line in (self, other) if line.chip}
        return (self.name, self.offset) == (other.name, other.offset) and len(chips) < 2


class Input(Line):
    bias: Literal["as_is", "pull_up", "pull_down", "none"] = "as_is"


class Analogue(Settings):
    """What is measured is `gain` times the converter's voltage over `offset_v`."""

    device: str = Field(min_length=1)
    channel: str = Field(pattern=r"^voltage\d+(-voltage\d+)?$")
    gain: float = Field(1.0, gt=0, le=1e5)
    offset_v: float = Field(0.0, ge=-20, le=20)


def parts(table: Settings, place: str = "") -> Iterator[tuple[str, Settings]]:
    """Every table within, each with its dotted key. A list's entries count from 0."""
    for key, value in table:
        entries = {f"{key}.{n}": entry for n, entry in enumerate(value)} if isinstance(value, list) else {key: value}
        for inner, entry in entries.items():
            if isinstance(entry, Settings):
                yield place + inner, entry
                yield from parts(entry, f"{place}{inner}.")


def shown(key: str) -> str:
    """As messages write a place: `strings.0.link` is `strings[1].link`."""
    return "".join(f"[{int(part) + 1}]" if part.isdigit() else f".{part}" for part in key.split(".")).lstrip(".")


def lines_of(table: Settings, name: str) -> dict[str, Line]:
    return {shown(f"{name}.{key}"): part for key, part in parts(table) if isinstance(part, Line)}


def channels_of(table: Settings, name: str) -> dict[str, Analogue]:
    return {shown(f"{name}.{key}"): part for key, part in parts(table) if isinstance(part, Analogue)}


def refuse_duplicates(table: Settings) -> None:
    earlier: dict[str, Settings] = {}
    for key, part in parts(table):
        for other_key, other in earlier.items():
            if isinstance(part, Line) and isinstance(other, Line) and part.is_same_as(other):
                raise contradiction(key, f"is the same line as {shown(other_key)}")
            if isinstance(part, Analogue) and isinstance(other, Analogue) and _source(part) == _source(other):
                raise contradiction(key, f"is the same channel as {shown(other_key)}")
        earlier[key] = part


def _source(channel: Analogue) -> tuple[str, str]:
    return channel.device, channel.channel
