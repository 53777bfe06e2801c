"""Checks on what a caller passes. The command line's flags have the same ranges."""

from collections.abc import Collection
from numbers import Real
from os import PathLike

from battery.errors import InputError

File = str | PathLike[str]


def check_range(name: str, value: object, lowest: float, highest: float) -> None:
    """None stands for an argument that was left out."""
    if value is not None and not (isinstance(value, Real) and lowest <= float(value) <= highest):
        raise InputError(f"{name} is {value!r}, but it must be a number from {lowest:g} to {highest:g}")


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if value not in choices:
        raise InputError(f"{name} is {value!r}, but it must be one of {', '.join(map(repr, choices))}")
