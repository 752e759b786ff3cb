"""Names and numbers as InfluxDB's line protocol and InfluxQL want them."""

import re
from functools import lru_cache

# The line protocol cannot carry a line break, nor a backslash before a comma or at a name's end.
# InfluxDB itself joins a series to its field with #!~#.
_UNFIT = re.compile(r"[\\\x00-\x1f\x7f]|%(?=[0-9A-F]{2})|(?<=#!)~")
_CODED = re.compile(r"%([0-9A-F]{2})")
_DELIMITER = re.compile(r"[ ,=]")

TIME_LIMIT = 9_000_000_000_000
"""InfluxDB counts nanoseconds in 64 bits, and so reaches about this many milliseconds each way from 1970."""


def stored_name(name: str) -> str:
    r"""A name as InfluxDB holds it. Nearly all names are held as they are.

    >>> stored_name("Speed %"), stored_name("Area\\FT1")
    ('Speed %', 'Area%5CFT1')
    """
    return _UNFIT.sub(lambda match: f"%{ord(match[0]):02X}", name)


def given_name(stored: str) -> str:
    return _CODED.sub(lambda match: chr(int(match[1], 16)), stored)


@lru_cache(maxsize=65536)
def in_line(name: str) -> str:
    return _DELIMITER.sub(r"\\\g<0>", stored_name(name))


def text_field(text: str) -> str:
    """A field's text in the line protocol, on one line."""
    return '"' + re.sub(r'["\\]', r"\\\g<0>", re.sub(r"[\x00-\x1f\x7f]", " ", text)) + '"'


def literal(name: str) -> str:
    return "'" + stored_name(name).replace("'", "\\'") + "'"


def identifier(name: str) -> str:
    return '"' + stored_name(name).replace('"', '\\"') + '"'


def during(start: int, end: int) -> str:
    start, end = (max(-TIME_LIMIT, min(int(time), TIME_LIMIT)) * 1_000_000 for time in (start, end))
    return f"time >= {start} AND time < {end}"
