"""A report's content, free of any format. All text in it is plain."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True)
class Paragraph:
    text: str
    quiet: bool = False


@dataclass(frozen=True)
class Tile:
    label: str
    value: str
    note: str = ""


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
class Grid:
    """A table. Columns from `figures_from` on hold figures, and are set to the right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    figures_from: int = 1


@dataclass(frozen=True)
class Picture:
    svg: str
    description: str


Block: TypeAlias = Paragraph | Tiles | Items | Grid | Picture


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    level: int = 1


@dataclass(frozen=True)
class Document:
    title: str
    subtitle: str
    sections: Sequence[Section]
