"""Extracting the readings of one sheet."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo
from functools import partial

import numpy as np

from pumpscope.errors import PumpscopeError
from pumpscope.readings import Array, Mask, Times
from pumpscope.station.export import DateOrder, ExportSettings, parse_zone
from pumpscope_ingest.files.conventions import HalfConvertedDates, Years, find_date_order, find_decimal_mark
from pumpscope_ingest.files.headings import (
    NULL,
    ROLE_STATES,
    TagMatcher,
    bare_unit,
    looks_like_number,
    split_unit,
    tidy,
)
from pumpscope_ingest.files.layout import MixedSeries, ValueColumn, find_layout, row_tags
from pumpscope_ingest.files.reshape import reshaped
from pumpscope_ingest.files.sheet import (
    TAGS,
    Ambiguous,
    Cells,
    Indices,
    Request,
    RowBlock,
    Sheet,
    counted,
    distinct,
    filled,
    groups,
    is_text,
    listed,
    matching,
    raw_values,
    take,
    text_at,
)
from pumpscope_ingest.files.skipped_rows import SkippedRows
from pumpscope_ingest.files.time_columns import TimeColumns
from pumpscope_ingest.files.times import PlacedRows, UtcConverter, read_times
from pumpscope_ingest.files.typed_formats import WorkbookSheet
from pumpscope_ingest.files.values import QualityColumn, ValueReader, Values, contradicts, first_of, unit_in, unit_note

_FEWEST_FILLERS = 10
_MIDNIGHTS = {hour: rf"^\s*(\S+[ T])?0?{hour}(:00)+\s*$" for hour in ("0", "24")}


@dataclass(frozen=True)
class Label:
    """A tag's unit and description, as a sheet gives them."""

    unit: str | None
    description: str | None


