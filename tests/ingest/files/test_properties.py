"""Any table that can be written is read back, and nothing that can be done to a file ends in a traceback."""

import logging
import os
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pumpscope.errors import PumpscopeError
from pumpscope.process_ring import run_in_ring
from pumpscope.readings import HeldReadings, Series
from pumpscope_ingest.files import open_exports, read_chunks, spill
from tests.ingest.files.forms import FORMS
from tests.ingest.files.sample import as_pairs, flow_station, ms, read, save, station, text

reusing_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
TAGS = ["Q", "Débit 2"]
BEFORE_CHANGES = [
    ("Europe/Oslo", "2025-10-25T20:00Z"),
    ("Europe/Oslo", "2026-03-28T20:00Z"),
    ("America/Chicago", "2025-11-02T02:00Z"),
    ("Australia/Lord_Howe", "2026-04-04T10:00Z"),
    ("America/Santiago", "2026-04-04T22:00Z"),
    ("Asia/Kolkata", "2025-12-31T12:00Z"),
]
DATES = {
    "%Y-%m-%d %H:%M:%S": "",
    "%Y-%m-%dT%H:%M:%S%z": "",
    "%d %b %Y %H:%M": "",
    "%d/%m/%y %H:%M": 'date_order = "day-first"',
    "%m/%d/%Y %I:%M %p": 'date_order = "month-first"',
}


@pytest.fixture
def small_pieces(monkeypatch):
    """Boundaries that large files meet every few megabytes come every few rows."""
    monkeypatch.setattr("pumpscope_ingest.files.text.FIRST_PIECE_BYTES", 400)
    monkeypatch.setattr("pumpscope_ingest.files.text.PIECE_BYTES", 700)
    monkeypatch.setattr(spill, "FENCE", 4)
    monkeypatch.setattr(spill, "MERGE_VALUES", 16)
    monkeypatch.setattr(spill, "MEMORY_BYTES", 256)


@reusing_folder
@given(
    st.sampled_from(BEFORE_CHANGES),
    st.sampled_from(list(DATES)),
    st.sampled_from([",", ";", "\t", "|"]),
    st.sampled_from([".", ","]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["wide", "long", "by tag"]),
    st.booleans(),
    st.randoms(use_true_random=False),
)
@pytest.mark.slow
def test_what_is_written_is_read(
    tmp_path, small_pieces, start, date, separator, mark, encoding, ending, layout, back, random
):
    zone = ZoneInfo(start[0])
    times = [(datetime.fromisoformat(start[1]) + n * timedelta(minutes=15)).astimezone(zone) for n in range(40)]
    values = {
        tag: [None if random.random() > 0.9 else random.randint(-(10**8), 10**8) / 100 for _ in times] for tag in TAGS
    }
    values["Q"][0] = 0.25

    def cell(value):
        return "Bad" if value is None else f"{value:,.2f}".translate({46: mark, 44: ",."[mark == ","]})

    if layout == "wide":
        header, rows = (
            ["Time", *TAGS],
            [[t.strftime(date), *(cell(values[tag][n]) for tag in TAGS)] for n, t in enumerate(times)],
        )
    else:
        header = ["Time", "Tag", "Value"]
        rows = [[t.strftime(date), tag, cell(values[tag][n])] for n, t in enumerate(times) for tag in TAGS]
        rows.sort(key=lambda row: row[1] if layout == "by tag" else "")
    content = text([header, *rows[:: -1 if back else 1]], separator, ending).encode(encoding)
    readings, _ = read(flow_station(DATES[date], start[0], TAGS), save(tmp_path, content))
    assert readings == {tag: list(zip(map(ms, times), values[tag], strict=True)) for tag in TAGS}


rows = st.lists(
    st.tuples(st.integers(0, 90), st.sampled_from(TAGS), st.sampled_from([1.5, 2.5, 3.5, np.nan])), max_size=80
)


