"""The ways of writing a time.

A column holds few shapes, a shape being a cell with each digit turned to 9. The grammar is matched once for each
shape, and tells where the digits of every cell of that shape lie.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

_MONTH_NAMES = [
    "january januar januari janvier janv enero ene gennaio gen janeiro jänner jän tammikuuta января январь јануар",
    "february februar februari février févr fév febrero febbraio fevereiro helmikuuta февраля февраль фебруар",
    "march märz mär mrz mars marts maart mrt marzo março mart maaliskuuta марта март",
    "april avril abril aprile huhtikuuta апреля апрель април",
    "may mai maj mei mayo maggio maio toukokuuta мая май мај",
    "june juni juin junio giugno junho kesäkuuta июня июнь јун",
    "july juli juillet julio luglio julho heinäkuuta июля июль јул",
    "august augusti augustus août agosto avgust elokuuta августа август",
    "september septembre septiembre settembre setembro syyskuuta сентября сентябрь септембар",
    "october oktober octobre octubre ottobre outubro lokakuuta октября октябрь октобар",
    "november novembre noviembre novembro marraskuuta ноября ноябрь новембар",
    "december dezember desember décembre diciembre dicembre dezembro joulukuuta декабря декабрь децембар",
]
_WEEKDAY = r"(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|mo|di|mi|do|fr|sa|so)\.?,?\s+"
_NAME = r"(?P<name>[^\W\d_]{3,12})\.?"
_YEAR = r"(?P<year>9999|99)"
_DATES = [
    r"(?P<year>9999)[-/. 年]\s?(?P<month>99?)[-/. 月]\s?(?P<day>99?)[.日]?",
    rf"(?P<first>99?)(?P<mark>[-/.])\s?(?P<next>99?)(?P=mark)\s?{_YEAR}\.?(?:\s?г\.)?",
    rf"(?P<day>99?)(?:st|nd|rd|th|\.)?[-/ ]?(?:de )?{_NAME}[-/, ]*(?:de )?{_YEAR}\.?(?:\s?г\.)?",
    rf"{_NAME}[-/ ]*(?P<day>99?)(?:st|nd|rd|th)?[-/, ]+{_YEAR}",
    rf"(?P<year>9999)[-/ ]{_NAME}[-/ ](?P<day>99?)",
]
_HALF = r"(?:\s*(?P<half>[ap])\.?\s?m\.?)?"
_CLOCK = r"(?P<hour>99?)(?:[:.h](?P<minute>99?)(?:[:.](?P<second>99?)(?:[.,:](?P<fraction>9{1,9}))?)?)?" + _HALF
_TIGHT_CLOCK = r"(?P<hour>99):?(?P<minute>99)(?::?(?P<second>99)(?:[.,](?P<fraction>9{1,9}))?)?"
_ZONE = (
    r"(?:\s*(?:(?:utc|gmt)?\s?(?P<sign>[-+−])(?P<zone_hour>99?)(?::?(?P<zone_minute>99))?"
    r"(?:\s*\[[\w/+-]+\]|\s*\([\w ]+\)|\s+[a-z]{3,5})?|\(?(?P<zone>z|[a-z]{3,4})\)?))?"
)
_BETWEEN = r"(?:t|[_:-]|,?\s+(?:-\s+|at\s+|klo\s+|kl\.?\s+)?|,)"
_UNTIL = r"(?:\s+[-–]\s+9[9:./ -]+(?:\([a-z/]+\))?)?"
_NO_YEAR = [
    r"(?P<first>99?)(?P<mark>[-/]|\.(?=99?[.\s]))(?P<next>99?)\.?",
    rf"(?P<day>99?)(?:st|nd|rd|th|\.)?[-/ ]?{_NAME}",
    rf"{_NAME}[-/ ]*(?P<day>99?)(?:st|nd|rd|th)?",
]
_DATED = [
    # These come first, or else the hour of "Jun 14 09:00" would be taken for its year.
    *(rf"(?:{_WEEKDAY})?{date},?\s+(?:at\s+)?(?=99?(?::|\s?[ap]\.?m)){_CLOCK}{_ZONE}{_UNTIL}" for date in _NO_YEAR),
    *(rf"(?:{_WEEKDAY})?{date}(?:{_BETWEEN}{_CLOCK}{_ZONE}{_UNTIL})?" for date in _DATES),
    *(rf"(?=99?:){_CLOCK},?\s+{date}" for date in _DATES),
    rf"(?P<year>9999)-?(?P<month>99)-?(?P<day>99)[t_ -]{_TIGHT_CLOCK}{_ZONE}",
    rf"(?:{_WEEKDAY})?{_NAME}\s+(?P<day>99?)\s+{_CLOCK}{_ZONE}\s+(?P<year>9999)",
]
_DAY_ALONE = [rf"(?:{_WEEKDAY})?{date}" for date in _NO_YEAR]
_CLOCK_ALONE = rf"(?=99?(?::|\.99\.99|\s*[ap])){_CLOCK}{_ZONE}{_UNTIL}"
_NUMBER = re.compile(r"9+(?:[.,]9*)?(?:e\+?9+)?", re.IGNORECASE)
_DIGIT = re.compile("[0-8]")
_PADDING = " \t\u00a0\ufeff'\"#="


@dataclass(frozen=True)
class Form:
    digits: Mapping[str, tuple[int, int]]
    """Where each field starts and stops, in bytes."""
    month: int | None
    half: str | None
    sign: int | None
    zone: str | None
    mark: str | None
    """What parts the numbers of a date in which day and month could swap."""


def shape_of(text: str) -> str:
    return _DIGIT.sub("9", text)


def is_number(shape: str) -> bool:
    return _NUMBER.fullmatch(shape.strip()) is not None


def _month(name: str) -> int | None:
    start = name.casefold()
    found = [n for n, names in enumerate(_MONTH_NAMES, 1) if any(word.startswith(start) for word in names.split())]
    # "mar" also begins the Finnish November, and so English is asked first.
    english = [n for n in found if _MONTH_NAMES[n - 1].startswith(start)]
    return (english or found)[0] if english or len(found) == 1 else None


def _match(pattern: str, shape: str) -> Form | None:
    start, stop = len(shape) - len(shape.lstrip(_PADDING)), len(shape.rstrip(_PADDING))
    match = re.compile(pattern, re.IGNORECASE).fullmatch(shape, start, max(start, stop))
    if match is None:
        return None
    fields = match.groupdict()
    month = _month(fields["name"]) if fields.get("name") else None
    if fields.get("name") and month is None:
        return None
    digits = {
        field: (len(shape[: match.start(field)].encode()), len(shape[: match.end(field)].encode()))
        for field, text in fields.items()
        if text and text[0] == "9"
    }
    sign = None if not fields.get("sign") else 1 if fields["sign"] == "+" else -1
    half, zone = fields.get("half"), fields.get("zone")
    return Form(digits, month, half and half.lower(), sign, zone and zone.upper(), fields.get("mark"))


@lru_cache(4096)
def date_form(shape: str) -> Form | None:
    """The form of a date, with or without a time of day."""
    if len(shape) > 80 or shape.count("9") < 3 or is_number(shape.lstrip("-")):
        return None
    return next((form for pattern in _DATED if (form := _match(pattern, shape))), None)


@lru_cache(4096)
def day_form(shape: str) -> Form | None:
    """The form of a day and month alone. So short a text, as "1-2", is a date only in a column that is headed so."""
    return next((form for pattern in _DAY_ALONE if len(shape) < 30 and (form := _match(pattern, shape))), None)


@lru_cache(4096)
def clock_form(shape: str) -> Form | None:
    """The form of a time of day that stands alone."""
    return _match(_CLOCK_ALONE, shape) if len(shape) <= 80 else None
