import gzip

import pytest

from pumpscope.errors import PumpscopeError
from pumpscope_ingest.files import sheet
from tests.ingest.files.forms import FORMS, written, xlsx, zipped
from tests.ingest.files.sample import flow_station, read, save, station

GOOD = "time,Q,N\n" + "".join(f"2026-01-01 00:0{n},1.5,2\n" for n in range(5))


def refusal(folder, content, of=None):
    with pytest.raises(PumpscopeError) as raised:
        read(of or flow_station(), save(folder, content, "june.csv"))
    return str(raised.value).replace(f"{folder}/", "")


def test_every_missing_tag_is_named_at_once(tmp_path):
    message = refusal(tmp_path, "time,FT201,Q\n2026-01-01 00:00,1,2\n", flow_station(tags=["FT210", "Q", "JT9"]))
    assert message.splitlines() == [
        'station.toml: pumps.P0.signals.flow: no column "FT210" in june.csv; did you mean "FT201"?',
        'station.toml: pumps.P2.signals.flow: no column "JT9" in june.csv; the other tags there are "FT201"',
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "the file is empty"),
        ("\n \n", "the file is empty"),
        ("time,Q\n", "has no rows of readings"),
        ("time,Q\n2026-01-01 00:00,\n", "has no readings"),
        ("time,Q\n2026-01-01 00:00,Bad\n", "has no good readings"),
        ("N,Q\n1,2\n", "no column holds dates and times"),
        ("time,Q\n10:00,2\n", 'line 2: "10:00" is not a date and time'),
        ("time,Q\n2026-01-01 00:00,1,5\n2026-01-01 00:01,1,6\n", "more cells than the header"),
        ("time,Q,Q\n2026-01-01 00:00,1,2\n", 'columns 2 and 3 are both "Q"'),
        ("time,tag,min,max\n2026-01-01 00:00,Q,1,2\n", "value_column"),
        (GOOD + "time,N,Q\n2026-01-02 00:00,2,1.5\n", "line 7 begins another table"),
        (GOOD + '2026-01-02 00:00,1,"2\n2026-01-02 00:01,1,2\n', "line 7: a quotation mark is never closed"),
        ("<html><table></table></html>", "holds HTML, XML or JSON"),
        (bytes(range(256)) * 8, "is not text"),
        (gzip.compress(GOOD.encode())[:-12], "is damaged or cut short"),
        (zipped({"a.csv": GOOD})[:-30], "is damaged or cut short"),
        (b"PAR1 and no more", "cannot be read as Parquet"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "cannot be opened as a workbook"),
    ],
    ids=lambda given: given[:40] if isinstance(given, str) else "bytes",
)
def test_a_bad_file_gets_one_message_with_its_name_and_the_cause(tmp_path, content, cause):
    message = refusal(tmp_path, content)
    assert message.startswith("june.csv: ") and cause in message


def test_a_path_that_is_no_file(tmp_path):
    for path, cause in ((tmp_path / "absent.csv", "No such file"), (tmp_path, "is a folder")):
        with pytest.raises(PumpscopeError, match=cause):
            read(flow_station(), path)


