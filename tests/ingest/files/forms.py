"""The sample in each form that people have. A form is a file's content, or several files by name."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile
from datetime import UTC, datetime, timedelta

import pandas as pd

from tests.ingest.files.sample import (
    ROWS,
    TAGS,
    TIMES,
    UNITS,
    VALUES,
    local,
    long,
    ms,
    save,
    text,
    wide,
)


def naive(time):
    return time.replace(tzinfo=None, fold=0)


def serial(time):
    return (naive(time) - datetime.fromisoformat("1899-12-30")).total_seconds() / 86400


def comma(value):
    return str(value).replace(".", ",")


def grouped(group, mark):
    return lambda value: f"{value:,}".translate({ord(","): group, ord("."): mark})


def dated(pattern, separator=","):
    return lambda: text(wide(lambda time: time.strftime(pattern)), separator)


def in_parts(header, pattern):
    return wide(lambda time: tuple(time.strftime(pattern).split()), header=(*header, *TAGS))


def numbered(time):
    return time.year, time.month, time.day, time.hour, time.minute


def worded(on, off):
    return lambda: text([wide()[0], *([*row[:-1], on if row[-1] == "1" else off] for row in wide()[1:])])


def written(write):
    out = io.BytesIO()
    write(out)
    return out.getvalue()


def zipped(files):
    def write(out):
        with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in files.items():
                archive.writestr(name, content)

    return written(write)


def xlsx(*sheets):
    import openpyxl

    book = openpyxl.Workbook()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet() if number else book.active
        for row in rows:
            sheet.append(row)
    return written(book.save)


def xls(rows):
    import xlwt

    book = xlwt.Workbook()
    sheet, dates = book.add_sheet("Data"), xlwt.easyxf(num_format_str="YYYY-MM-DD hh:mm")
    for line, row in enumerate(rows):
        for column, cell in enumerate(row):
            if cell == "#N/A":
                sheet.row(line).set_cell_error(column, "#N/A!")
            else:
                sheet.write(line, column, cell, *([dates] if isinstance(cell, datetime) else []))
    return written(book.save)


def ods(rows):
    """Its error cells are as LibreOffice writes them."""
    content = written(lambda out: pd.DataFrame(rows).to_excel(out, engine="odf", header=False, index=False))
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    error = b'office:string-value="" calcext:value-type="error"'
    return zipped({name: part.replace(b'office:string-value="#N/A"', error) for name, part in parts.items()})


def typed(when=naive, **options):
    return wide(when, lambda value: value, **options)


def frame(times=None):
    return pd.DataFrame(VALUES, columns=TAGS, index=pd.DatetimeIndex(times or TIMES, name="Time"))


def for_each_tag(header, name):
    return {
        name(number, tag): text([*header(tag), *([local(time), values[number]] for time, values in ROWS)])
        for number, tag in enumerate(TAGS)
    }


def with_quality(heading, good):
    return text(
        [
            [row[0], *(c for cell in row[1:] for c in (cell, good if n else heading(cell)))]
            for n, row in enumerate(wide())
        ]
    )


CLEAN = text(wide())
PARTS = ("Year", "Month", "Day", "Hour", "Minute")
FORMS = {
    "csv": lambda: CLEAN,
    "tabs under another extension": lambda: {"export.xls": text(wide(), "\t")},
    "semicolons and decimal commas": lambda: text(wide(number=comma), ";"),
    "semicolons and decimal points": lambda: text(wide(), ";"),
    "bars": lambda: text(wide(), "|"),
    "spaces": lambda: text(wide(lambda t: tuple(local(t).split()), header=("Date", "Time", *TAGS)), " "),
    "aligned columns": lambda: "".join("".join(f"{cell:22}" for cell in row) + "\n" for row in wide()),
    "declared separator": lambda: "sep=;\n" + text(wide(), ";"),
    "quoted decimal commas": lambda: text(wide(number=comma), quoting=csv.QUOTE_ALL),
    "spaces before quotes": lambda: text(wide(), quoting=csv.QUOTE_ALL).replace(",", ", "),
    "thousands commas": lambda: text(wide(number=grouped(",", "."))),
    "thousands points": lambda: text(wide(number=grouped(".", ",")), ";"),
    "thousands spaces": lambda: text(wide(number=grouped("\u00a0", ",")), ";"),
    "thousands apostrophes": lambda: text(wide(number=grouped("'", ".")), ";"),
    "exponents": lambda: text(wide(number=lambda value: comma(f"{value:E}")), ";"),
    "units in cells": lambda: text(
        [wide()[0], *([row[0], *map(" ".join, zip(row[1:], UNITS, strict=True))] for row in wide()[1:])]
    ),
    "crlf": lambda: text(wide(), ending="\r\n"),
    "cr": lambda: text(wide(), ending="\r"),
    "trailing separators": lambda: text(wide(), ending=",\n").replace(",\n", "\n", 1),
    "zero padding": lambda: CLEAN + "\0" * 500,
    **{
        encoding: lambda encoding=encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850", "mac-roman")
    },
    "gzip": lambda: gzip.compress(CLEAN.encode()),
    "bzip2": lambda: bz2.compress(CLEAN.encode()),
    "xz": lambda: lzma.compress(CLEAN.encode()),
    "zip": lambda: zipped({"a/x.csv": CLEAN, "__MACOSX/a/._x.csv": b"\0\5\26\7", "readme.txt": "Our export.\n"}),
    "workbook in a zip": lambda: zipped({"book.xlsx": xlsx(typed())}),
    "xlsx": lambda: xlsx([["Remarks"], ["None today"]], [[], *([None, *row] for row in typed())]),
    "xlsx with a sheet a day": lambda: xlsx(typed(rows=ROWS[:24]), typed(rows=ROWS[24:])),
    "xlsx with date and time apart": lambda: xlsx(
        typed(lambda t: (t.date(), t.time()), header=("Date", "Time", *TAGS))
    ),
    "xlsx with numbers partly as text": lambda: xlsx(wide(naive, lambda v: comma(v) if v > 1230 else v)),
    "xls": lambda: xls(typed()),
    "ods": lambda: ods(typed()),
    "parquet": lambda: written(frame().astype({TAGS[0]: "float32", TAGS[3]: bool}).to_parquet),
    "parquet, long": lambda: written(frame().reset_index().melt("Time").astype({"variable": "category"}).to_parquet),
    "long": lambda: text(long()),
    "long, by tag": lambda: text([long()[0], *sorted(long()[1:], key=lambda row: row[1])]),
    "long, newest first": lambda: text([long()[0], *long()[:0:-1]]),
    "long, with no header": lambda: text(long()[1:]),
    "long, in another language": lambda: text(long(header=("Aika", "Mittaus", "Lukema"))),
    "long, with text in other tags": lambda: text([*long(), [local(TIMES[-1]), "Operator", "night shift"]]),
    **{
        f"long, with {heading} {good}": lambda heading=heading, good=good: text(
            long(header=("Time", "Tag", "Value", heading), extra=[good])
        )
        for heading, good in (("Quality", "Good"), ("Quality", 192), ("Validity", 1), ("Status", "OK"))
    },
    "wide, with a quality for each tag": lambda: with_quality(lambda tag: f"{tag}.Quality", 192),
    "wide, with quality beside each tag": lambda: with_quality(lambda tag: "Status", "Good"),
    "wide, with times for each tag": lambda: text(
        [[c for tag in TAGS for c in (f"{tag} Time", f"{tag} ValueY")]]
        + [[c for value in values for c in (local(time), value)] for time, values in ROWS]
    ),
    "wide, with the time last and a row number first": lambda: text(
        [[n or "", *row[1:], row[0]] for n, row in enumerate(wide())]
    ),
    "newest first": lambda: text(wide(rows=ROWS[::-1])),
    "sorted by local time": lambda: text([wide()[0], *sorted(wide()[1:], key=lambda row: row[0])]),
    "a file for each tag, headed": lambda: for_each_tag(lambda tag: [["Time", tag]], lambda n, tag: f"{n}.csv"),
    "a file for each tag, titled": lambda: for_each_tag(
        lambda tag: [[f"Tag: {tag}"], ["Time", "Value"]], lambda n, tag: f"{n}.csv"
    ),
    "a file for each tag, named": lambda: for_each_tag(
        lambda tag: [["Time", "Value"]], lambda n, tag: f"{tag.replace('/', '_')}_2025-10.csv"
    ),
    "a file for each tag, with no header": lambda: for_each_tag(
        lambda tag: [], lambda n, tag: f"{tag.replace('/', ' ')}.txt"
    ),
    "overlapping files out of order": lambda: {
        "b.csv": text(wide(rows=ROWS[20:])),
        "a.csv": text(wide(rows=ROWS[:40])),
    },
    "files joined": lambda: "\ufeff" + text(wide(rows=ROWS[:9])) + "\ufeff" + text(wide(rows=ROWS[9:])),
    "titles, units, blanks and footer": lambda: text(
        [
            ["Pumping station report"],
            ["2025-11-03 08:15:00"],
            ["From", local(TIMES[0])],
            [],
            wide()[0],
            ["", *UNITS],
            *wide()[1:9],
            [],
            [""] * 5,
            *wide()[9:],
            ["Total", 1, 2, 3, 4],
            ["Printed 03/11/2025 by the historian, version 4", "a", "b", "c", "d", "e"],
        ]
    ),
    "descriptions above the tags": lambda: text([["", "Sump", "Flow out", "Motor", "State"], *wide()]),
    "units in headings": lambda: text(wide(header=("Time", *map("{} [{}]".format, TAGS, UNITS)))),
    "tags in another case, with stray spaces": lambda: text(
        wide(header=("TIME", *(f" {tag.swapcase().replace(' ', '  ')}\u00a0" for tag in TAGS)))
    ),
    "ON and OFF": worded("ON", "OFF"),
    "True and False": worded("True", "False"),
    "Running and Stopped": worded("Running", "Stopped"),
    "offsets": lambda: text(wide(datetime.isoformat)),
    "utc": lambda: text(wide(lambda time: f"{time.astimezone(UTC):%Y-%m-%dT%H:%M:%S.%f}0Z")),
    "utc by the heading": lambda: text(wide(lambda time: local(time.astimezone(UTC)), header=("Time (UTC)", *TAGS))),
    "zone names": dated("%Y-%m-%d %H:%M %Z"),
    "day first": dated("%d/%m/%Y %H:%M"),
    "day first with dots": dated("%d.%m.%Y %H.%M.%S", ";"),
    "short years": dated("%d.%m.%y %H:%M"),
    "short years first": dated("%y/%m/%d %H:%M"),
    "month first": dated("%m/%d/%Y %I:%M:%S %p"),
    "month names": dated("%d-%b-%y %H:%M:%S"),
    "long month names": dated("%A, %B %d, %Y %I:%M %p"),
    "foreign month names": dated("%d. Okt. %Y %H:%M"),
    "ctime": dated("%a %b %d %H:%M:%S %Y"),
    "run together": dated("%Y%m%d%H%M%S"),
    "two columns": lambda: text(wide(lambda t: (f"{t:%d/%m/%Y}", f"{t:%I:%M %p}"), header=("Date", "Time", *TAGS))),
    "two columns, the date at midnight": lambda: text(
        wide(lambda t: (f"{t:%m/%d/%Y} 12:00:00 AM", f"{t:%H:%M}"), header=("Date", "Time", *TAGS))
    ),
    "AM and PM in a column": lambda: text(
        wide(lambda t: tuple(f"{t:%F %I:%M %p}".split()), header=("Date", "Time", "", *TAGS))
    ),
    "parts": lambda: text(wide(numbered, header=(*PARTS, *TAGS))),
    "parts, with titles, units and footer": lambda: text(
        [
            ["Pumping station report"],
            [*PARTS, *TAGS],
            ["yyyy", "mm", "dd", "hh", "mm", *UNITS],
            *wide(numbered)[1:9],
            [*PARTS, *TAGS],
            *wide(numbered)[9:],
            ["Total", "", "", "", "", 1, 2, 3, 4],
        ]
    ),
    "parts, in German": lambda: text(
        wide(
            lambda t: (t.day, t.month, t.year, t.hour, t.minute, 0),
            lambda value: comma(f"{value:.5f}"),
            ("Tag", "Monat", "Jahr", "Stunde", "Minute", "Sekunde", *TAGS),
        ),
        ";",
    ),
    "parts, with a short year": lambda: text(in_parts(["#YY", "MM", "DD", "hh", "mm"], "%y %m %d %H %M")),
    "parts, by their letters": lambda: text(in_parts("YMDHMS", "%Y %m %d %H %M %S"), "\t"),
    "parts, with month names and PM": lambda: text(
        in_parts(["Month", "Day", "Year", "Hr", "Min", ""], "%b %d %Y %I %M %p")
    ),
    "parts, beside a time of day": lambda: text(in_parts([*PARTS[:3], "Time"], "%Y %m %d %H:%M")),
    "parts, beside a date": lambda: text(in_parts(["Date", *PARTS[3:]], "%d/%m/%Y %H %M")),
    "parts, last": lambda: text([[*row[5:], *row[:5]] for row in wide(numbered, header=(*PARTS, *TAGS))]),
    "parts, in reverse": lambda: text([row[::-1] for row in wide(numbered, header=(*PARTS, *TAGS))]),
    "parts, long": lambda: text(long(numbered, (*PARTS, "Tag", "Value"))),
    "parts, in xlsx": lambda: xlsx(typed(numbered, header=(*PARTS, *TAGS))),
    "parts, as floats in parquet": lambda: written(
        pd.DataFrame(typed(numbered)[1:], columns=[*PARTS, *TAGS], dtype=float).to_parquet
    ),
    "spans of time": lambda: text(wide(lambda t: f"{t:%d.%m.%Y %H:%M}-{t + timedelta(minutes=30):%H:%M}")),
    "spans of time with spaces": lambda: text(
        wide(lambda t: f"{t:%d.%m.%Y %H:%M} - {t + timedelta(minutes=30):%H:%M}")
    ),
    "the period on every row": lambda: text(
        long(lambda t: (local(TIMES[0]), local(t)), ("_start", "_time", "_field", "_value"))
    ),
    "a dated title with a number": lambda: "2025-11-03 08:00,Page,1\n" + CLEAN,
    "a logger's four heading rows": lambda: text(
        [["Logger", *"abcdefg"], ["TIMESTAMP", *TAGS], ["TS", *UNITS], ["", *["Avg"] * 4], *wide()[1:]]
    ),
    "tags above their times": lambda: text(
        [[c for tag in TAGS for c in (tag, "")]] + [[c for v in values for c in (local(t), v)] for t, values in ROWS]
    ),
    "a column for each type": lambda: text(
        [["t_stamp", "tagpath", "intvalue", "floatvalue"]]
        + [[t, tag, *((v, "NULL") if isinstance(v, int) else ("NULL", v))] for t, tag, v in long(ms)[1:]]
    ),
    "serials": lambda: text(wide(serial)),
    "serials cut short": lambda: text(wide(lambda time: comma(f"{serial(time):.5f}"), comma), ";"),
    "serials in two columns": lambda: text(wide(lambda t: divmod(serial(t), 1), header=("Date", "Time", *TAGS))),
    "epoch seconds": lambda: text(wide(lambda time: ms(time) // 1000)),
    "epoch milliseconds": lambda: text(wide(ms)),
    "epoch nanoseconds": lambda: text(wide(lambda time: ms(time) * 10**6)),
}


def save_form(folder, form):
    files = FORMS[form]()
    return [
        save(folder, content, name) for name, content in (files if isinstance(files, dict) else {"x": files}).items()
    ]
