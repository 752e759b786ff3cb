from datetime import datetime

import pytest

from pumpscope.errors import PumpscopeError
from tests.ingest.files.forms import xlsx
from tests.ingest.files.sample import flow_station, ms, read, save


def times(folder, cells, export="", zone="UTC"):
    """The time of each cell, in the order given."""
    content = "time;Q\n" + "".join(f"{cell};{number}\n" for number, cell in enumerate(cells))
    readings, notes = read(flow_station(export, zone), save(folder, content))
    return [time for time, _ in sorted(readings["Q"], key=lambda pair: pair[1])], " ".join(notes)


@pytest.mark.parametrize(
    ("cell", "meant"),
    [
        ("1/13/2026 12:05:00 AM", "2026-01-13T00:05Z"),
        ("1/13/2026 12:05 p.m.", "2026-01-13T12:05Z"),
        ("13.01.2026 24:00", "2026-01-14T00:00Z"),
        ("2026-01-13 10:00:00,25", "2026-01-13T10:00:00.250Z"),
        ("2026-01-13 10:00:00.9996", "2026-01-13T10:00:01Z"),
        ("2026-01-13T10:00:00-0330", "2026-01-13T13:30Z"),
        ("20260113T100000Z", "2026-01-13T10:00Z"),
        ("13 марта 2026 10:00", "2026-03-13T10:00Z"),
        ("13-MAR-26 01.00.00.000000 PM", "2026-03-13T13:00Z"),
        ("2026年1月13日 10:00", "2026-01-13T10:00Z"),
        ("10:00:00 13/01/2026", "2026-01-13T10:00Z"),
        ("05/05/2026 10:00", "2026-05-05T10:00Z"),
        ("2026011310", "2026-01-13T10:00Z"),
        ("1768298400.5", "2026-01-13T10:00:00.500Z"),
    ],
)
def test_a_time_is_read_as_meant(tmp_path, cell, meant):
    assert times(tmp_path, [cell])[0] == [ms(meant)]


def test_dates_that_could_swap_are_refused_until_the_setting_is_given(tmp_path):
    cells = ["03/04/2026 10:00", "03/04/2026 11:00"]
    with pytest.raises(
        PumpscopeError, match=r'line 2: "03/04/2026 10:00" could be 3 April 2026 or 4 March.*date_order'
    ):
        times(tmp_path, cells)
    assert times(tmp_path, cells, 'date_order = "month-first"')[0][0] == ms("2026-03-04T10:00Z")
    assert times(tmp_path, cells, 'date_order = "day-first"')[0][0] == ms("2026-04-03T10:00Z")


def test_days_that_follow_each_other_settle_the_order_with_a_note(tmp_path):
    found, notes = times(tmp_path, ["03/04/2026 23:00", "04/04/2026 00:00"])
    assert found[0] == ms("2026-04-03T23:00Z")
    assert "read day-first" in notes and "date_order" in notes


def test_a_reading_a_month_is_not_taken_for_one_a_day(tmp_path):
    with pytest.raises(PumpscopeError, match="date_order"):
        times(tmp_path, ["01/01/2026", "01/02/2026", "01/03/2026"])


def test_a_date_far_down_the_file_settles_the_order(tmp_path):
    cells = [f"03/04/2026 {n // 3600:02}:{n // 60 % 60:02}:{n % 60:02}" for n in range(15_000)]
    found, notes = times(tmp_path, [*cells, "03/24/2026 00:00:00"])
    assert (found[0], notes) == (ms("2026-03-04T00:00Z"), "")


@pytest.mark.parametrize("other", ["04/04/2026", "23/04/2026"])
def test_other_files_settle_the_order(tmp_path, other):
    paths = [save(tmp_path, f"time,Q\n{day} 10:00,1\n{day} 11:00,1\n", day[:2]) for day in ("03/04/2026", other)]
    readings, notes = read(flow_station(), *paths)
    assert (readings["Q"][0][0], len(readings["Q"])) == (ms("2026-04-03T10:00Z"), 4)
    assert "as the other files show" in notes[0]


def test_a_workbook_with_half_its_dates_swapped_is_refused(tmp_path):
    rows = [["time", "Q"], [datetime.fromisoformat("2026-12-04 10:00"), 1], ["13/04/2026 10:00", 1]]
    with pytest.raises(PumpscopeError, match="day and month swapped"):
        read(flow_station(), save(tmp_path, xlsx(rows)))


def test_spring_has_no_gap_and_an_hour_that_never_came_is_counted(tmp_path):
    found, notes = times(tmp_path, [f"2026-03-29 0{hour}:30" for hour in (1, 2, 3)], zone="Europe/Rome")
    assert found == [ms("2026-03-29T00:30Z"), ms("2026-03-29T01:30Z")]
    assert "skipped 1 row in the hour" in notes and "line 3" in notes and "timezone" in notes


@pytest.mark.parametrize(
    ("clocks", "utc", "said"),
    [
        (["01:00", "02:00", "02:00", "03:00"], ["23:00", "00:00", "01:00", "02:00"], "told apart"),
        (["02:40", "02:10", "03:00"], ["00:40", "01:10", "02:00"], "told apart"),
        (["01:30", "02:30", "03:30"], ["23:30", "00:30", "02:30"], "first pass"),
        (["02:30", "03:30"], ["01:30", "02:30"], "second pass"),
    ],
)
def test_the_repeated_hour(tmp_path, clocks, utc, said):
    found, notes = times(tmp_path, [f"2026-10-25 {clock}" for clock in clocks], zone="Europe/Rome")
    assert found == [ms(f"2026-10-{24 if clock > '20' else 25}T{clock}Z") for clock in utc]
    assert said in notes


