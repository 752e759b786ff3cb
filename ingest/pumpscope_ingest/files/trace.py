"""A column of values, and how to know one."""

import re
from dataclasses import dataclass

from pumpscope_ingest.files import words
from pumpscope_ingest.files.grid import Grid
from pumpscope_ingest.files.headings import looks_like_number, looks_like_value, split_suffix
from pumpscope_ingest.files.time_columns import TimeColumns
from pumpscope_ingest.files.words import letters


@dataclass(frozen=True)
class Trace:
    """A column of values. In a wide sheet it has `names`; in a long one, `tag_column` names each row."""

    column: int
    time: TimeColumns
    names: tuple[str, ...] = ()
    """The likeliest first."""
    titles: tuple[str, ...] = ()
    """Where the column has no name of its own: the texts in which its tag may stand."""
    unit: str | None = None
    description: str | None = None
    quality_column: int | None = None
    tag_column: int | None = None
    unit_column: int | None = None
    description_column: int | None = None
    is_quality: bool = False
    null_is_empty: bool = False
    """Each row has its value in `column` or one of `typed_columns`, by its type, and a null in the others."""
    typed_columns: tuple[int, ...] = ()
    more_tag_columns: tuple[int, ...] = ()
    """Their cells follow that of `tag_column` in a row's tag."""
    suffixes: tuple[str, ...] = ("",)
    """What may end a row's tag, the likeliest first: nothing, or "/" and the heading of the values."""

    @property
    def value_columns(self) -> tuple[int, ...]:
        return self.column, *self.typed_columns

    @property
    def tag_columns(self) -> tuple[int, ...]:
        return () if self.tag_column is None else (self.tag_column, *self.more_tag_columns)


def holds_values(grid: Grid, column: int) -> bool:
    cells = grid.cells(column)
    return sum(map(looks_like_value, cells)) * 2 >= len(cells)


def holds_quality(grid: Grid, column: int, heading: str) -> bool:
    cells = grid.cells(column)
    if split_suffix(heading, words.QUALITY_HEADINGS) is not None:
        # Water has a quality too, but it is not measured in whole numbers.
        return not any(looks_like_number(cell) and not re.fullmatch(r"-?\d+([.,]0+)?", cell) for cell in cells)
    return split_suffix(heading, words.STATUS_HEADINGS) is not None and any(
        cell == "192" or letters(cell).startswith(("good", "bad")) or (letters(cell) == "ok" and " " not in heading)
        for cell in cells
    )
