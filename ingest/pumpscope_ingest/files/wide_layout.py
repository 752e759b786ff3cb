"""Sheets with a column for each tag."""

from collections import Counter
from collections.abc import Sequence

from pumpscope.station.export import ExportSettings
from pumpscope_ingest.files import words
from pumpscope_ingest.files.grid import Grid
from pumpscope_ingest.files.headings import (
    bare_unit,
    looks_like_unit,
    names_time,
    rank,
    split_suffix,
    split_unit,
)
from pumpscope_ingest.files.sheet import Row, Sheet
from pumpscope_ingest.files.trace import Trace, holds_quality, holds_values
from pumpscope_ingest.files.words import fold, letters, tidy


def _is_generic(heading: str) -> bool:
    return rank(heading, words.VALUE_HEADINGS + words.QUALITY_HEADINGS + words.STATUS_HEADINGS) is not None


def _is_unit_row(row: Row, columns: Sequence[int], under_header: bool) -> bool:
    labels = [row[column] for column in columns if row[column].strip("-[]() ")]
    if letters(row[0]) in words.UNIT_HEADINGS:
        return True
    # Tags such as H and C are units too, but their row is the one that heads the time column.
    plain = under_header or not names_time(row[0]) or all(label[0] in "[(" for label in labels)
    return plain and sum(map(looks_like_unit, labels)) * 2 > len(labels)


def _name_rows(grid: Grid) -> tuple[list[Row], Row | None]:
    """The heading rows that may name the columns, the likeliest first, and the row of units."""
    columns, date = grid.other_columns, grid.times[0].date
    rows = [row for row in grid.headings if any(row[column].strip("-=:") for column in columns)]
    header = next((row for row in rows if names_time(row[date]) and all(row[c] for c in columns[:3])), None)
    units = next(
        (
            row
            for row in reversed(rows[1:])
            if _is_unit_row(row, columns, header is not None and header.line < row.line)
        ),
        None,
    )

    def merit(row: Row) -> tuple[bool, int, bool]:
        labels = {row[column] for column in columns if row[column] and not _is_generic(row[column])}
        says_so = rank(row[0], words.TAG_HEADINGS[:12]) is not None and len(labels) * 3 >= len(columns)
        if letters(row[0]) in words.DESCRIPTION_HEADINGS:
            return False, 0, False
        return says_so, len(labels), names_time(row[date])

    return sorted((row for row in rows if row is not units), key=merit, reverse=True), units


def _owner(row: Row, column: int, grid: Grid) -> int:
    """The column whose heading in `row` spans this one, as a merged cell does."""
    while column > 0 and not row[column] and (column - 1 in grid.other_columns or not names_time(row[column - 1])):
        column -= 1
    return column


