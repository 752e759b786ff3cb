"""Keeps the Python names of earlier releases working, from the table of old to new in renamed.toml.

Nothing in Pumpscope itself may rely on it. The table has these sections:

    [modules]     "old.module" = "new.module"
    [names]       "old.module:Name" = "new.module:Name"        where that does not follow from [modules]
    [arguments]   "new.module:function" = { old = "new" }       also for a Class, or a Class.method
    [attributes]  "new.module:Class" = { old = "new" }          fields, properties and methods

An import hook gives each old module as an empty one that looks its names up in the tables, and adds the old names
to the modules that still exist. What has no successor lives on in the `retired_` modules.
"""

import sys
import tomllib
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial, wraps
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple


class Tables(NamedTuple):
    modules: dict[str, str]
    names: dict[str, str]
    arguments: dict[str, dict[str, str]]
    attributes: dict[str, dict[str, str]]


@cache
def tables() -> Tables:
    return Tables(**tomllib.loads(Path(__file__).with_name("renamed.toml").read_text("utf-8")))


@cache
def _changed_modules() -> frozenset[str]:
    return frozenset(key.partition(":")[0] for table in tables() for key in table)


def _follow(module: str, name: str) -> tuple[str, str]:
    """The module that now holds what `module` had under `name`, and its name there."""
    while True:
        if moved := tables().names.get(f"{module}:{name}"):
            module, name = moved.split(":")
        elif module in tables().modules:
            module = tables().modules[module]
        else:
            return module, name


def _look_up(module: str, name: str) -> Any:
    """The `__getattr__` of a module that has lost names."""
    place, new_name = _follow(module, name)
    if name.startswith("__") or (place, new_name) == (module, name):
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return getattr(import_module(place), new_name)


def _taking_old_arguments(function: Callable[..., Any], renamed: Mapping[str, str]) -> Callable[..., Any]:
    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        for old in keywords.keys() & renamed.keys():
            keywords[renamed[old]] = keywords.pop(old)
        return function(*arguments, **keywords)

    # Programs that inspect a signature find the old names too, each in its old place.
    import inspect

    signature, old_names = inspect.signature(function), {new: old for old, new in renamed.items()}
    parameters = [one.replace(name=old_names.get(name, name)) for name, one in signature.parameters.items()]
    call.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return call


def _add_old_arguments(module: ModuleType, path: str, renamed: Mapping[str, str]) -> None:
    owner: Any = module
    *classes, name = path.split(".")
    for part in classes:
        owner = getattr(owner, part)
    target = vars(owner)[name]
    if isinstance(target, type):
        owner, name = target, "__new__" if issubclass(target, tuple) else "__init__"
        target = vars(owner)[name]
    if isinstance(target, classmethod | staticmethod):
        setattr(owner, name, type(target)(_taking_old_arguments(target.__func__, renamed)))
    else:
        setattr(owner, name, _taking_old_arguments(target, renamed))


def _alias(new: str, target: Any) -> Any:
    if isinstance(target, classmethod | staticmethod) or callable(target):
        return target
    return property(lambda self: getattr(self, new), lambda self, value: setattr(self, new, value))


def _add_old_names(module: ModuleType) -> None:
    own = module.__name__ + ":"
    if module.__name__ in tables().modules or any(key.startswith(own) for key in tables().names):
        vars(module).setdefault("__getattr__", partial(_look_up, module.__name__))
    for key, renamed in tables().arguments.items():
        if key.startswith(own):
            _add_old_arguments(module, key.removeprefix(own), renamed)
    for key, renamed in tables().attributes.items():
        if key.startswith(own):
            owner = getattr(module, key.removeprefix(own))
            for old, new in renamed.items():
                setattr(owner, old, _alias(new, vars(owner).get(new)))


class _PresentModule(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _add_old_names(module)


class _OldModules:
    """A finder and loader for `sys.meta_path`."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if not name.startswith("pumpscope") or name not in _changed_modules():
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _PresentModule(name, spec.loader.path)
            return spec
        is_package = any(old.startswith(f"{name}.") for old in tables().modules)
        return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        _add_old_names(module)


def install() -> None:
    """Each top-level package calls this as it is imported."""
    if not any(isinstance(finder, _OldModules) for finder in sys.meta_path):
        sys.meta_path.insert(0, _OldModules())