class Extraction:
    """Iterate to read the sheet. Its labels, names and notes are complete once that has ended."""

    def __init__(self, sheet: Sheet, matcher: TagMatcher, settings: ExportSettings, zone: tzinfo) -> None:
        stated = parse_zone(settings.timezone) if settings.timezone else None
        self._in_workbook = isinstance(sheet, WorkbookSheet)
        sheet, settings = reshaped(sheet, matcher, settings, stated or zone)
        self.sheet, self._matcher, self._settings = sheet, matcher, settings
        layout = find_layout(sheet, matcher, settings)
        self._sample, self._value_columns = layout.sample, layout.value_columns
        self.labels: dict[str, Label] = {}
        """The wanted tags that the sheet has."""
        self.names = {value_column.names[0] for value_column in self._value_columns if value_column.names}
        """Every tag that it has."""
        self.words: dict[str, str] = {}
        """Where every tag is wanted, text is no mistake, and an example of it is kept here."""
        self.date_order = settings.date_order
        self.guessed_mark = False
        """Whether the decimal mark rests on custom alone."""
        self.midnights: set[str] = set()
        """How a file of prices writes midnight: "0", "24" or both."""
        self._filled: set[str] = set()
        self._notes: list[str] = []
        self._bad: Counter[str] = Counter()
        self._units: dict[tuple[str, str], None] = {}
        self._readers: dict[str, ValueReader] = {}
        self._qualities: dict[int, QualityColumn] = {}
        self._half_converted = HalfConvertedDates()
        self._mark: str = settings.decimal_mark or "."
        self._columns = self._find_columns()
        self._read = [value_column for value_column in self._value_columns if value_column.tag_column is not None]
        self._read += [value_column for value_columns in self._columns.values() for value_column in value_columns]
        self._mixed = MixedSeries(self._sample, self._read, settings)
        self._years: dict[TimeColumns, Years] = {}
        self._timelines = {
            value_column.time: UtcConverter(stated or value_column.time.zone or zone) for value_column in self._read
        }
        self._skipped = {
            time: SkippedRows(
                sheet,
                self._sample,
                time,
                [
                    column
                    for value_column in self._read
                    if value_column.time == time
                    for column in value_column.value_columns
                ],
                self._read[0].tag_column,
            )
            for time in self._timelines
        }

    def _find_columns(self) -> dict[str, list[ValueColumn]]:
        wide = {t.column: t for t in self._value_columns if t.names and (self._matcher.channels or not t.is_quality)}
        found = self._matcher.in_columns({c: t.names for c, t in wide.items()}, {c: t.titles for c, t in wide.items()})
        for tag, columns in found.items():
            self._label(tag, wide[columns[0]].unit, wide[columns[0]].description)
        # A column that the station file calls a signal is not the quality of the others.
        signals = {column for columns in found.values() for column in columns}
        wide |= {
            c: replace(value_column, quality_column=None)
            for c, value_column in wide.items()
            if value_column.quality_column in signals
        }
        return {tag: [wide[column] for column in columns] for tag, columns in found.items()}

    def _label(self, tag: str, unit: str | None, description: str | None) -> None:
        self.labels.setdefault(tag, Label(unit, description))
        if unit:
            self._units[tag, unit] = None

    @property
    def local_time(self) -> bool:
        """Whether any time was converted from the given time zone, rather than carrying its own offset."""
        return any(timeline.local and time.zone is None for time, timeline in self._timelines.items())

    @property
    def broken_rows(self) -> list[str]:
        return [skipped.first_broken for skipped in self._skipped.values() if skipped.first_broken]

    def __iter__(self) -> Iterator[tuple[str, Times, Array]]:
        """Tags with some of their readings, in the order of the file."""
        if not self._read:
            return
        numbers = frozenset(column for value_column in self._read for column in value_column.value_columns)
        if not self._settings.decimal_mark:
            others = [
                value_column.column for value_column in self._value_columns if value_column.column not in numbers
            ][:50]
            self._mark, note = find_decimal_mark(self.sheet, self._sample, numbers, others)
            self.guessed_mark = note is not None
            self._notes += filter(None, [note])
        texts = frozenset(self._mixed.columns) - numbers | frozenset(
            column
            for t in self._read
            for column in (*t.time.columns, *t.tag_columns, t.quality_column, t.unit_column, t.description_column)
            if column is not None
        )
        for block in self.sheet.blocks(
            Request(self._sample.first_line, self._sample.width, texts, numbers, self._mark)
        ):
            placed = {time: self._place(block, time) for time in self._timelines}
            self._mixed.begin(block)
            for tag, value_columns in self._columns.items():
                self._check_alike(block, tag, value_columns)
                yield from self._readings(block, placed[value_columns[0].time], value_columns[0], tag, None)
            for value_column in self._read:
                for tag, rows in self._rows_by_tag(block, value_column, placed[value_column.time].usable):
                    yield from self._readings(block, placed[value_column.time], value_column, tag, rows)
        self._half_converted.check(self.sheet.name)
        self._mixed.check()
        for tag, reader in self._readers.items():
            if reader.unit and not self._matcher.channels:
                self.labels[tag] = replace(self.labels[tag], unit=reader.unit)
        for time, timeline in self._timelines.items():
            self._skipped[time].check(timeline.dated_rows)
            yield from timeline.release()

    def _place(self, block: RowBlock, time: TimeColumns) -> PlacedRows:
        timeline = self._timelines[time]
        read = partial(read_times, *time.cells(block))
        stamps = read(self.date_order, timeline.zone)
        if [channel.role for channels in self._matcher.channels.values() for channel in channels] == ["price"]:
            date, clock = time.cells(block)
            if is_text(cells := date if clock is None else clock):
                self.midnights |= {hour for hour, form in _MIDNIGHTS.items() if matching(cells, form).any()}
        if self.date_order is None and stamps.swappable.any():
            # A footer's date has no values beside it, and its order does not matter.
            rows = np.flatnonzero(stamps.swappable)[:6].tolist()
            if len(rows) > 5 or any(text_at(block.columns[t.column], row) for t in self._read for row in rows):
                self.date_order = self._find_date_order()
                stamps = read(self.date_order, timeline.zone)
        if stamps.yearless is not None:
            # A footer may hold such a text, among rows that have whole dates.
            if time in self._years or np.count_nonzero(stamps.yearless) * 2 > np.count_nonzero(stamps.known):
                stamps = stamps.in_years(self._find_years(block, time, int(stamps.yearless.argmax())).of(block.lines))
            else:
                stamps = replace(stamps, known=stamps.known & (stamps.yearless == 0))
        if self._in_workbook:
            self._half_converted.add(stamps)
        return timeline.place(stamps, self._skipped[time].sort_out(block, stamps.known), block.lines)

    def _find_years(self, block: RowBlock, time: TimeColumns, row: int) -> Years:
        if time not in self._years:
            first, name = self._settings.year, self.sheet.name
            if first is None:
                year = datetime.now(UTC).year
                raise Ambiguous(
                    f'{name}: {self.sheet.row_word} {block.lines[row]}: "{text_at(block.columns[time.date], row)}" has '
                    f"no year; write that of the earliest date under [export] in the station file, like year = {year}",
                    "year",
                    [year, year - 1],
                )
            value_column = next(value_column for value_column in self._read if value_column.time == time)
            self._years[time] = Years(self.sheet, self._sample, value_column, self.date_order, first)
            if (last := self._years[time].last) > first:
                self._notes.append(f"{name}: its dates have no year, and were taken to run from {first} into {last}.")
        return self._years[time]

    def _find_date_order(self) -> DateOrder:
        order, note = find_date_order(self.sheet, self._sample)
        self._notes += filter(None, [note])
        return order

    def _rows_by_tag(self, block: RowBlock, value_column: ValueColumn, usable: Mask) -> Iterator[tuple[str, Indices]]:
        if value_column.tag_column is None:
            return
        rows = np.flatnonzero(usable)
        names, codes = row_tags(value_column, block, rows)
        self.names.update(name.strip() + value_column.suffixes[0] for name in names)
        if len(self.names) > TAGS:
            raise PumpscopeError(
                f'{self.sheet.name}: column "{self._sample.label(value_column.tag_column)}" holds more than '
                f"the limit of {TAGS:,} tags; if the tags are in another column, name it under [export] as tag_column"
            )
        found = ((self._matcher.in_row(name.strip() + suffix) for suffix in value_column.suffixes) for name in names)
        tags = [next(filter(None, spellings), None) for spellings in found]
        numbers = {tag: number for number, tag in enumerate(dict.fromkeys(tags))}
        by_tag = groups(np.array([numbers[tag] for tag in tags], np.int64)[codes], len(numbers))
        for tag, among in zip(numbers, by_tag, strict=True):
            if tag is not None:
                own = rows[among]
                about = (
                    None if value_column.description_column is None else block.columns[value_column.description_column]
                )
                units = [
                    split_unit(names[codes[among[0]]].strip())[1]
                    or split_unit(self._sample.label(value_column.column))[1]
                    or ""
                ]
                if value_column.unit_column is not None:
                    units = distinct(take(block.columns[value_column.unit_column], own))[0]
                for unit in units[:5]:
                    self._label(tag, bare_unit(unit) or None, None if about is None else text_at(about, own[0]))
                yield tag, own

    def _values(self, tag: str, cells: Cells) -> Values:
        if tag not in self._readers:
            channels = self._matcher.channels.get(tag, [])
            signal = channels[0].signal if channels else None
            roles, unit = [channel.role for channel in channels], signal.unit if signal else None
            codes = {word: code for channel in channels for word, code in channel.signal.word_codes.items()}
            self._readers[tag] = ValueReader(roles, unit, self._mark, self._settings, signal, codes)
        return self._readers[tag].read(cells)

    def _check_alike(self, block: RowBlock, tag: str, value_columns: Sequence[ValueColumn]) -> None:
        for other in value_columns[1:]:
            if not block.columns[other.column].equals(block.columns[value_columns[0].column]):
                raise PumpscopeError(
                    f"{self.sheet.name}: columns {value_columns[0].column + 1} and {other.column + 1} are both "
                    f'"{tag}", and their values differ; rename one, or give its whole heading as the tag in the '
                    "station file"
                )

    def _bad_quality(self, block: RowBlock, column: int, rows: Indices | None) -> Mask:
        if column not in self._qualities:
            request = Request(self._sample.first_line, self._sample.width, frozenset({column}))
            self._qualities[column] = QualityColumn(
                self._sample.label(column),
                self._settings.good_quality,
                lambda: (piece.columns[column] for piece in self.sheet.blocks(request)),
            )
        return self._qualities[column].bad(block.columns[column] if rows is None else take(block.columns[column], rows))

    def _readings(
        self, block: RowBlock, placed: PlacedRows, value_column: ValueColumn, tag: str, rows: Indices | None
    ) -> Iterator[tuple[str, Times, Array]]:
        """`rows` is None for all usable rows. If that is the whole block, its tags share one array of times."""
        if rows is None and not placed.usable.all():
            rows = np.flatnonzero(placed.usable)
        cells = [block.columns[c] if rows is None else take(block.columns[c], rows) for c in value_column.value_columns]
        time = placed.time if rows is None else placed.time[rows]
        typed = [self._values(tag, column) for column in cells]
        values = first_of(typed) if value_column.null_is_empty else typed[0]
        number, keep, unreadable = values.number, values.present, values.unreadable
        unknown = np.isnan(number)
        if value_column.tag_column is None and len(self._value_columns) > 1 and unknown.any():
            keep = np.ones(len(number), np.bool_) if keep is None else keep
            keep = keep & ~self._fillers(tag, cells[0], number, keep)
        if value_column.quality_column is not None:
            bad = self._bad_quality(block, value_column.quality_column, rows)
            number, unknown = np.where(bad, np.nan, number), unknown | bad
            unreadable = None if unreadable is None else unreadable & ~bad
            if (
                keep is not None
                and sum(t.quality_column == value_column.quality_column for t in self._value_columns) == 1
            ):
                keep = keep | bad
        among = slice(None) if rows is None else rows
        if unreadable is not None and unreadable.any():
            row = int(unreadable.argmax())
            place = next(n for n, one in enumerate(typed) if one.unreadable is not None and one.unreadable[row])
            if self._matcher.channels:
                holder = replace(value_column, column=value_column.value_columns[place])
                raise self._not_a_number(tag, holder, int(block.lines[among][row]), text_at(cells[place], row))
            self.words.setdefault(tag, text_at(cells[place], row))
        self._bad[tag] += int(np.count_nonzero(unknown if keep is None else unknown & keep))
        for hour, covered in placed.repeated:
            keep = np.ones(len(time), np.bool_) if keep is None else keep
            if (waiting := keep & covered[among]).any():
                hour.readings[tag].append((placed.place[among][waiting], time[waiting], number[waiting]))
                keep = keep & ~waiting
        if self._mixed.columns:
            kept = slice(None) if keep is None else keep
            self._mixed.add(tag, np.arange(len(block.lines))[among][kept], time[kept], number[kept])
        yield (tag, time, number) if keep is None or keep.all() else (tag, time[keep], number[keep])

    def _fillers(self, tag: str, cells: Cells, number: Array, present: Mask) -> Mask:
        """The nulls with which a join of series on their times fills the rows of the others. They are no readings.

        A null that marks a lost reading is the exception in its column. A filler follows most of the readings.
        """
        good = ~np.isnan(number) & present
        nulls = matching(cells, NULL) if is_text(cells) else filled(cells) & np.isnan(raw_values(cells, np.float64))
        followed = np.count_nonzero(good[:-1] & nulls[1:])
        if followed >= _FEWEST_FILLERS and followed * 2 > np.count_nonzero(good):
            self._filled.add(tag)
        return nulls if tag in self._filled else np.zeros_like(good)

    def _not_a_number(self, tag: str, value_column: ValueColumn, line: int, text: str) -> PumpscopeError:
        column = (
            f'column "{tag}"'
            if value_column.tag_column is None
            else f'column "{self._sample.label(value_column.column)}" ({tag})'
        )
        text = tidy(text)[:60]
        place = f'{self.sheet.name}: {self.sheet.row_word} {line}, {column}: "{text}"'
        if looks_like_number(text):
            return PumpscopeError(
                f'{place} is not a number with "{self._mark}" as its decimal mark; '
                "mend the value, or set decimal_mark under [export] in the station file"
            )
        channel = self._matcher.channels[tag][0]
        if unit := unit_in(text):
            ours = f'unit = "{channel.signal.unit}"' if channel.signal.unit else "no unit"
            scaled = "" if (channel.signal.scale, channel.signal.offset) == (1, 0) else " with a scale or offset"
            return PumpscopeError(
                f"{place} is in {unit}, which cannot be converted for {channel.key}, as that has {ours}{scaled}; "
                "mend the value or the station file"
            )
        contact = any(channel.role in ROLE_STATES for channel in self._matcher.channels[tag])
        return PumpscopeError(
            f'{place} is not a number; if it marks a bad reading, write bad_values = ["{text}"] under [export] in the '
            f"station file{', and if it is a state, list it there in on_words or off_words' if contact else ''}"
        )

    def notes(self) -> Iterator[str]:
        name = self.sheet.name
        yield from self._notes
        for time, timeline in self._timelines.items():
            if time.zone is not None and timeline.local and not self._settings.timezone:
                yield f"{name}: times were read in {time.zone}, as their heading says."
            yield from self._skipped[time].notes()
            yield from timeline.notes(name, self.sheet.row_word)
        for quality in self._qualities.values():
            fix = "good_quality under [export] lists what counts as good"
            if quality.assumed_good is not None:
                code = f"{quality.assumed_good}, the commonest code,"
                yield f'{name}: in column "{quality.heading}" only {code} was taken as good; {fix}.'
            if quality.unknown_words:
                unknown = listed([f'"{word[:30]}"' for word in sorted(quality.unknown_words)])
                yield f'{name}: in column "{quality.heading}" {unknown} was taken as bad; {fix}.'
        if self._filled:
            tags = listed([f'"{tag}"' for tag in sorted(self._filled)])
            yield f"{name}: a null follows most readings of {tags}, so nulls there were read as empty cells."
        if bad := +self._bad:
            shares = listed([f'{count:,} of "{tag}"' for tag, count in bad.most_common()])
            yield f"{name}: left out {counted(bad.total(), 'reading')} of bad quality ({shares})."
        for tag, unit in self._units:
            for channel in self._matcher.channels.get(tag, [])[:1]:
                if contradicts(unit, channel):
                    yield unit_note(name, unit, channel)
