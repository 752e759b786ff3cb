"""A report's content, free of any format. All text in it is plain."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """A name may hold control characters, which XML and PDF cannot."""
    return _UNPRINTABLE.sub(" ", text)


@dataclass(frozen=True)
class Paragraph:
    text: str
    quiet: bool = False


@dataclass(frozen=True)
class Headline:
    title: str
    text: str


@dataclass(frozen=True)
class Tile:
    label: str
    value: str
    note: str = ""
    alert: bool = False


@dataclass(frozen=True)
class Tiles:
    tiles: Sequence[Tile]


@dataclass(frozen=True)
class Item:
    title: str
    text: str


@dataclass(frozen=True)
class Items:
    items: Sequence[Item]


@dataclass(frozen=True)
class Step:
    """Something to do, and what it is worth."""

    title: str
    text: str
    worth: str
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Steps:
    steps: Sequence[Step]


@dataclass(frozen=True)
class DataTable:
    """A table. Columns from `figures_from` on hold figures, and are set to the right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    figures_from: int = 1
    total: bool = False
    """The last row stands for all the others."""


@dataclass(frozen=True)
class Picture:
    svg: str
    description: str


Block: TypeAlias = Paragraph | Headline | Tiles | Items | Steps | DataTable | Picture


@dataclass(frozen=True)
class ReportSection:
    title: str
    """Empty for none."""
    blocks: Sequence[Block]
    level: int = 1


@dataclass(frozen=True)
class Document:
    title: str
    subtitle: str
    sections: Sequence[ReportSection]
    front: Sequence[ReportSection] = ()
    """What comes before the sections, and in print keeps to one page."""
    footer: str = "Made by Pumpscope."
