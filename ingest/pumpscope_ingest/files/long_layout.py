"""Sheets with a row for each reading, and a column that names its tag."""

from collections.abc import Sequence

from pumpscope.station.export import ExportSettings
from pumpscope_ingest.files import words
from pumpscope_ingest.files.grid import Grid
from pumpscope_ingest.files.headings import rank
from pumpscope_ingest.files.sheet import Ambiguous
from pumpscope_ingest.files.tags import Wanted
from pumpscope_ingest.files.trace import Trace, holds_quality, holds_values


def _headed(grid: Grid, known: tuple[str, ...], columns: Sequence[int]) -> list[int]:
    """The columns with one of the known headings, the likeliest first."""
    ranked = [(rank(label, known), column) for column in columns for label in grid.labels(column)]
    return list(dict.fromkeys(column for _, column in sorted(pair for pair in ranked if pair[0] is not None)))


def find_tag_column(grid: Grid, wanted: Wanted, titled_by_tag: bool) -> int | None:
    others = grid.other_columns
    named = _headed(grid, words.TAG_HEADINGS, others)
    texts = [column for column in others if not holds_values(grid, column)]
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
    values = [column for column in others if holds_values(grid, column) and column not in named and grid.cells(column)]
    if named and (_headed(grid, words.VALUE_HEADINGS, others) or len(values) == 1):
        return named[0]
    if texts and (_headed(grid, words.VALUE_HEADINGS, others) or (len(values) == 1 and values[0] > texts[0])):
        return texts[0]
    return None


def long_traces(grid: Grid, tag_column: int, settings: ExportSettings) -> list[Trace]:
    others = [column for column in grid.other_columns if column != tag_column]
    if settings.quality_column is None:
        headed = _headed(grid, words.QUALITY_HEADINGS + words.STATUS_HEADINGS, others)
        qualities = [c for c in headed if any(holds_quality(grid, c, label) for label in grid.labels(c))]
        if not grid.headings:
            qualities = [c for c in others if holds_quality(grid, c, "status") and c != others[0]]
    else:
        qualities = [grid.named(settings.quality_column, "quality_column")] if settings.quality_column else []
    if settings.value_column:
        values = [grid.named(settings.value_column, "value_column")]
    elif len(typed := _headed(grid, ("floatvalue", "intvalue"), others)) == 2:
        values = typed
    else:
        values = _headed(grid, words.VALUE_HEADINGS, others)[:1] or [
            column for column in others if column not in qualities and grid.cells(column) and holds_values(grid, column)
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
            null_is_empty=len(values) > 1,
            quality_column=next(iter(qualities), None),
            unit_column=next(iter(units), None),
            description_column=next(iter(descriptions), None),
        )
        for column in values
    ]
