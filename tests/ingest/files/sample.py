"""A small station of our own, whose readings are saved in many forms."""

import csv
import io
from datetime import UTC, datetime, timedelta
from math import isnan
from zoneinfo import ZoneInfo

from pumpscope.station import parse_station
from pumpscope_ingest.files import open_exports

ZONE = ZoneInfo("Europe/Oslo")
LEVEL, FLOW, POWER, RUN = TAGS = ["Nivå sump", "Pump 1/Flow", "JT101", "P1_RUN"]
UNITS = ["m", "m3/h", "kW", ""]
STATION = f"""
id = "sample"
timezone = "Europe/Oslo"
outlet.level = "22 m"
tariff = {{ currency = "EUR", price = 0.1 }}
signals.level = {{ tag = "{LEVEL}", unit = "m" }}
[pumps.P1.signals]
flow = {{ tag = "{FLOW}", unit = "m3/h" }}
power = {{ tag = "{POWER}", unit = "kW" }}
running = {{ tag = "{RUN}" }}
"""

# Every half hour for a day and a half, through the night on which the clocks went back.
TIMES = [(datetime(2025, 10, 25, 10, tzinfo=UTC) + n * timedelta(minutes=30)).astimezone(ZONE) for n in range(72)]
VALUES = [[round(2.125 + n / 100, 3), *([1200.5 + n, 96.25 + n % 3, 1] if n % 8 < 5 else [0, 0, 0])] for n in range(72)]
ROWS = list(zip(TIMES, VALUES, strict=True))


def ms(time):
    return round((datetime.fromisoformat(time) if isinstance(time, str) else time).timestamp() * 1000)


EXPECTED = {tag: [(ms(time), values[place]) for time, values in ROWS] for place, tag in enumerate(TAGS)}


def station(export="", text=STATION):
    return parse_station(f"{text}\n[export]\n{export}")


def flow_station(export="", zone="UTC", tags=("Q",)):
    pumps = "".join(f'pumps.P{n}.signals.flow = {{ tag = "{tag}", unit = "L/s" }}\n' for n, tag in enumerate(tags))
    return station(export, f'id = "s"\ntimezone = "{zone}"\n{pumps}')


def local(time):
    return f"{time:%Y-%m-%d %H:%M:%S}"


def wide(when=local, number=str, header=("Time", *TAGS), rows=ROWS):
    return [list(header), *([*_cells(when(time)), *map(number, values)] for time, values in rows)]


def long(when=local, header=("Time", "Tag", "Value"), extra=()):
    cells = ([*_cells(when(t)), tag, v, *extra] for t, values in ROWS for tag, v in zip(TAGS, values, strict=True))
    return [list(header), *cells]


def _cells(when):
    return when if isinstance(when, tuple) else (when,)


def text(rows, separator=",", ending="\n", **options):
    out = io.StringIO()
    csv.writer(out, delimiter=separator, lineterminator=ending, **options).writerows(rows)
    return out.getvalue()


def save(folder, content, name="export.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def as_pairs(readings):
    """Plain lists, with None for a bad reading."""
    return {
        tag: [
            (time, None if isnan(value) else value)
            for time, value in zip(s.time.tolist(), s.value.tolist(), strict=True)
        ]
        for tag, s in readings.items()
    }


def read(station, *paths):
    with open_exports(station, paths, "station.toml") as exports:
        first, last = exports.span()
        readings = as_pairs(exports.read(first, last + 1))
        assert exports.count == sum(map(len, readings.values()))
        return readings, list(exports.notes)
