"""Sheets with a row for each reading, and one or more columns that name its tag."""

import json
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from pumpscope.readings import Array, Times
from pumpscope.station.export import ExportSettings
from pumpscope_ingest.files import words
from pumpscope_ingest.files.cells import Indices, distinct, take
from pumpscope_ingest.files.grid import Grid
from pumpscope_ingest.files.headings import looks_like_unit, rank, split_unit
from pumpscope_ingest.files.sheet import Ambiguous, Block
from pumpscope_ingest.files.tags import Wanted
from pumpscope_ingest.files.trace import Trace, holds_quality, holds_values

_SERIES_A_TAG = 20
_SAMPLE_READINGS = 2000
_FEWEST_TURNS = 10


def _headed(grid: Grid, known: tuple[str, ...], columns: Sequence[int]) -> list[int]:
    """The columns with one of the known headings, the likeliest first."""
    ranked = [(rank(label, known), column) for column in columns for label in grid.labels(column)]
    return list(dict.fromkeys(column for _, column in sorted(pair for pair in ranked if pair[0] is not None)))


def find_tag_column(grid: Grid, wanted: Wanted, titled_by_tag: bool) -> int | None:
    others = grid.other_columns
    named = _headed(grid, words.TAG_HEADINGS, others)
    headed = _main_columns(grid, others, ExportSettings())
    # A meter's number names the rows only beside a column of values. Elsewhere it may be the meter's count.
    named += _headed(grid, words.DEVICE_HEADINGS, others) if headed else []
    texts = [column for column in others if not holds_values(grid, column)]
    suffixes = ["", *(suffix for column in others[:50] for suffix in _suffixes(grid, column))]
    hits = {
        column: sum(bool(wanted.find(cell + suffix)) for cell in set(grid.cells(column)) for suffix in suffixes)
        for column in [*named, *texts]
    }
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
    if named and (headed or len(values) == 1):
        return named[0]
    if texts and (headed or (len(values) == 1 and values[0] > texts[0])):
        return texts[0]
    return None


def long_traces(grid: Grid, tag_column: int, settings: ExportSettings, wanted: Wanted | None = None) -> list[Trace]:
    """The main column of values, which goes by a row's tag alone, and any others, which add their heading to it."""
    more = tuple(grid.named(name, "tag_column") for name in settings.tag_columns[1:])
    others = [column for column in grid.other_columns if column not in (tag_column, *more)]
    quality = _quality_column(grid, others, settings)
    tags = [*map(words.fold, wanted.channels)] if wanted else []
    valued = [c for c in others if c != quality and grid.cells(c) and holds_values(grid, c)]
    main = _main_columns(grid, others, settings)
    suffixed = [c for c in others if any(tag.endswith(words.fold(end)) for tag in tags for end in _suffixes(grid, c))]
    # With no tags asked for, the quantities of a pump or a meter keep their names.
    if not tags and not main and (settings.tag_column or not _headed(grid, words.TAG_HEADINGS, [tag_column])):
        suffixed = valued if grid.headings else []
    if not main and len(valued) > 1 and not suffixed:
        names = ", ".join(f'"{grid.label(column)}"' for column in valued)
        example = f"{next(iter(grid.cells(tag_column)), 'P1')}/{grid.label(valued[0])}"
        raise Ambiguous(
            f"{grid.name}: the values could be in any of the columns {names}; name the right one under [export] in the "
            f'station file, as value_column = "{grid.label(valued[0])}", or add it to each tag, as in "{example}"',
            "value_column",
            [grid.label(column) for column in valued],
        )
    main = main or (valued if len(valued) == 1 else [])
    shared = Trace(
        0,
        grid.times[0],
        tag_column=tag_column,
        more_tag_columns=more,
        quality_column=quality,
        unit_column=next(iter(_headed(grid, tuple(words.UNIT_HEADINGS), others)), None),
        description_column=next(iter(_headed(grid, tuple(words.DESCRIPTION_HEADINGS), others)), None),
    )
    traces = [replace(shared, column=c, suffixes=_suffixes(grid, c)) for c in suffixed if c not in main[:1]]
    if main:
        suffixes = (*(_suffixes(grid, main[0]) if main[0] in suffixed else ()), "")
        typed = tuple(main[1:])
        traces.append(
            replace(shared, column=main[0], typed_columns=typed, null_is_empty=bool(typed), suffixes=suffixes)
        )
    return traces


def _suffixes(grid: Grid, column: int) -> tuple[str, ...]:
    labels = [label for label in reversed(grid.labels(column)) if not looks_like_unit(label)]
    names = [name for label in (*labels[:1], grid.label(column)) for name in (split_unit(label)[0], label)]
    return tuple(f"/{name}" for name in dict.fromkeys(names))


def _quality_column(grid: Grid, others: Sequence[int], settings: ExportSettings) -> int | None:
    if settings.quality_column is not None:
        return grid.named(settings.quality_column, "quality_column") if settings.quality_column else None
    if not grid.headings:
        return next((c for c in others[1:] if holds_quality(grid, c, "status")), None)
    # Where "state" is the only column of values, a 192 in it is a reading.
    if sum(holds_values(grid, column) for column in others) == 1 and (state := _headed(grid, ("state",), others)):
        others = [column for column in others if column not in state or not holds_values(grid, column)]
    headed = _headed(grid, words.QUALITY_HEADINGS + words.STATUS_HEADINGS, others)
    return next((c for c in headed if any(holds_quality(grid, c, label) for label in grid.labels(c))), None)


def _typed(grid: Grid, columns: Sequence[int]) -> list[int]:
    return [c for c in columns if any(map(words.TYPED_VALUE_HEADING.fullmatch, map(words.letters, grid.labels(c))))]


