"""The station file's `[[changes]]`: keys that hold from a date on."""

import copy
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from pumpscope.errors import did_you_mean
from pumpscope.station.fields import Problem

_FIXED = ("format", "id", "timezone", "tariff.currency", "export", "changes")
"""Totals over several months could not be added up, or their files read, if these changed."""


@dataclass(frozen=True)
class ChangeEntry:
    """One of the `[[changes]]`, and the file's tables as they stand after it."""

    place: str
    day: date
    keys: tuple[str, ...]
    note: str | None
    document: dict[str, Any]


def dated_changes(base: Mapping[str, Any], changes: object, problems: list[Problem]) -> Iterator[ChangeEntry]:
    """The `[[changes]]` in date order, each applied on top of those before. Mistakes are added to `problems`."""
    if not isinstance(changes, list) or not all(isinstance(change, dict) for change in changes):
        problems.append(Problem("changes", "write each as a table of its own, headed [[changes]]"))
        return
    dated = []
    for number, change in enumerate(changes, 1):
        if day := _day(change.get("from")):
            dated.append((day, number, change))
        else:
            cause = "is not a day" if "from" in change else "is missing"
            problems.append(Problem(f"changes[{number}].from", f"{cause}; write it like from = 2026-06-15"))
    document = dict(base)
    for day, number, change in sorted(dated, key=lambda one: one[:2]):
        place, before, document = f"changes[{number}]", document, copy.deepcopy(document)
        given = {key: value for key, value in change.items() if key not in ("from", "note", "remove")}
        removed, note = change.get("remove", []), change.get("note")
        removed = [removed] if isinstance(removed, str) else removed
        if not isinstance(removed, list) or not all(isinstance(key, str) for key in removed):
            problems.append(Problem(f"{place}.remove", 'write it like remove = ["pumps.P3"]'))
            removed = []
        if not isinstance(note, str | None):
            problems.append(Problem(f"{place}.note", "expected text in quotes"))
        for key in removed:
            if not _remove(document, key):
                fix = did_you_mean(key, _keys(document, tables=True))
                problems.append(Problem(f"{place}.remove", f'there is no "{key}" on {day}{fix}'))
        _merge(document, copy.deepcopy(given))
        if fixed := [key for key in _FIXED if _value(document, key) != _value(before, key)]:
            problems += [
                Problem(f"{place}.{key}", "cannot change with a date; set it above the changes") for key in fixed
            ]
            document = before
        elif not given and not removed and note is None:
            problems.append(Problem(place, "changes nothing; below its `from`, give keys such as tariff.price = 0.15"))
        else:
            yield ChangeEntry(place, day, tuple(dict.fromkeys([*removed, *_keys(given)])), note, document)


def _day(given: object) -> date | None:
    if isinstance(given, str):
        with suppress(ValueError):
            given = date.fromisoformat(given.strip())
    return given if isinstance(given, date) and not isinstance(given, datetime) and 1970 < given.year < 2200 else None


def _merge(table: dict[str, Any], given: Mapping[str, Any]) -> None:
    for key, value in given.items():
        if isinstance(value, dict) and isinstance(table.get(key), dict):
            _merge(table[key], value)
        else:
            table[key] = value


def _remove(table: dict[str, Any], key: str) -> bool:
    """A pump's id may itself hold a dot."""
    if key in table:
        del table[key]
        return True
    inner = ((value, key.removeprefix(f"{name}.")) for name, value in table.items() if key.startswith(f"{name}."))
    return any(isinstance(value, dict) and _remove(value, rest) for value, rest in inner)


def _value(table: Any, key: str) -> object:
    for step in key.split("."):
        table = table.get(step) if isinstance(table, dict) else None
    return table


def _keys(table: Mapping[str, Any], tables: bool = False) -> list[str]:
    """The dotted keys of a table's values. A signal, or a list of numbers with its unit, counts as one value."""
    keys = []
    for key, value in table.items():
        inner = (
            _keys(value, tables) if isinstance(value, dict) and (tables or not {"values", "tag"} & value.keys()) else []
        )
        keys += ([key] if tables or not inner else []) + [f"{key}.{rest}" for rest in inner]
    return keys