@pytest.mark.parametrize("form", ["xlsx", "xls", "ods", "parquet", "zip", "xz", "bzip2"])
def test_a_damaged_file_never_ends_in_a_traceback(tmp_path, form):
    whole = FORMS[form]()
    assert "june.csv" in refusal(tmp_path, whole[: len(whole) // 2], station())


def test_skipped_rows_are_counted_with_their_lines(tmp_path):
    lines = GOOD.splitlines()
    lines[1:1] = ["2026-13-45 00:00,1,2"]
    lines[4:4] = ["", "logger restarted", ",3,4", "########,5,6", "1970-01-01 00:00,7,8", "2026-01-02 00:00,1,5,2"]
    lines += ["2026-01-03 00:00,1,2"] * 3 + ["2026-01-04 00:00,9", "2026-01-05 00:00,1"]
    readings, notes = read(flow_station(tags=["Q", "N"]), save(tmp_path, "\n".join(lines)))
    assert [value for _, value in readings["Q"]] == [1.5] * 5 + [1, 9]
    assert [note.partition(": ")[2] for note in notes] == [
        "skipped 1 row with more cells than the header (line 10).",
        "skipped 1 row that stopped short of the last column (line 18).",
        "skipped 5 rows without a readable time (lines 2, 6, 7, 8 and 9).",
        "the last cells were taken as empty in 1 row with fewer cells than the header (line 17).",
    ]


def test_line_numbers_hold_past_blank_lines_and_line_breaks_in_cells(tmp_path):
    content = "time,Q,note\n" + '2026-01-01 00:00,1.5,"two\nlines"\n\n' * 10_000 + "2026-01-01 00:01,oops,\n"
    assert 'line 30002, column "Q": "oops"' in refusal(tmp_path, content.replace("\n", "\r\n"))


def test_the_first_row_of_a_long_file_may_be_empty(tmp_path):
    readings, _ = read(flow_station(), save(tmp_path, "time,tag,value\n2026-01-01 00:00,Q,\n2026-01-01 00:01,Q,2\n"))
    assert [value for _, value in readings["Q"]] == [2]


def test_a_line_past_the_limit(tmp_path):
    for ending in ("", "\n" + GOOD):
        assert "line 7 is longer than the limit of 1 MB" in refusal(tmp_path, GOOD + "1," * sheet.MB + ending)


def test_a_line_past_the_limit_with_as_many_cells_as_the_others(tmp_path):
    row = "2026-01-01 00:05,1.5,2\n"
    content = GOOD + row * 20_000 + row.replace("1.5", "x" * 3 * sheet.MB) + row
    assert "line 20007 is longer than the limit of 1 MB" in refusal(tmp_path, content)


def test_unpacking_past_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(sheet, "ALWAYS_UNPACKED_BYTES", sheet.MB)
    swollen = GOOD.encode() + (b" " * 9999 + b"\n") * 300
    for packed in (gzip.compress(swollen), zipped({"a.csv": swollen}), gzip.compress(gzip.compress(swollen))):
        assert "unpacks to over 500 times its size" in refusal(tmp_path, packed)


@pytest.mark.parametrize("blank", [b"\n", b"\r\n", b" \n", b",,\n"])
@pytest.mark.slow
def test_a_packed_file_of_blank_lines(tmp_path, blank):
    content = GOOD.encode() + blank * 5_000_000
    for packed in (gzip.compress(content), zipped({"a.csv": content})):
        assert "more than the limit of 1,100,000 blank lines" in refusal(tmp_path, packed)


def test_the_blank_rows_that_a_spreadsheet_saves_are_let_be(tmp_path):
    assert len(read(flow_station(), save(tmp_path, GOOD + ",,\n" * 2**20))[0]["Q"]) == 5


def test_packing_too_deep(tmp_path):
    content = GOOD.encode()
    for _ in range(4):
        content = gzip.compress(content)
    assert "packed more than 3 times over" in refusal(tmp_path, content)


def test_a_stray_cell_in_a_workbooks_far_corner(tmp_path):
    import openpyxl

    book = openpyxl.load_workbook(save(tmp_path, xlsx([["time", "Q"]]), "a.xlsx"))
    book.active["XFD1048576"] = 1
    assert "past the limit of 50,000,000 cells" in refusal(tmp_path, written(book.save))


@pytest.mark.parametrize("form", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize("setting", ["time_column = [1, 99]", 'tag_column = "99"', 'quality_column = "99"'])
def test_a_column_number_past_the_last_is_named(tmp_path, form, setting):
    message = refusal(tmp_path, FORMS[form](), station(setting))
    assert f'no column "99", which export.{setting.partition(" ")[0]} names' in message
