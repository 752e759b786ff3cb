"""Counting and reporting the rows of a sheet that give no readings."""

from collections.abc import Iterator, Sequence

import numpy as np

from pumpscope.errors import PumpscopeError
from pumpscope.readings import Mask
from pumpscope_ingest.files.headings import (
    SUMMARY_ROW,
    fold,
    looks_like_number,
)
from pumpscope_ingest.files.layout import SheetSample
from pumpscope_ingest.files.sheet import (
    LineFit,
    RowBlock,
    Sheet,
    Tally,
    counted,
    filled,
    take,
)
from pumpscope_ingest.files.time_columns import TimeColumns

_REASONS = {
    LineFit.LONG: "with more cells than the header",
    LineFit.CUT: "that stopped short of the last column",
    None: "without a readable time",
}


class SkippedRows:
    """Counts and reports the rows that give no readings, for one time column and its value columns."""

    def __init__(
        self, sheet: Sheet, sample: SheetSample, time: TimeColumns, values: Sequence[int], tags: int | None
    ) -> None:
        self._sheet, self._sample, self._time, self._values = sheet, sample, time, values
        self._columns = sorted({*time.columns, *values, *(() if tags is None else (tags,))})
        self._headings = {tuple(fold(row[column]) for column in self._columns) for row in sample.headings}
        self._labels = {fold(cell) for row in sample.headings for cell in row.cells[1:] if not looks_like_number(cell)}
        self._tallies = {reason: Tally() for reason in _REASONS}
        self._short = Tally()
        self._remarks: list[int] = []
        self._example = ""
        self.first_broken: str | None = None
        """The place and fault of the first row that began like a reading, and was skipped."""

    def sort_out(self, block: RowBlock, dated: Mask) -> Mask:
        """The rows to use. The others are counted, unless they are blank, headings again, or a footer."""
        usable = dated
        if block.fit is not None:
            for fit in (LineFit.LONG, LineFit.CUT):
                self._tallies[fit].add(block.lines[dated & (block.fit == fit)])
            if (too_long := dated & (block.fit == LineFit.LONG)).any():
                self._broken(int(block.lines[too_long][0]), "has more cells than the header")
            self._short.add(block.lines[dated & (block.fit == LineFit.SHORT)])
            usable = dated & (block.fit <= LineFit.SHORT)
        if not dated.all():
            self._count_undated(block, dated)
        if dated.any():
            # Text after the last reading is a footer. Text between readings may stand where readings were lost.
            last = block.lines[dated][-1]
            self._tallies[None].add(line for line in self._remarks if line < last)
            self._remarks = [line for line in self._remarks if line > last]
        return usable

    def _broken(self, line: int, fault: str) -> None:
        self.first_broken = self.first_broken or f"{self._sheet.name}: {self._sheet.row_word} {line}: {fault}"

    def _count_undated(self, block: RowBlock, dated: Mask) -> None:
        rows = np.flatnonzero(~dated & np.any([filled(block.columns[column]) for column in self._columns], axis=0))
        columns = [take(block.columns[column], rows).cast("string").to_pylist() for column in self._columns]
        lost = []
        for line, row in zip(block.lines[rows].tolist(), zip(*columns, strict=True), strict=True):
            folded = tuple(fold(cell or "") for cell in row)
            cells = dict(zip(self._columns, folded, strict=True))
            first = next(filter(None, folded), "")
            numbers = any(looks_like_number(cells[column]) for column in self._values)
            # WinCC marks its own stops, and InfluxDB gives the types of each table's columns.
            marks = first.startswith("$rt_") or cells[self._time.date].startswith("datetime:")
            if not first or folded in self._headings or marks:
                continue
            # A time too wide for its cell is saved as "########", which is no comment.
            if SUMMARY_ROW.match(first) and not (numbers and first[0] in "#-"):
                continue
            self._check_same_columns(line, cells)
            if cells[self._time.date][:1].isdigit():
                self._broken(line, f'"{cells[self._time.date][:60]}" is not a time')
            if numbers or cells[self._time.date][:1].isdigit():
                lost.append(line)
                self._example = self._example or " ".join(
                    (row[self._columns.index(column)] or "").strip() for column in self._time.columns
                )
            else:
                self._remarks.append(line)
        self._tallies[None].add(lost)

    def _check_same_columns(self, line: int, cells: dict[int, str]) -> None:
        """A second header that differs from the first would put the rows below it under the wrong tags."""
        heads_time = cells[self._time.date] in map(fold, self._sample.labels(self._time.date))
        for column in self._values:
            cell = cells[column]
            foreign = cell and cell not in map(fold, self._sample.labels(column)) and not looks_like_number(cell)
            if foreign and (heads_time or cell in self._labels):
                raise PumpscopeError(
                    f"{self._sheet.name}: {self._sheet.row_word} {line} begins another table, with other columns; "
                    "save each table as a file of its own"
                )

    def check(self, dated_rows: int) -> None:
        """Refuse a sheet of which most was skipped: it is likelier misread than that broken."""
        reason, tally = max(self._tallies.items(), key=lambda item: item[1].count)
        if tally.count > dated_rows:
            fixes = {
                LineFit.LONG: "if decimal commas stand between commas, export it with semicolons or with quotes",
                LineFit.CUT: "export it with commas, semicolons or tabs between the cells",
                None: f'the first is "{self._example[:60]}"; check date_order and time_column under [export]',
            }
            raise PumpscopeError(
                f"{self._sheet.name}: most of it is rows {_REASONS[reason]} "
                f"({tally.where(self._sheet.row_word)}); {fixes[reason]}"
            )

    def notes(self) -> Iterator[str]:
        name, row_word = self._sheet.name, self._sheet.row_word
        for reason, tally in self._tallies.items():
            if tally.count:
                yield f"{name}: skipped {counted(tally.count, 'row')} {_REASONS[reason]} ({tally.where(row_word)})."
        if self._short.count:
            yield (
                f"{name}: the last cells were taken as empty in {counted(self._short.count, 'row')} "
                f"with fewer cells than the header ({self._short.where(row_word)})."
            )
