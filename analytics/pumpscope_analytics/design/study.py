"""What a design study gives: figures, checks, tables and plots."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from pumpscope.readings import Array

Value: TypeAlias = float | str | bool | None


class Column(NamedTuple):
    """`unit` is a kind that `Display` converts from SI, "%" for a share, "mm" for a bore in m, or a plain label."""

    key: str
    label: str
    unit: str = ""


@dataclass(frozen=True)
class Result:
    column: Column
    value: Value


def result(key: str, label: str, unit: str, value: Value) -> Result:
    return Result(Column(key, label, unit), value)


@dataclass(frozen=True)
class Check:
    key: str
    passed: bool | None
    """None where a figure that it needs is not given."""
    text: str


@dataclass(frozen=True)
class Rows:
    key: str
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Value]]


@dataclass(frozen=True, eq=False)
class Trace:
    label: str
    x: Array
    y: Array
    dashed: bool = False
    points: bool = False


@dataclass(frozen=True)
class Plot:
    title: str
    x: Column
    y: Column
    traces: Sequence[Trace]


@dataclass(frozen=True)
class Study:
    title: str
    results: Sequence[Result]
    checks: Sequence[Check]
    tables: Sequence[Rows]
    plots: Sequence[Plot]
    basis: str
    """What the results rest on."""

    def as_json(self) -> dict[str, object]:
        """In SI, unless a key names another unit. What is unknown is null."""
        return {
            **{one.column.key: _plain(one.value) for one in self.results},
            **{
                table.key: [
                    {column.key: _plain(cell) for column, cell in zip(table.columns, row, strict=True)}
                    for row in table.rows
                ]
                for table in self.tables
            },
            "checks": [
                {"check": check.key, "passed": _plain(check.passed), "text": check.text} for check in self.checks
            ],
            "basis": self.basis,
        }


def _plain(value: Value) -> Value:
    value = value.item() if hasattr(value, "item") else value  # type: ignore[union-attr]
    return None if isinstance(value, float) and not math.isfinite(value) else value


FLOW, HEAD = Column("flow_m3s", "Flow", "flow"), Column("head_m", "Head", "head")
