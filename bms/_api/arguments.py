"""Checks on what a caller passes. The command line's flags have the same ranges."""

from collections.abc import Collection, Mapping
from numbers import Real
from os import PathLike, fspath
from typing import Any

from battery.errors import InputError

File = str | PathLike[str]


def check_range(name: str, value: object, lowest: float, highest: float, optional: bool = True) -> None:
    """None stands for an argument that was left out."""
    if value is None and optional:
        return
    if not (isinstance(value, Real) and lowest <= float(value) <= highest):
        raise InputError(f"{name} is {value!r}, but it must be a number from {lowest:g} to {highest:g}")


def plain(value: Any) -> Any:
    """numpy's numbers and paths as a TOML file would hold them, also within lists and dicts."""
    if isinstance(value, Mapping):
        return {key: plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [plain(inner) for inner in value]
    if isinstance(value, PathLike):
        return fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if value not in choices:
        raise InputError(f"{name} is {value!r}, but it must be one of {', '.join(map(repr, choices))}")