def _main_columns(grid: Grid, others: Sequence[int], settings: ExportSettings) -> list[int]:
    """The column that is headed as the values, or one for each type of value, with those of text last."""
    if settings.value_column:
        return [grid.named(settings.value_column, "value_column")]
    typed = [*_headed(grid, ("value",), others)[:1], *_typed(grid, others)]
    typed.sort(key=lambda column: re.search("str|te?xt", words.fold(" ".join(grid.labels(column)))) is not None)
    home_assistant = any(grid.label(column) == "entity_id" for column in grid.other_columns)
    return typed or _headed(grid, (*words.VALUE_HEADINGS, *["state"] * home_assistant), others)[:1]


def row_tags(trace: Trace, block: Block, rows: Indices) -> tuple[list[str], Indices]:
    """The different tags of some rows, and which of them each row has. An empty cell adds nothing to a tag."""
    names, codes = distinct(take(block.columns[trace.tag_columns[0]], rows))
    for column in trace.more_tag_columns:
        parts, more = distinct(take(block.columns[column], rows))
        pairs, codes = np.unique(codes * len(parts) + more, return_inverse=True)
        joined = ((names[pair // len(parts)], parts[pair % len(parts)]) for pair in pairs.tolist())
        names = ["/".join(filter(None, map(str.strip, both))) for both in joined]
    return names, codes


class MixedSeries:
    """Notices a tag whose rows are several series, which another column tells apart: one for each pump, say."""

    def __init__(self, grid: Grid, traces: Sequence[Trace], settings: ExportSettings) -> None:
        self._grid, self._tag_columns = grid, traces[0].tag_columns if traces else ()
        roles = {c for t in traces for c in (*t.tag_columns, t.quality_column, t.unit_column, t.description_column)}
        roles |= {column for t in traces if t.tag_columns for column in t.value_columns}
        self.columns = [
            column
            for column in grid.other_columns
            if not settings.tag_column and column not in roles
            if not holds_values(grid, column) or words.letters(grid.label(column)) in words.DEVICE_HEADINGS
        ]
        # In InfluxDB each further column is part of a series' name, even if the series share no time.
        self._influx = any(grid.label(column) == "_field" for column in self._tag_columns)
        self._samples: dict[tuple[int, str], dict[str, tuple[Times, Array]]] = defaultdict(dict)
        self._block: dict[int, tuple[list[str], Indices]] = {}

    def begin(self, block: Block) -> None:
        self._block = {column: distinct(block.columns[column].cast("string")) for column in self.columns}

    def add(self, tag: str, rows: Indices, time: Times, value: Array) -> None:
        """Keep the first readings that go with each text of each column."""
        for column, (texts, codes) in self._block.items():
            samples, own = self._samples[column, tag], codes[rows]
            if len(samples) >= _SERIES_A_TAG:
                continue
            for code in np.flatnonzero(np.bincount(own))[:_SERIES_A_TAG].tolist():
                times, values = samples.get(texts[code], (time[:0], value[:0]))
                if len(times) < _SAMPLE_READINGS:
                    more = np.flatnonzero(own == code)[: _SAMPLE_READINGS - len(times)]
                    samples[texts[code]] = np.append(times, time[more]), np.append(values, value[more])

    def check(self) -> None:
        found: dict[int, tuple[str, str, str]] = {}
        splits = set()
        for (column, tag), samples in self._samples.items():
            pairs = ((a, b) for a, b in combinations(samples, 2) if self._side_by_side(column, samples[a], samples[b]))
            # Two columns, such as a pump's name and its address, may tell the same.
            split = tag, frozenset(times.tobytes() + values.tobytes() for times, values in samples.values())
            if split not in splits and column not in found and (pair := next(pairs, None)):
                found[column] = tag, *pair
            splits.add(split)
        if found:
            column, (tag, one, other) = next(iter(found.items()))
            names = [self._grid.label(place) for place in (*sorted(found), *self._tag_columns)]
            raise Ambiguous(
                f'{self._grid.name}: "{tag}" has readings for both "{one[:60]}" and "{other[:60]}" in column '
                f'"{self._grid.label(column)}"; write tag_column = {json.dumps(names, ensure_ascii=False)} under '
                f'[export] in the station file, and tags such as "{one[:60]}/{tag}"',
                "tag_column",
                [names],
            )

    def _side_by_side(self, column: int, one: tuple[Times, Array], other: tuple[Times, Array]) -> bool:
        if self._influx:
            return bool(max(one[0].min(), other[0].min()) <= min(one[0].max(), other[0].max()))
        of_devices = words.letters(self._grid.label(column)) in words.DEVICE_HEADINGS
        if of_devices and _polled_in_turn(one, other):
            return True
        shared, first, second = np.intersect1d(one[0], other[0], return_indices=True)
        # Equal values may be copies, as from two historians. Two pumps are two even then.
        alike = np.array_equal(one[1][first], other[1][second], equal_nan=True)
        return len(shared) >= 3 and (not alike or of_devices)


def _polled_in_turn(one: tuple[Times, Array], other: tuple[Times, Array]) -> bool:
    """Whether the rows of two series alternate, and their values jump far more together than they do apart."""
    order = np.argsort(np.append(one[0], other[0]), kind="stable")
    own, values = order < len(one[0]), np.append(one[1], other[1])[order]
    if np.count_nonzero(np.diff(own)) < 1.5 * max(min(len(one[0]), len(other[0])), _FEWEST_TURNS):
        return False
    together, *apart = (np.nansum(np.abs(np.diff(part))) for part in (values, values[own], values[~own]))
    return bool(together > sum(apart))