class _Header:
    """The heading rows, as they bear on each column."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.rows, self._units = _name_rows(grid)
        self._lowest = max(self.rows, key=lambda row: row.line, default=Row(0, ()))
        self._uses = Counter(self._lowest.cells)

    def _owners(self, column: int) -> list[tuple[Row, int]]:
        """A heading such as "Value", or one that several columns have, takes its name from the cells that span it."""
        own = self._lowest[column]
        shared = _is_generic(own) or (bool(own) and self._uses[own] > 1)
        return [(row, _owner(row, column, self._grid) if shared else column) for row in self.rows]

    def labels(self, column: int) -> list[str]:
        """What may name a column, the likeliest first. Nothing does for a flag beside the values of its tag."""
        grid, own, owners = self._grid, self._lowest[column], self._owners(column)
        labels = [tidy(row[owner]) for row, owner in owners if row[owner] and not _is_generic(row[owner])]
        if not labels and len(grid.times) > 1 and grid.headings:
            over_times = grid.headings[-1][grid.time_of(column).date]
            return [tidy(over_times)] if over_times and not names_time(over_times) else []
        if not own or _is_generic(own) or self._uses[own] == 1 or len(labels) < 2:
            return labels
        valued = (other for other in grid.other_columns if rank(self._lowest[other], words.VALUE_HEADINGS) is not None)
        if any(self._owners(other)[0] == owners[0] for other in valued):
            return []
        group = next((row[owner] for row, owner in owners if row is not self._lowest and row[owner]), "")
        return [*(tidy(f"{group}{mark}{own}") for mark in " /._"), *labels]

    def names(self, column: int, labels: Sequence[str], titles: Sequence[str], last: Sequence[str]) -> tuple[str, ...]:
        names = [name for label in labels for name in (split_unit(label)[0], label)]
        names += [stem for name in names if (stem := split_suffix(name, words.VALUE_HEADINGS))]
        own = [self._lowest[column]] if self._lowest[column] and self._uses[self._lowest[column]] == 1 else []
        return tuple(dict.fromkeys([*titles[:1], *names, *titles[1:], *last, *own]))

    def unit(self, column: int, labels: Sequence[str]) -> str | None:
        places = (column, *(owner for _, owner in self._owners(column)))
        in_row = [bare_unit(self._units[place]) for place in places] if self._units else []
        return next(filter(None, [*in_row, *(split_unit(label)[1] for label in (*labels, self._lowest[column]))]), None)


def wide_traces(sheet: Sheet, grid: Grid, settings: ExportSettings) -> list[Trace]:
    header = _Header(grid)
    rows = header.rows
    qualities = [c for c in grid.other_columns if any(holds_quality(grid, c, row[c]) for row in rows)]
    columns = [c for c in grid.other_columns if c not in qualities and (grid.cells(c) or any(row[c] for row in rows))]
    valued = [column for column in columns if holds_values(grid, column)]
    traces = []
    for column in columns:
        labels = header.labels(column)
        unit = header.unit(column, labels)
        titles: list[str] = []
        # The tag of a lone column of values may stand in a title, or be the file's name.
        if lone := valued == [column]:
            titles = [] if _is_named(grid, rows, column) else [*_stated(grid, words.TAG_HEADINGS), *sheet.titles]
            unit = unit or next(iter(_stated(grid, tuple(words.UNIT_HEADINGS))), None)
        if names := header.names(column, labels, titles, sheet.titles if lone else ()):
            description = next((label for label in labels[1:] if " " in label and label not in names[0]), None)
            quality = _quality_of(grid, column, names, qualities, settings)
            traces.append(Trace(column, grid.time_of(column), names, tuple(titles), unit, description, quality))
    # A column that looks like quality may be the very signal that the station file asks for.
    return traces + [Trace(c, grid.time_of(c), (grid.label(c),), is_quality=True) for c in qualities]


def _is_named(grid: Grid, rows: Sequence[Row], column: int) -> bool:
    return any(
        row[column]
        and not _is_generic(row[column])
        and (names_time(row[grid.times[0].date]) or row is grid.headings[-1])
        for row in rows
    )


def _stated(grid: Grid, known: tuple[str, ...]) -> list[str]:
    """What title rows such as "Tag: FT101" give for one of the known words."""
    pairs = [(row[0], row[1]) if row[1] else row[0].replace("=", ":").partition(":")[::2] for row in grid.headings]
    return [tidy(value) for key, value in pairs if rank(key, known) is not None and value and not _is_generic(value)]


def _quality_of(
    grid: Grid, column: int, names: Sequence[str], qualities: Sequence[int], settings: ExportSettings
) -> int | None:
    if settings.quality_column is not None:
        return grid.named(settings.quality_column, "quality_column") if settings.quality_column else None
    known = words.QUALITY_HEADINGS + words.STATUS_HEADINGS
    stems = {
        c: [stem for label in grid.labels(c) if (stem := split_suffix(label, known)) is not None] for c in qualities
    }
    for quality, found in stems.items():
        if any(fold(stem) in map(fold, names) for stem in found if stem):
            return quality
    bare = [quality for quality, found in stems.items() if "" in found]
    if len(bare) == 1 and bare[0] in (grid.other_columns[0], grid.other_columns[-1]):
        return bare[0]
    beside = column - 1 if bare and bare[0] == grid.other_columns[0] else column + 1
    return beside if beside in bare else None
