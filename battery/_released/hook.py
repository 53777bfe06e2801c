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
from types import FunctionType, ModuleType
from typing import Any

from battery._released.table import MODULES, NAMES

# The packages that a released module has moved out of.
_FORMER_PARENTS = {path.rpartition(".")[0] for path in MODULES if path.count(".") > 1}


def present_path(path: str) -> str:
    package, _, module = path.rpartition(".")
    return MODULES.get(path) or (f"{present_path(package)}.{module}" if package else path)


def install(package: str) -> None:
    """Each top-level package calls this as it is imported."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())
    _answer_for_missing_names(sys.modules[package], {})


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if (present := present_path(name)) != name:
            from importlib.util import find_spec

            return ModuleSpec(name, _MovedLoader(present, "")) if find_spec(present) else None
        if (name in NAMES or name in _FORMER_PARENTS) and (spec := PathFinder.find_spec(name, path)) and spec.origin:
            spec.loader = _AliasingLoader(name, spec.origin)
            return spec
        return None


class _MovedLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(self.name)


class _AliasingLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        elsewhere, members, arguments = {}, [], dict[str, dict[str, str]]()
        for released, present in NAMES.get(module.__name__, {}).items():
            if released.endswith(")"):
                function, _, argument = released[:-1].partition("(")
                arguments.setdefault(function, {})[argument] = present
            elif "." in released:
                members.append((*released.split("."), present))
            elif ":" in present:
                elsewhere[released] = present
            else:
                setattr(module, released, getattr(module, present))
        for function, renamed in arguments.items():
            _accept_released_arguments(module, function, renamed)
        for owner, member, present in members:
            _alias_member(getattr(module, owner), member, present)
        _answer_for_missing_names(module, elsewhere)


def _answer_for_missing_names(module: ModuleType, elsewhere: dict[str, str]) -> None:
    """Names and submodules that have moved away are imported only when asked for, since they may import this one."""
    own = vars(module).get("__getattr__")

    def missing(name: str) -> Any:
        if name in elsewhere:
            return _resolve(elsewhere[name])
        if (path := f"{module.__name__}.{name}") in MODULES:
            return importlib.import_module(path)
        if name == "__all__" and elsewhere:  # for `import *`
            return [*(key for key in vars(module) if not key.startswith("_")), *elsewhere]
        if own:
            return own(name)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = missing


def _resolve(target: str) -> Any:
    path, _, attribute = target.partition(":")
    return attrgetter(attribute)(importlib.import_module(path))


def _alias_member(owner: Any, released: str, present: str) -> None:
    if ":" in present:
        setattr(owner, released, property(lambda instance: _resolve(present)(instance)))
    elif isinstance(method := vars(owner).get(present), FunctionType):
        setattr(owner, released, method)
        _forward_overrides(owner, released, present)
    else:
        setattr(
            owner, released, property(attrgetter(present), lambda instance, value: setattr(instance, present, value))
        )


def _forward_overrides(owner: Any, released: str, present: str) -> None:
    """A subclass that overrides a method by its released name is still called."""
    earlier = vars(owner).get("__init_subclass__")

    def on_subclass(subclass: type) -> None:
        if earlier:
            earlier.__func__(subclass)
        if released in vars(subclass):
            setattr(subclass, present, vars(subclass)[released])

    owner.__init_subclass__ = classmethod(on_subclass)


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
