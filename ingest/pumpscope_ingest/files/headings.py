"""What a single heading or cell says about its column."""

import re
from datetime import UTC, tzinfo
from functools import lru_cache

from pumpscope.station.export import parse_zone
from pumpscope.units import UNITS
from pumpscope_ingest.files import words
from pumpscope_ingest.files.timeforms import date_form, is_number, shape_of
from pumpscope_ingest.files.times import could_be_time
from pumpscope_ingest.files.words import fold, letters, tidy

_NUMBER = re.compile(r"[-+−]?(?:\d[\d.,'’\s]*|[.,]\d+)(?:[eE][-+]?\d+)?")
_UNITS = frozenset(map(fold, UNITS)) - {"1"}
_UNIT_FORM = re.compile(r"[^\s/]{1,6}\s?/\s?[kM]Wh|(?:m[3³]|[lL]|kWh)\s?/\s?\d+\s?\w{1,3}")
_UNIT_SUFFIX = re.compile(r"(.+?)\s*(?:\[([^\[\]]*)\]|\(([^()]*(?:\(g\))?)\)|,\s*([^,]+))")


def looks_like_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


@lru_cache(4096)
def looks_like_value(text: str) -> bool:
    """Whether a cell could be a reading: a number, perhaps with its unit, a contact's state or a word for bad data."""
    number = _NUMBER.match(text)
    if number and (number.end() == len(text) or looks_like_unit(text[number.end() :])):
        return True
    return bool(text) and (letters(text) in words.STATES or words.is_bad_value(text))


def looks_like_date(text: str) -> bool:
    return date_form(shape_of(text)) is not None


def looks_like_time(text: str) -> bool:
    """Whether a cell is a date, or a number that could stand for one."""
    text = text.strip()
    if is_number(shape_of(text)):
        return (number := float(text.replace(",", "."))) > 1e4 and could_be_time(number)
    return looks_like_date(text)


def bare_unit(text: str) -> str:
    text = tidy(text)
    return text[1:-1].strip() if text[:1] + text[-1:] in ("[]", "()") else text


def looks_like_unit(text: str) -> bool:
    text = bare_unit(text)
    return re.sub(r"[\s^·]", "", fold(text)) in _UNITS or _UNIT_FORM.fullmatch(text) is not None


def split_unit(heading: str) -> tuple[str, str | None]:
    """A heading such as "FT101 [m3/h]" as its name and its unit."""
    match = _UNIT_SUFFIX.fullmatch(heading)
    if match:
        unit = (match[2] or match[3] or match[4] or "").strip()
        # "Pump (A)" is as likely a pump's letter as amperes, but the whole heading is tried as a tag first.
        if looks_like_unit(unit) or (match[2] is not None and not unit.isdigit()) or unit == "-":
            return match[1], unit if unit.strip("-") else None
    return heading, None


def rank(heading: str, known: tuple[str, ...]) -> int | None:
    """The place of a heading among the known ones of its kind."""
    word = letters(split_unit(heading)[0])
    return known.index(word) if word in known else None


def split_suffix(heading: str, known: tuple[str, ...]) -> str | None:
    """What stands before a known word at the end of a heading: "FT101" in "FT101.Quality", "" in "Quality"."""
    if rank(heading, known) is not None:
        return ""
    match = re.fullmatch(r"(.+?)[\s._:/(\[-]+([^\W\d_]+)[)\]]?", heading)
    return match[1] if match and letters(match[2]) in known else None


@lru_cache(4096)
def part_heading(heading: str) -> str:
    """The word by which a heading such as "Hour (UTC)" may name a part of a time."""
    return letters(re.sub(r"[(\[].*|[ _](?:utc|gmt).*", "", fold(heading)))


def names_time(heading: str) -> bool:
    if words.TIME_HEADING.search(fold(heading).replace("_", " ")):
        return True
    # "Y" may head a trend's values.
    return len(word := part_heading(heading)) > 1 and word in words.DATE_PART_HEADINGS[0]


def zone_named(heading: str) -> tzinfo | None:
    """The zone of a heading such as "Time (UTC)" or "Date Time, GMT-05:00", or ENTSO-E's "MTU (CET/CEST)"."""
    if european := re.search(r"\b([WCE])ET ?/ ?\1EST\b", heading):
        return parse_zone({"W": "Europe/Lisbon", "C": "Europe/Brussels", "E": "Europe/Helsinki"}[european[1]])
    match = re.search(r"(?:(?<![a-zA-Z])(?i:utc|gmt)|UTC|(?<=[a-z])Utc)(?![a-z])\s?([-+]\d\d?(?::?\d\d)?)?", heading)
    try:
        return None if match is None else parse_zone(match[1]) if match[1] else UTC
    except ValueError:
        return None
