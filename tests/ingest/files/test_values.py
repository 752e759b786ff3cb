import pytest

from pumpscope.errors import PumpscopeError
from tests.ingest.files.sample import flow_station, read, save, station, text


def values(folder, cells, export="", separator=";", header=("time", "Q"), of=flow_station):
    rows = [[f"2026-01-01 00:{n:02}", *(c if isinstance(c, tuple) else [c])] for n, c in enumerate(cells)]
    readings, notes = read(of(export), save(folder, text([header, *rows], separator)))
    return [value for _, value in readings["Q"]], " ".join(notes)


@pytest.mark.parametrize(
    "word",
    [
        *(
            "Bad",
            "I/O Timeout",
            "#N/A",
            "Bad Input",
            "Comm Fail",
            "Pt Created",
            "No Data",
            "Bad_NotConnected",
            "(null)",
        ),
        *(
            "NaN",
            "<NA>",
            "None",
            "inf",
            "#DIV/0!",
            "#WERT!",
            "-",
            "---",
            "???",
            "#####",
            "1.#QNAN",
            "[-11059] No Good Data",
        ),
    ],
)
def test_a_status_word_is_a_bad_reading_and_an_empty_cell_is_none(tmp_path, word):
    found, notes = values(tmp_path, ["1.5", word, "", " ", "2"])
    assert found == [1.5, None, 2]
    assert 'export.csv: left out 1 reading of bad quality (1 of "Q")' in notes


@pytest.mark.parametrize("word", ["pump off", "12 apples", "ON", "1.2.3", "<0.5"])
def test_other_text_is_refused_until_it_is_declared(tmp_path, word):
    with pytest.raises(PumpscopeError) as refusal:
        values(tmp_path, ["1.5", word])
    assert f'export.csv: line 3, column "Q": "{word}" is not a number' in str(refusal.value)
    assert "[export]" in str(refusal.value)
    assert values(tmp_path, ["1.5", word], f'bad_values = ["{word}"]')[0] == [1.5, None]


def test_a_number_can_be_declared_bad(tmp_path):
    assert values(tmp_path, ["1.5", "-9999.0"], "bad_values = [-9999]")[0] == [1.5, None]


def test_negatives_however_written(tmp_path):
    assert values(tmp_path, ["-1,5", "−1,5", "(1,5)", "1,5-"])[0] == [-1.5] * 4


@pytest.mark.parametrize(("role", "meant"), [("running", [None, 1]), ("tripped", [1, 1])])
def test_a_contacts_words_depend_on_its_role(tmp_path, role, meant):
    def contact(export):
        return station(export, f'id = "s"\ntimezone = "UTC"\npumps.P1.signals.{role}.tag = "Q"')

    assert values(tmp_path, ["Fault", "igång"], 'on_words = ["igång"]', of=contact)[0] == meant


def test_a_mark_that_could_be_thousands_is_settled_or_refused(tmp_path):
    assert values(tmp_path, ["1.234", "987,5"]) == ([1234, 987.5], "")
    assert values(tmp_path, ["1.234", "0.987"]) == ([1.234, 0.987], "")
    assert values(tmp_path, ["1.234", "987"], separator=",") == ([1.234, 987], "")
    assert values(tmp_path, ["1.234", "987"], 'decimal_mark = ","') == ([1234, 987], "")
    found, notes = values(tmp_path, ["1,234", "987"])
    assert found == [1.234, 987] and "decimal_mark" in notes
    for cell, separator in (("1.234", ";"), ("1,234", ",")):
        with pytest.raises(PumpscopeError, match=r"line 2: .* could mark decimals or thousands.*decimal_mark"):
            values(tmp_path, [cell, "987"], separator=separator)


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("Quality", "Good", "Uncertain"),
        ("Quality", "Good_LocalOverride", "BadCommunicationError"),
        ("Quality", "192", "0"),
        ("OPCQuality", "216", "64"),
        ("StatusCode", "0x00000000", "0x80050000"),
        ("Validity", "1", "0"),
        ("Q Quality", "TRUE", "FALSE"),
    ],
)
def test_a_quality_column(tmp_path, heading, good, bad):
    found, _ = values(tmp_path, [("1", bad), ("junk", bad), ("", bad), ("4", good)], header=("time", "Q", heading))
    assert found == [None, None, None, 4]


def test_codes_of_an_unknown_scheme_are_never_judged_silently(tmp_path):
    cells, header = [("1", "0"), ("2", "0"), ("3", "1")], ("time", "Q", "Quality")
    found, notes = values(tmp_path, cells, header=header)
    assert found == [1, 2, None] and "only 0, the commonest code," in notes and "good_quality" in notes
    assert values(tmp_path, cells, "good_quality = [1]", header=header)[0] == [None, None, 3]
    assert values(tmp_path, cells, "quality_column = false", header=header) == ([1, 2, 3], "")


def test_a_pumps_status_is_not_its_quality(tmp_path):
    assert values(tmp_path, [("1", "0"), ("2", "1")], header=("time", "Q", "Status")) == ([1, 2], "")


@pytest.mark.parametrize(("unit", "contradicts"), [("m³/h", True), ("kW", True), ("l/s", False), ("lps", False)])
def test_a_unit_that_contradicts_the_station_file_is_noted(tmp_path, unit, contradicts):
    for header, cell in ((("time", f"Q ({unit})"), "1"), (("time", "tag", "value", "unit"), ("Q", "1", unit))):
        found, notes = values(tmp_path, [cell], header=header)
        assert found == [1]
        assert (
            f'"Q" in {unit}, but pumps.P0.signals.flow in the station file has unit = "L/s"' in notes
        ) == contradicts
