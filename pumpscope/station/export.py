"""The `[export]` table: settings for what an exported file leaves ambiguous, such as the order of day and month."""

import re
from datetime import timedelta, timezone, tzinfo
from typing import Annotated, Literal, TypeAlias
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import AfterValidator, BeforeValidator

from pumpscope.errors import did_you_mean
from pumpscope.station.fields import Section, Text, must

DateOrder: TypeAlias = Literal["day-first", "month-first", "year-first"]
DecimalMark: TypeAlias = Literal[".", ","]

_FIXED_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([-+])(0?\d|1[0-4])(?::?([0-5]\d))?", re.IGNORECASE)


def parse_zone(name: str) -> tzinfo:
    """A zone such as "Europe/Oslo", or a fixed offset such as "UTC+01:00". Raises ValueError with the likely fix."""
    if match := _FIXED_OFFSET.fullmatch(name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        fix = did_you_mean(name, available_timezones()) or '; write it like "Europe/Oslo", "UTC" or "UTC+01:00"'
        raise ValueError(f'unknown time zone "{name}"{fix}') from None


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name).decode(name, "replace")
    except (LookupError, ValueError):
        raise ValueError(f'unknown encoding "{name}"; write it like "utf-8", "utf-16" or "windows-1251"') from None
    return name


def _as_words(given: object) -> object:
    items = given if isinstance(given, list | tuple) else [given]
    return [str(item) if isinstance(item, int | float) else item for item in items]


Words = Annotated[tuple[Text, ...], BeforeValidator(_as_words)]


class ExportSettings(Section):
    """The `[export]` table. Whatever is left out is told from the file."""

    timezone: Annotated[str, must(parse_zone, "is not a time zone")] | None = None
    """The zone of times that carry no offset, where it is not the station's."""
    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None
    separator: (
        Annotated[
            str,
            must(lambda text: len(text) == 1 and text.isascii() and text not in '"\r\n\0', 'give one sign, like ";"'),
        ]
        | None
    ) = None
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    sheet: Words = ()
    time_column: Annotated[
        Words, must(lambda names: len(names) <= 2, "name one column, or the date's and then the time's")
    ] = ()
    year: Annotated[int, must(lambda year: 1971 <= year <= 2198, "write it in full, like 2026")] | None = None
    """The year of a file's earliest date, where its dates have none."""
    tag_column: Text | Words | None = None
    """The cells of several columns are joined by "/"."""
    value_column: Text | None = None
    quality_column: Text | Literal[False] | None = None
    good_quality: Words = ()
    bad_values: Words = ()
    on_words: Words = ()
    off_words: Words = ()

    @property
    def tag_columns(self) -> tuple[str, ...]:
        return (self.tag_column,) if isinstance(self.tag_column, str) else self.tag_column or ()
