"""Where a sheet keeps its times, tags, values and quality, as told from its first rows."""

from collections.abc import Sequence
from dataclasses import dataclass

from pumpscope.station.export import ExportSettings
from pumpscope_ingest.files.grid import Grid, find_grid
from pumpscope_ingest.files.long_layout import find_tag_column, long_traces
from pumpscope_ingest.files.sheet import NotReadings, Sheet
from pumpscope_ingest.files.tags import Wanted
from pumpscope_ingest.files.trace import Trace
from pumpscope_ingest.files.wide_layout import wide_traces


@dataclass(frozen=True)
class Layout:
    grid: Grid
    traces: Sequence[Trace]


def find_layout(sheet: Sheet, wanted: Wanted, settings: ExportSettings) -> Layout:
    """Raises NotReadings if the sheet holds no table of readings."""
    grid = find_grid(sheet, settings)
    wide = wide_traces(sheet, grid, settings)
    if settings.tag_column:
        tag_column: int | None = grid.named(settings.tag_columns[0], "tag_column")
    elif any(wanted.find(label) for trace in wide for label in _own_names(sheet, grid, trace)):
        tag_column = None
    else:
        tag_column = find_tag_column(grid, wanted, any(wanted.in_titles(trace.titles) for trace in wide))
    traces = wide if tag_column is None else long_traces(grid, tag_column, settings, wanted)
    if not traces:
        raise NotReadings(f"{sheet.name}: has times, but no named column of values beside them; add a header row")
    return Layout(grid, traces)


def _own_names(sheet: Sheet, grid: Grid, trace: Trace) -> list[str]:
    return [name for name in trace.names if name not in sheet.titles or name in grid.labels(trace.column)]