def test_other_tags_place_a_change_logged_once_in_the_repeated_hour(tmp_path):
    rows = [("01:50", "x"), ("02:50", "x"), ("02:05", "x"), ("02:20", "Q"), ("03:00", "x")]
    content = "time,tag,value\n" + "".join(f"2026-10-25 {clock},{tag},1\n" for clock, tag in rows)
    assert read(flow_station(zone="Europe/Rome"), save(tmp_path, content))[0]["Q"] == [(ms("2026-10-25T01:20Z"), 1)]


def test_a_tag_with_times_of_its_own_keeps_them_however_few(tmp_path):
    content = "Time,N,Time,Q\n2026-01-01 00:00,1,2026-01-01 09:00,5\n" + "2026-01-01 00:01,1,,\n" * 4
    assert read(flow_station(), save(tmp_path, content)) == ({"Q": [(ms("2026-01-01T09:00Z"), 5)]}, [])


def test_a_column_in_utc_is_preferred_to_one_in_local_time(tmp_path):
    content = "Local time,UTC time,Q\n2026-10-25 02:30,2026-10-25 01:30,1\n"
    assert read(flow_station(zone="Asia/Tokyo"), save(tmp_path, content))[0]["Q"] == [(ms("2026-10-25T01:30Z"), 1)]


@pytest.mark.parametrize(
    ("header", "row", "meant"),
    [
        ("Year,Month,Day,Q", "2026,3,4,7", "2026-03-04T00:00+09:00"),
        ("Year,Month,Day,Hour,Q", "2026,3,4,24,7", "2026-03-05T00:00+09:00"),
        ("Year,Month,Day,Hour (UTC),Q", "2026.0,3.0,4.0,5.0,7", "2026-03-04T05:00Z"),
        ("Year,Month,Day,Weekday,Hour,Q", "2026,3,4,Wed,05:30,7", "2026-03-04T05:30+09:00"),
        ("Year,Month,Day,Hour,Min,Sec,Q", "2026,3,4,5,6,7.25,7", "2026-03-04T05:06:07.250+09:00"),
        ("Year,Month,Day,Hour,Min,Max,Q", "2026,3,4,5,6,8,7", "2026-03-04T05:00+09:00"),
        ("Year,Month,Day,H,Q", "2026,3,4,22,7", "2026-03-04T00:00+09:00"),
        ("Year,Month,Day,Hour,Run hours,Q", "2026,3,4,5,45000,7", "2026-03-04T05:00+09:00"),
        ("Minute,Q,Year,Month,Day,Hour", "6,7,2026,3,4,5", "2026-03-04T05:06+09:00"),
        ("Year,Month,Day,Hour,Q,mm", "2026,3,4,5,7,12", "2026-03-04T05:00+09:00"),
        ("Date,Hour,Q", "2026-03-04,5,7", "2026-03-04T05:00+09:00"),
        ("Date,Q,Hour", "2026-03-04,7,5", "2026-03-04T00:00+09:00"),
        ("Totals by year month day\nTime,Q", "2026-03-04 05:30,7", "2026-03-04T05:30+09:00"),
        ("Saved,,,,,2026-05-05\nYear,Month,Day,Q", "2026,3,4,7", "2026-03-04T00:00+09:00"),
        ("Date,Time,Hour,Q", "2026-03-04,05:30,5,7", "2026-03-04T05:30+09:00"),
        ("Time,Year,Month,Day,Hour,Q", "2026-03-04 05:30,2026,3,4,5,7", "2026-03-04T05:30+09:00"),
        ("Epoch,Year,Month,Day,Q", "1768298400,2026,1,13,7", "2026-01-13T10:00Z"),
    ],
)
def test_a_time_in_parts_is_read_as_meant(tmp_path, header, row, meant):
    readings, _ = read(flow_station(zone="Asia/Tokyo"), save(tmp_path, f"{header}\n{row}\n"))
    assert readings == {"Q": [(ms(meant), 7)]}


def test_rows_with_a_faulty_part_are_skipped_and_counted(tmp_path):
    faulty = ["2026,2,30,1,0", "2026,3,,1,0", "2026,3,4,,0", "2026,3,4,1.5,0", "2026,3,4,1,60"]
    rows = ["Year,Month,Day,Hour,Minute", *(f"2026,3,4,{hour},0" for hour in range(6)), *faulty]
    content = "".join(f"{row},{number or 'Q'}\n" for number, row in enumerate(rows))
    readings, notes = read(flow_station(), save(tmp_path, content))
    assert readings["Q"] == [(ms(f"2026-03-04T0{hour}:00Z"), hour + 1) for hour in range(6)]
    assert notes[0].endswith("skipped 5 rows without a readable time (lines 8, 9, 10, 11 and 12).")


def test_hours_that_cannot_be_read_are_not_taken_for_midnight(tmp_path):
    content = "Year,Month,Day,Q,Hour\n2026,3,4,1,0-1\n2026,3,4,2,1-2\n"
    with pytest.raises(PumpscopeError, match=r'without a readable time .* the first is "2026 3 4 0-1"'):
        read(flow_station(), save(tmp_path, content))


def test_one_mistyped_time_among_those_run_together_spoils_no_other(tmp_path):
    found, notes = times(tmp_path, ["2026011310", "2026011371", "2026011312"])
    assert found == [ms("2026-01-13T10:00Z"), ms("2026-01-13T12:00Z")]
    assert "skipped 1 row without a readable time (line 3)" in notes
