"""Where a sheet keeps its times, tags, values and quality, as told from its first rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from pumpscope.station.export import ExportSettings
from pumpscope_ingest.files import words
from pumpscope_ingest.files.grid import Grid, TimeColumns, find_grid
from pumpscope_ingest.files.headings import (
    bare_unit,
    looks_like_number,
    looks_like_unit,
    looks_like_value,
    names_time,
    rank,
    split_suffix,
    split_unit,
)
from pumpscope_ingest.files.sheet import Ambiguous, NotReadings, Row, Sheet
from pumpscope_ingest.files.tags import Wanted
from pumpscope_ingest.files.words import fold, letters, tidy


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


@dataclass(frozen=True)
class Layout:
    grid: Grid
    traces: Sequence[Trace]


def find_layout(sheet: Sheet, wanted: Wanted, settings: ExportSettings) -> Layout:
    """Raises NotReadings if the sheet holds no table of readings."""
    grid = find_grid(sheet, settings)
    wide = _wide_traces(sheet, grid, settings)
    if settings.tag_column:
        tag_column: int | None = grid.named(settings.tag_column, "tag_column")
    elif any(wanted.find(label) for trace in wide for label in _own_names(sheet, grid, trace)):
        tag_column = None
    else:
        tag_column = _tag_column(grid, wanted, any(wanted.in_titles(trace.titles) for trace in wide))
    traces = wide if tag_column is None else _long_traces(grid, tag_column, settings)
    if not traces:
        raise NotReadings(f"{sheet.name}: has times, but no named column of values beside them; add a header row")
    return Layout(grid, traces)


def _own_names(sheet: Sheet, grid: Grid, trace: Trace) -> list[str]:
    return [name for name in trace.names if name not in sheet.titles or name in grid.labels(trace.column)]


def _holds_values(grid: Grid, column: int) -> bool:
    cells = grid.cells(column)
    return sum(map(looks_like_value, cells)) * 2 >= len(cells)


def _headed(grid: Grid, known: tuple[str, ...], columns: Sequence[int]) -> list[int]:
    """The columns with one of the known headings, the likeliest first."""
    ranked = [(rank(label, known), column) for column in columns for label in grid.labels(column)]
    return list(dict.fromkeys(column for _, column in sorted(pair for pair in ranked if pair[0] is not None)))


def _is_quality(grid: Grid, column: int, heading: str) -> bool:
    cells = grid.cells(column)
    if split_suffix(heading, words.QUALITY_HEADINGS) is not None:
        # Water has a quality too, but it is not measured in whole numbers.
        return not any(looks_like_number(cell) and not re.fullmatch(r"-?\d+([.,]0+)?", cell) for cell in cells)
    return split_suffix(heading, words.STATUS_HEADINGS) is not None and any(
        cell == "192" or letters(cell).startswith(("good", "bad")) or (letters(cell) == "ok" and " " not in heading)
        for cell in cells
    )


def _tag_column(grid: Grid, wanted: Wanted, titled_by_tag: bool) -> int | None:
    others = grid.other_columns
    named = _headed(grid, words.TAG_HEADINGS, others)
    texts = [column for column in others if not _holds_values(grid, column)]
    hits = {column: sum(bool(wanted.find(cell)) for cell in set(grid.cells(column))) for column in [*named, *texts]}
    if any(hits.values()):
        return max(hits, key=hits.__getitem__)
    if titled_by_tag:
        return None
    aside = (*words.QUALITY_HEADINGS, *words.STATUS_HEADINGS, *words.UNIT_HEADINGS, "comment", "comments", "note")
    texts = [column for column in texts if not _headed(grid, aside, [column])]
    # A column of numbers headed "id" may only count the rows.
    named = [c for c in named if c in texts or len(set(grid.cells(c))) < len(grid.cells(c))]
    named.sort(key=lambda column: column not in texts)
    values = [column for column in others if _holds_values(grid, column) and column not in named and grid.cells(column)]
    if named and (_headed(grid, words.VALUE_HEADINGS, others) or len(values) == 1):
        return named[0]
    if texts and (_headed(grid, words.VALUE_HEADINGS, others) or (len(values) == 1 and values[0] > texts[0])):
        return texts[0]
    return None


def _long_traces(grid: Grid, tag_column: int, settings: ExportSettings) -> list[Trace]:
    others = [column for column in grid.other_columns if column != tag_column]
    if settings.quality_column is None:
        headed = _headed(grid, words.QUALITY_HEADINGS + words.STATUS_HEADINGS, others)
        qualities = [c for c in headed if any(_is_quality(grid, c, label) for label in grid.labels(c))]
        if not grid.headings:
            qualities = [c for c in others if _is_quality(grid, c, "status") and c != others[0]]
    else:
        qualities = [grid.named(settings.quality_column, "quality_column")] if settings.quality_column else []
    if settings.value_column:
        values = [grid.named(settings.value_column, "value_column")]
    elif len(typed := _headed(grid, ("floatvalue", "intvalue"), others)) == 2:
        values = typed
    else:
        values = _headed(grid, words.VALUE_HEADINGS, others)[:1] or [
            column
            for column in others
            if column not in qualities and grid.cells(column) and _holds_values(grid, column)
        ]
        if len(values) > 1:
            names = ", ".join(f'"{grid.label(column)}"' for column in values)
            raise Ambiguous(
                f"{grid.name}: the values could be in any of the columns {names}; "
                f'name the right one under [export] in the station file, as value_column = "{grid.label(values[0])}"',
                "value_column",
                [grid.label(column) for column in values],
            )
    units = _headed(grid, tuple(words.UNIT_HEADINGS), others)
    descriptions = _headed(grid, tuple(words.DESCRIPTION_HEADINGS), others)
    return [
        Trace(
            column,
            grid.times[0],
            tag_column=tag_column,
            quality_column=next(iter(qualities), None),
            unit_column=next(iter(units), None),
            description_column=next(iter(descriptions), None),
        )
        for column in values
    ]


def _is_generic(heading: str) -> bool:
    return rank(heading, words.VALUE_HEADINGS + words.QUALITY_HEADINGS + words.STATUS_HEADINGS) is not None


def _is_unit_row(row: Row, columns: Sequence[int]) -> bool:
    labels = [row[column] for column in columns if row[column].strip("-[]() ")]
    if letters(row[0]) in words.UNIT_HEADINGS:
        return True
    # Tags such as H and C are units too, but their row also heads the time column.
    plain = not names_time(row[0]) or all(label[0] in "[(" for label in labels)
    return plain and sum(map(looks_like_unit, labels)) * 2 > len(labels)


def _name_rows(grid: Grid) -> tuple[list[Row], Row | None]:
    """The heading rows that may name the columns, the likeliest first, and the row of units."""
    columns = grid.other_columns
    rows = [row for row in grid.headings if any(row[column] for column in columns)]
    units = next((row for row in reversed(rows[1:]) if _is_unit_row(row, columns)), None)

    def merit(row: Row) -> tuple[bool, int, bool]:
        labels = {row[column] for column in columns if row[column] and not _is_generic(row[column])}
        says_so = rank(row[0], words.TAG_HEADINGS[:12]) is not None and len(labels) * 3 >= len(columns)
        if letters(row[0]) in words.DESCRIPTION_HEADINGS:
            return False, 0, False
        return says_so, len(labels), names_time(row[grid.times[0].date])

    return sorted((row for row in rows if row is not units), key=merit, reverse=True), units


def _owner(row: Row, column: int, grid: Grid) -> int:
    """The column whose heading in `row` spans this one, as a merged cell does."""
    while column > 0 and not row[column] and (column - 1 in grid.other_columns or not names_time(row[column - 1])):
        column -= 1
    return column


def _wide_traces(sheet: Sheet, grid: Grid, settings: ExportSettings) -> list[Trace]:
    rows, units = _name_rows(grid)
    qualities = [c for c in grid.other_columns if any(_is_quality(grid, c, row[c]) for row in rows)]
    columns = [c for c in grid.other_columns if c not in qualities and (grid.cells(c) or any(row[c] for row in rows))]
    lone = len([column for column in columns if _holds_values(grid, column)]) == 1
    lowest = max(rows, key=lambda row: row.line, default=None)
    repeated = Counter(lowest.cells if lowest else ())
    traces = []
    for column in columns:
        under = lowest[column] if lowest else ""
        shared = _is_generic(under) or (bool(under) and repeated[under] > 1)
        owners = [(row, _owner(row, column, grid) if shared else column) for row in rows]
        labels = [tidy(row[owner]) for row, owner in owners if row[owner] and not _is_generic(row[owner])]
        if shared and not _is_generic(under) and len(labels) > 1:
            group = next((row[owner] for row, owner in owners if row is not lowest and row[owner]), "")
            if lowest and any(_is_generic(lowest[c]) and _owner(rows[0], c, grid) == owners[0][1] for c in columns):
                continue
            labels = [tidy(f"{group} {under}"), *(tidy(f"{group}{mark}{under}") for mark in "/._"), *labels]
        split = [split_unit(label) for label in labels]
        names = [name for (bare, _), label in zip(split, labels, strict=True) for name in (bare, label)]
        names += [stem for name in names if (stem := split_suffix(name, words.VALUE_HEADINGS))]
        titles: list[str] = []
        if lone and _holds_values(grid, column):
            titles = [] if _is_named(grid, rows, column) else [*_stated_tags(grid), *sheet.titles]
            names = [*names, *sheet.titles] if not titles else [*titles[:1], *names, *titles[1:]]
        names += [under] if under and repeated[under] == 1 else []
        stated = [units[owner] for owner in (column, *(owner for _, owner in owners))] if units else []
        unit = next((u for u in [*map(bare_unit, stated), *(u for _, u in split), split_unit(under)[1]] if u), None)
        if names:
            traces.append(
                Trace(
                    column,
                    grid.time_of(column),
                    tuple(dict.fromkeys(names)),
                    tuple(titles),
                    unit or next(iter(_stated(grid, tuple(words.UNIT_HEADINGS)) if lone else []), None),
                    next((label for label in labels[1:] if " " in label and label not in names[0]), None),
                    _quality_of(grid, column, names, qualities, settings),
                )
            )
    # A column that looks like quality may be the very signal that the station file asks for.
    traces += [Trace(c, grid.time_of(c), (grid.label(c),), is_quality=True) for c in qualities]
    return traces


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


def _stated_tags(grid: Grid) -> list[str]:
    return _stated(grid, words.TAG_HEADINGS)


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
