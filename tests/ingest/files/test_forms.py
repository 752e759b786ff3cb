import pandas as pd
import pytest

from pumpscope.errors import PumpscopeError
from pumpscope_ingest.files import read_frame
from tests.ingest.files.forms import FORMS, frame, naive, ods, save_form, typed, xls, xlsx
from tests.ingest.files.sample import EXPECTED, FLOW, TIMES, as_pairs, flow_station, ms, read, save, station


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_readings(tmp_path, form):
    readings, notes = read(station(), *save_form(tmp_path, form))
    assert readings == EXPECTED
    expected = ("the clocks went back on 2025-10-26; the two passes", "as their heading says", "were read ")
    assert [note for note in notes if not any(words in note for words in expected)] == []


@pytest.mark.parametrize(
    "shape",
    [
        frame,
        lambda: frame([*map(naive, TIMES)]),
        lambda: frame().rename_axis(None),
        lambda: frame().reset_index().astype(str),
        lambda: frame().reset_index().melt("Time"),
        lambda: frame().stack().to_frame("reading").rename_axis(["Time", "tag"]),
    ],
)
def test_a_frame_gives_the_same_readings(shape):
    with read_frame(station(), shape()) as exports:
        assert as_pairs(exports.read(0, 2**60)) == EXPECTED


def test_a_frames_nan_is_no_reading_and_its_words_are_bad_ones():
    times = pd.date_range("2026-01-01", periods=3, freq="s")
    with read_frame(flow_station(), pd.DataFrame({"Q": [1.5, float("nan"), "Bad"]}, times)) as exports:
        assert as_pairs(exports.read(0, 2**60))["Q"] == [
            (ms("2026-01-01T00:00Z"), 1.5),
            (ms("2026-01-01T00:00:02Z"), None),
        ]


@pytest.mark.parametrize("workbook", [xlsx, xls, ods])
def test_a_workbooks_error_cell_is_a_bad_reading(tmp_path, workbook):
    rows = [[None, *row] for row in [[None] * 5, *typed()]]
    rows[4][3] = "#N/A"
    readings, _ = read(station(), save(tmp_path, workbook(rows)))
    assert readings == EXPECTED | {FLOW: [*EXPECTED[FLOW][:2], (ms(TIMES[2]), None), *EXPECTED[FLOW][3:]]}


@pytest.mark.parametrize(
    ("tag", "encoding"),
    [
        ("Расход", "cp1251"),
        ("Расход", "cp866"),
        ("Průtok", "cp1250"),
        ("Παροχή", "cp1253"),
        ("流量", "gbk"),
        ("流量表", "cp932"),
    ],
)
def test_the_stations_tags_tell_the_code_page_however_late_they_come(tmp_path, tag, encoding):
    content = "time,tag,value\n" + "2026-01-01 00:00,other,1.5\n" * 12_000 + f"2026-01-01 00:00,{tag},7\n"
    readings, _ = read(flow_station(tags=[tag]), save(tmp_path, content.encode(encoding)))
    assert readings == {tag: [(ms("2026-01-01T00:00Z"), 7)]}


def test_a_stray_byte_does_not_spoil_utf8(tmp_path):
    content = "time,Расход,note\n2026-01-01 00:00,7,caf".encode() + b"\xe9\n"
    assert read(flow_station(tags=["Расход"]), save(tmp_path, content))[0]["Расход"][0][1] == 7


def test_tags_that_differ_only_in_case_stay_apart(tmp_path):
    readings, _ = read(flow_station(tags=["Q", "q"]), save(tmp_path, "time,q,Q\n2026-01-01 00:00,1,2\n"))
    assert (readings["q"][0][1], readings["Q"][0][1]) == (1, 2)


def test_headings_in_two_tiers_are_joined(tmp_path):
    content = ",Pump 1,,Pump 2,\nTime,Flow,Power,Flow,Power\n2026-01-01 00:00,1,2,3,4\n"
    readings, _ = read(flow_station(tags=["Pump 1 Flow", "Pump 2/Flow"]), save(tmp_path, content))
    assert [series[0][1] for series in readings.values()] == [1, 3]


def test_a_files_name_is_a_tag_only_where_nothing_in_it_says_otherwise(tmp_path):
    long = save(tmp_path, "time,tag,value\n2026-01-01 00:00,Q,1\n2026-01-01 00:01,N,2\n", "Q.csv")
    assert [value for _, value in read(flow_station(), long)[0]["Q"]] == [1]
    for name, header in (("Q setpoint.csv", "value"), ("Q 2.csv", "value"), ("Q.csv", "N")):
        with pytest.raises(PumpscopeError, match='no column "Q"'):
            read(flow_station(tags=["Q", "N"]), save(tmp_path, f"time,{header}\n2026-01-01 00:00,1\n", name))


def test_tags_may_be_numbers(tmp_path):
    for content in ("Report\nTime,101,102\n2026-01-01 00:00,5,7\n", "Time,Id,Value\n2026-01-01 00:00,102,7\n"):
        assert read(flow_station(tags=["102"]), save(tmp_path, content))[0]["102"][0][1] == 7


def test_settings_name_the_sheet_and_the_columns(tmp_path):
    rows = [
        ["Saved", "Taken", "Where", "Low", "High", "Mark"],
        ["2026-02-02 00:00", "2026-01-01 00:00", "Q", 1, 2, "fine"],
    ]
    other = [rows[0], [*rows[1][:4], 9, "fine"]]
    settings = 'sheet="Sheet"\ntime_column="Taken"\ntag_column="Where"\nvalue_column="High"\n'
    settings += 'quality_column="Mark"\ngood_quality=["fine"]\ntimezone="UTC+01:00"'
    readings, notes = read(flow_station(settings), save(tmp_path, xlsx(rows, other)))
    assert (readings, notes) == ({"Q": [(ms("2026-01-01T00:00+01:00"), 2)]}, [])