@reusing_folder
@given(st.lists(rows, min_size=1, max_size=3), st.integers(-5, 95), st.integers(0, 50), st.integers(0, 9))
@pytest.mark.slow
def test_any_range_of_files_in_any_order_is_as_if_held_in_memory(tmp_path, small_pieces, files, start, length, context):
    zero = ms("2026-01-01T00:00Z")
    files = [[(0, tag, 1.5) for tag in TAGS] + file for file in files]
    paths = [
        save(tmp_path, text([["time", "tag", "value"], *([zero + 1000 * s, *rest] for s, *rest in file)]), str(number))
        for number, file in enumerate(files)
    ]
    by_tag = {tag: [(zero + 1000 * s, v) for file in files for s, t, v in file if t == tag] for tag in TAGS}
    held = HeldReadings({tag: Series.of(*zip(*pairs, strict=True)) for tag, pairs in by_tag.items()})
    asked = zero + 1000 * start, zero + 1000 * (start + length), context
    with open_exports(flow_station(tags=TAGS), paths) as exports:
        assert exports.span() == held.span()
        assert as_pairs(exports.read(*asked)) == as_pairs(held.read(*asked))
        chunks = list(exports.chunks(10))
        assert all(sum(map(len, chunk.values())) <= 10 + 2 * 4 * len(TAGS) for chunk in chunks)
        joined = {tag: [pair for chunk in chunks for pair in as_pairs(chunk).get(tag, [])] for tag in TAGS}
        assert joined == as_pairs(held.readings)


@cache
def content_of(form):
    content = FORMS[form]()
    return content.encode() if isinstance(content, str) else content


SPOILT = [
    "csv",
    "long",
    "two columns",
    "serials",
    "utf-16",
    "spaces",
    "titles, units, blanks and footer",
    "month first",
    "parts",
]
JUNK = [b"", b'"', b",", b"\n", b";", b"\0", b"\xff", b"9" * 30, b"e", b"-", b".", b" ", "²٣".encode(), b"Quality"]


@settings(reusing_folder, max_examples=150)
@given(
    st.sampled_from([*SPOILT, "gzip", "zip", "xlsx", "parquet"]),
    st.lists(
        st.tuples(st.integers(0, 200) | st.integers(0, 6000), st.integers(0, 30), st.sampled_from(JUNK)), max_size=4
    ),
)
@pytest.mark.slow
def test_a_spoilt_file_is_read_or_refused(tmp_path, form, edits):
    content = content_of(form)
    for place, length, junk in edits:
        content = content[:place] + junk + content[place + length :]
    with suppress(PumpscopeError):
        readings, _ = read(station(), save(tmp_path, content))
        assert all(sorted(set(times)) == times for times in ([t for t, _ in pairs] for pairs in readings.values()))


def test_conflicting_repeats_are_noted_and_the_last_file_wins(tmp_path, caplog):
    first = save(tmp_path, "time,Q\n2026-01-01 00:00,1\n2026-01-01 00:01,2\n2026-01-01 00:02,3\n", "a.csv")
    second = save(tmp_path, "time,Q\n2026-01-01 00:00,1\n2026-01-01 00:01,7\n2026-01-01 00:02,Bad\n", "b.csv")
    with caplog.at_level(logging.WARNING):
        (chunk,) = read_chunks(flow_station(), [first, second])
    assert chunk["Q"].value.tolist() == [1, 7, 3]
    when = datetime(2026, 1, 1, 0, 1, tzinfo=UTC)
    assert (
        f'{second}: in 1 reading, {first} gives a different value for the same time, such as "Q" at {when}'
        in caplog.text
    )


def test_two_processes_read_one_temporary_file_at_once(monkeypatch):
    monkeypatch.setattr(spill, "MEMORY_BYTES", 256)
    time = np.arange(200_000)
    with closing(spill.Spill()) as buffer:
        buffer.add("FT1", time, time / 2, 0)
        buffer.finish()

        def wrong_reads(_ring):
            starts = np.random.default_rng(int(os.getpid() == first)).integers(0, 190_000, 2000).tolist()
            yield sum(buffer.read(["FT1"], at, at + 1, 0)["FT1"].value.tolist() != [at / 2] for at in starts)

        first = os.getpid()
        assert set(run_in_ring(wrong_reads, [])) == {0}
