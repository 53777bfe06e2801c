"""Applies the table of released names while modules are imported.

A released path gives the very module that is now there, so each class exists once. A module that the table does not
name is imported as if this hook were not there.
"""

import functools
import importlib
import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from operator import attrgetter
from types import ModuleType
from typing import Any

from battery._released.table import MODULES, NAMES


def present_path(path: str) -> str:
    package, _, module = path.rpartition(".")
    return MODULES.get(path) or (f"{present_path(package)}.{module}" if package else path)


class Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if (present := present_path(name)) != name:
            from importlib.util import find_spec

            return ModuleSpec(name, _MovedLoader(present, "")) if find_spec(present) else None
        if name in NAMES and (spec := PathFinder.find_spec(name, path)) and spec.origin:
            spec.loader = _AliasingLoader(name, spec.origin)
            return spec
        return None


class _MovedLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(self.name)


class _AliasingLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        elsewhere, arguments = {}, dict[str, dict[str, str]]()
        for released, present in NAMES[module.__name__].items():
            owner, _, member = released.partition(".")
            if released.endswith(")"):
                function, _, argument = released[:-1].partition("(")
                arguments.setdefault(function, {})[argument] = present
            elif member and ":" in present:
                setattr(getattr(module, owner), member, property(functools.partial(_computed, present)))
            elif member:
                setattr(getattr(module, owner), member, _Member(present))
            elif ":" in present:
                elsewhere[released] = present
            else:
                setattr(module, released, getattr(module, present))
        for function, renamed in arguments.items():
            _accept_released_arguments(module, function, renamed)
        if elsewhere:
            vars(module)["__getattr__"] = functools.partial(_from_elsewhere, module, elsewhere)


def _from_elsewhere(module: ModuleType, elsewhere: dict[str, str], name: str) -> Any:
    """Only when asked for, since that module may import this one."""
    if name == "__all__":  # for `import *`
        return [*(key for key in vars(module) if not key.startswith("_")), *elsewhere]
    if name not in elsewhere:
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
    return _resolve(elsewhere[name])


def _resolve(target: str) -> Any:
    path, _, attribute = target.partition(":")
    return attrgetter(attribute)(importlib.import_module(path))


def _computed(function: str, instance: object) -> Any:
    return _resolve(function)(instance)


class _Member:
    """A method, property or attribute under its released name."""

    def __init__(self, present: str) -> None:
        self._present = present

    def __get__(self, instance: object, owner: type) -> Any:
        return getattr(owner, self._present, self) if instance is None else getattr(instance, self._present)

    def __set__(self, instance: object, value: object) -> None:
        setattr(instance, self._present, value)


def _accept_released_arguments(module: ModuleType, dotted: str, renamed: dict[str, str]) -> None:
    import inspect

    owner_name, _, name = dotted.rpartition(".")
    owner: Any = getattr(module, owner_name) if owner_name else module
    if isinstance(made := getattr(owner, name), type):
        owner, name = made, "__new__" if issubclass(made, tuple) else "__init__"
    function: Callable[..., Any] = getattr(owner, name)

    @functools.wraps(function)
    def accepting(*positional: Any, **named: Any) -> Any:
        return function(*positional, **{renamed.get(key, key): value for key, value in named.items()})

    # Both names work. Tools that inspect the function see the released one, which is the one that is promised.
    signature, released = inspect.signature(function), {present: key for key, present in renamed.items()}
    parameters = [each.replace(name=released.get(key, key)) for key, each in signature.parameters.items()]
    vars(accepting)["__signature__"] = signature.replace(parameters=parameters)
    setattr(owner, name, accepting)
