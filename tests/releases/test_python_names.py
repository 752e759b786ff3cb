"""Every Python name of each release still works, with its arguments in their places.

A release's python.txt has a line for each module and under it, indented, one for each name. A callable has its
parameters in brackets, and a class is followed by its attributes and methods.
"""

import dataclasses
import importlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

from pumpscope import compat

RELEASES = sorted(Path(__file__).parent.glob("*/python.txt"))


def modules_of(listing):
    modules = {}
    for line in listing.read_text().splitlines():
        if line.startswith(" "):
            next(reversed(modules.values())).append(line.split())
        else:
            modules[line] = []
    return modules


def has(owner, name):
    fields = getattr(owner, "model_fields", None) or getattr(owner, "__dataclass_fields__", {})
    annotated = (name in vars(base).get("__annotations__", {}) for base in getattr(owner, "__mro__", ()))
    return name in fields or hasattr(owner, name) or any(annotated)


def faults(owner, entry, place):
    name, _, listed = entry.rstrip(")").partition("(")
    if not has(owner, name):
        yield f"{place}.{name} is gone"
    elif entry.endswith(")"):
        # Pydantic gives a model its signature only once it is built.
        getattr(getattr(owner, name), "model_rebuild", bool)()
        old, now = listed.split(",") if listed else [], inspect.signature(getattr(owner, name)).parameters
        positional = [key for key, one in now.items() if one.kind is not one.KEYWORD_ONLY]
        kept = [key for key in old if key in positional]
        needed = [key for key, one in now.items() if one.default is one.empty and "VAR" not in one.kind.name]
        if not set(needed) <= set(old) <= set(now) or positional[: len(kept)] != kept:
            yield f"{place}.{name} took ({listed}), and takes ({','.join(now)})"


@pytest.mark.parametrize("listing", RELEASES, ids=lambda path: path.parent.name)
def test_every_name_is_there_and_takes_its_arguments(listing):
    found = []
    for place, entries in modules_of(listing).items():
        module = importlib.import_module(place)
        for entry, *members in entries:
            found += faults(module, entry, place)
            if (value := getattr(module, name := entry.partition("(")[0], None)) is not None:
                found += [fault for member in members for fault in faults(value, member, f"{place}.{name}")]
    assert not found, "\n".join(found)


@pytest.mark.slow
def test_the_source_uses_no_old_name():
    """With the hook taken out, every module still imports."""
    script = (
        "import importlib, pkgutil, sys, pumpscope.compat as compat\n"
        "compat.install = lambda: None\n"
        "del sys.meta_path[0]\n"
        "for top in ['pumpscope', *(f'pumpscope_{p}' for p in 'analytics dashboards edge ingest service'.split())]:\n"
        "    for found in pkgutil.walk_packages(importlib.import_module(top).__path__, top + '.'):\n"
        "        found.name.endswith('__main__') or importlib.import_module(found.name)\n"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_old_keywords_and_attributes_reach_the_renamed_ones(monkeypatch):
    @dataclasses.dataclass(frozen=True)
    class Wait:
        timeout: float

        def longer(self, factor):
            return self.timeout * factor

    module = type(sys)("pumpscope.waiting")
    module.Wait = Wait
    arguments = {"pumpscope.waiting:Wait": {"patience": "timeout"}, "pumpscope.waiting:Wait.longer": {"by": "factor"}}
    attributes = {"pumpscope.waiting:Wait": {"patience": "timeout", "stretch": "longer"}}
    monkeypatch.setattr(compat, "tables", lambda: compat.Tables({}, {}, arguments, attributes))
    compat._add_old_names(module)
    assert Wait(patience=2) == Wait(timeout=2) == dataclasses.replace(Wait(1), patience=2)
    assert (Wait(2).patience, Wait(2).stretch(by=3), Wait(2).longer(factor=3)) == (2, 6, 6)
