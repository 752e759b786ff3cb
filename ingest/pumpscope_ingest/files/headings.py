"""Recognising headings and tag names: the words that exports use, and matching names to the station's tags.

The lists of words are case-folded, as `fold` gives them.
"""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, tzinfo
from functools import lru_cache

from pumpscope.station import Channel
from pumpscope.station.export import parse_zone
from pumpscope.units import UNITS
from pumpscope_ingest.files.times import could_be_time, date_form, is_number, shape_of

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u00ad"))


def tidy(text: str) -> str:
    """Text without stray spaces and invisible marks."""
    return " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())


def fold(text: str) -> str:
    """Text as it is compared: tidy, and in one case."""
    return unicodedata.normalize("NFKC", tidy(text)).casefold()


def letters(text: str) -> str:
    """Only the letters and digits of folded text, so that "Tag Name:" and "tag_name" are one word."""
    return re.sub(r"[\W_]+", "", fold(text))


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# Where several columns fit, the one whose heading comes first in its list is taken.
TAG_HEADINGS = _words("""
    tagname tag tagpath varname variablename variabelnavn variable pointname point signalname signal itemid item
    datapoint nodeid sensorname sensor channel parameter metric field name path tagid pointid sensorid series key id
    measurename metricname entityid topic mpan nmi meterid meternumber
    messstelle variablenname tagg tunnus etiqueta тег таг параметр сигнал переменная имя
""")
VALUE_HEADINGS = _words("""
    value varvalue values valuey val tagvalue realvalue floatvalue intvalue numericvalue reading pv measurement result
    average avg mean vvalue data wert messwert verdi värde værdi arvo valeur valor valore waarde wartość hodnota
    vrednost значение значення вредност стойност
""")
_TYPE = r"(?:float|double|dbl|real|num(?:eric|ber)?|analog|long|(?:big)?int(?:eger)?|bool(?:ean)?|digital|discrete"
TYPED_VALUE_HEADING = re.compile(
    rf"{_TYPE}|str(?:ing)?|te?xt)v(?:al|alue)?|(?:measure)?v(?:al|alue)?{_TYPE}|str(?:ing)?|te?xt)"
)
"""Databases keep a column of values for each type, as Ignition's "floatvalue" and ThingsBoard's "dbl_v"."""
DEVICE_HEADINGS = _words("""
    pump pumpid pumpno device deviceid devicename meter meterid meterno asset assetid entityname unitid slaveid tags
""")
QUALITY_HEADINGS = _words("""
    opcquality quality qualitycode dataquality qual dataintegrity statuscode validity valid isgood qualität
    gültigkeit kvalitet laatu qualité calidad qualità kwaliteit качество якість квалитет
""")
VALIDITY_HEADINGS = frozenset(_words("validity valid isgood gültigkeit"))
STATUS_HEADINGS = _words("status state flag flags статус")
"""These head a quality column only if it holds words of quality, since a pump has a status too."""
UNIT_HEADINGS = frozenset(
    _words("unit units uom eu engunits engineeringunits einheit enhet enhed yksikkö unité unidad единица едизм")
)
DESCRIPTION_HEADINGS = frozenset(_words("description descriptor desc beschreibung klartekst kuvaus описание"))
TIME_HEADING = re.compile(
    r"time|date|stamp|epoch|unix|zeit|datum|dato|aika|päivä|pvm|fecha|hora|heure|hour|tijd|czas|čas|vreme"
    r"|врем|дат|час|\b(?:t|ts|dt|tid|tidpunkt|tidspunkt|klo|ora|data|day|utc|when|period)\b"
    r"|^ ?(?:from|start|(?:last )?(?:created|received|recorded|logged|changed|updated|seen)(?: at)?)$"
)
DATE_PART_HEADINGS = (
    frozenset(_words("year yr yyyy yy y jahr år vuosi année annee año ano anno jaar rok godina год година рік")),
    frozenset(
        _words("month mon mo mm m monat måned månad kuukausi mois mes mês mese maand miesiąc měsíc mesec месяц месец")
    ),
    frozenset(_words("day dayofmonth dy dd d tag dag päivä jour día dia giorno dzień den dan день число дан")),
)
CLOCK_PART_HEADINGS = (
    frozenset(_words("hour hourofday hr hh stunde timme tunti heure hora ora uur godzina hodina час")),
    frozenset(_words("minute minutes min mi mn mm minutt minut minuutti minuto minuut minuta минута минут")),
    frozenset(_words("second seconds sec ss sekunde sekund sekunti seconde segundo secondo sekunda секунда секунд")),
)
INTERVAL_HEADING = re.compile(
    r"(?:k?wh?|mwh?)?(?:h[ehr]?|hour(?:ending)?|sp|period|int(?:erval)?(?:value)?|q|qh|)(?:k?wh?)?"
)
"""What may stand beside the number of a day's interval. "P1" to "P24" would be pumps."""
SUMMARY_ROW = re.compile(
    r"#|//|[-=_*+| ]+$|\(?\d+ (?:rows?|records?)\b|(?:grand |sub)?totals?\b|(?:sum|summe|summa|summary|gesamt|average"
    r"|avg|mean|median|mittelwert|min|minimum|max|maximum|count|std|stdev|end of|page|итого|всего|среднее|укупно)\b"
)

BAD_VALUES = frozenset(
    _words("""
    bad badinput baddata badvalue badtotal badoutput badquality badnarg iotimeout timeout timedout commfail
    commfailure commerror commloss commlost commfault communicationerror communicationfailure nocomm nocomms
    shutdown intfshut ptcreated scanoff calcfailed calcoff calcerror calcoverflow configure configerror
    nodata nosample noresult novalue nogooddata nosignal noreading noconnection notconnect notconnected disconnected
    arcoffline offline outofserv outofservice overrange underrange outofrange overflow underflow overucl underlcl
    inpoutrange equipfail unitdown devicefailure sensorfailure sensorfault sensorerror settobad invaliddata
    invalidfloat invalid doubtful questionable suspect uncertain stale unknown undefined unavailable notavailable
    notfound tagnotfound accessdenied disabled error err fail failed failure fault missing empty blank
    na nan nat nd nv nil null none qnan snan inf infinity 1qnan 1ind 1inf nanind
    fehler ungültig keinedaten ka feil ugyldig virhe erreur ошибка нетданных нд нетсвязи недостоверно грешка
    """)
)
NULL = r"(?i)^\s*(undefined|null|none|nan|n/?a|#n/a|\\n)\s*$"
"""What Grafana, databases, pandas and R write where a series has no value."""
BAD_VALUE_FORM = re.compile(
    # Signs alone; a spreadsheet's error in any language; OPC's and Ignition's qualities; PI's numbered errors.
    r"[-–—−_?*#.x/\\∞ ]+$|-?1[.,]#|#[^\W\d].{0,20}$|err:\d+$|\\n$|(?:bad|uncertain|error)(?:\b|_)|\[-\d+\]"
)

ON = frozenset(_words("on true yes active ein an wahr ja på päällä tosi vrai verdadero oui вкл истина да укљ"))
OFF = frozenset(_words("off false no inactive aus falsch nein nei av pois epätosi faux falso non выкл ложь нет искљ"))
_RUNNING = frozenset(_words("running run runs started start läuft betrieb drift käy marche marcha работа рад"))
_STOPPED = frozenset(_words("stopped stop notrunning idle standby stopp steht seis arrêt paro стоп останов"))
_ALARM = frozenset(_words("tripped trip fault faulted failed fail alarm inalarm störung авария квар"))
_NORMAL = frozenset(_words("ok normal healthy clear cleared nofault noalarm норма"))
ROLE_STATES = {
    "running": (_RUNNING, _STOPPED),
    "tripped": (_ALARM, _NORMAL),
    "high_level": (_ALARM - {"fault", "faulted", "failed", "fail"} | {"high"}, _NORMAL),
    "low_level": (_ALARM - {"fault", "faulted", "failed", "fail"} | {"low"}, _NORMAL),
}
"""The further words for 1 and for 0 of each kind of contact."""
FAULT_STATES = _ALARM | frozenset(_words("failure error err disabled shutdown offline outofservice unitdown fehler"))
"""Words for a bad value that may also be a machine's own state."""
STATES = ON | OFF | _RUNNING | _STOPPED | _ALARM | _NORMAL

GOOD_QUALITY = re.compile(r"good|(?:ok|g|valid|true|yes|normal|raw|gut|gültig|god|bon|bonne|хорошее|норма)$")
BAD_QUALITY = frozenset(_words("b u false no nok notok poor schlecht плохое"))


def is_bad_value(text: str) -> bool:
    return letters(text) in BAD_VALUES or BAD_VALUE_FORM.match(fold(text)) is not None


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
    return bool(text) and (letters(text) in STATES or is_bad_value(text))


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
    """A heading's position in a list of known headings, which are in order of preference."""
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
    if TIME_HEADING.search(fold(heading).replace("_", " ")):
        return True
    # "Y" may head a trend's values.
    return len(word := part_heading(heading)) > 1 and word in DATE_PART_HEADINGS[0]


def zone_named(heading: str) -> tzinfo | None:
    """The zone of a heading such as "Time (UTC)" or "Date Time, GMT-05:00", or ENTSO-E's "MTU (CET/CEST)"."""
    if european := re.search(r"\b([WCE])ET ?/ ?\1EST\b", heading):
        return parse_zone({"W": "Europe/Lisbon", "C": "Europe/Brussels", "E": "Europe/Helsinki"}[european[1]])
    match = re.search(r"(?:(?<![a-zA-Z])(?i:utc|gmt)|UTC|(?<=[a-z])Utc)(?![a-z])\s?([-+]\d\d?(?::?\d\d)?)?", heading)
    try:
        return None if match is None else parse_zone(match[1]) if match[1] else UTC
    except ValueError:
        return None


_FILLER = re.compile(r"\b(?:export|data|log|trend|history|archive|raw|values|readings|tag|to|copy)\b")


def _parts(text: str) -> str:
    """A name as a file name can hold it, between spaces: "Pump 1/kW" and "pump_1_kw" are alike."""
    return " ".join(["", *re.findall(r"[^\W_]+", fold(text)), ""])


class TagMatcher:
    """Matches a file's names to the station's tags. With no channels, every name is a tag, as the file spells it."""

    def __init__(self, channels: Iterable[Channel] = ()) -> None:
        self.channels: dict[str, list[Channel]] = {}
        for channel in channels:
            for tag in channel.signal.tags:
                self.channels.setdefault(tag, []).append(channel)
        self._exact = {tidy(tag): tag for tag in self.channels}
        self._folded = {fold(tag): tag for tag in self.channels}

    def find(self, name: str) -> str | None:
        """The station's spelling of a name in a file."""
        return self._exact.get(tidy(name)) or self._folded.get(fold(name))

    def in_row(self, name: str) -> str | None:
        """The tag of a row in a long file."""
        if not self.channels:
            # WinCC marks its own starts, stops and counts so.
            return None if re.fullmatch(r"\$RT_\w+\$", name.strip()) else tidy(name) or None
        return self.find(name) or self.find(split_unit(tidy(name))[0])

    def in_columns(
        self, names: Mapping[int, Sequence[str]], titles: Mapping[int, Sequence[str]]
    ) -> dict[str, list[int]]:
        """The columns of each tag in a wide file. An exact spelling wins over one in another case."""
        found: dict[str, list[int]] = {}
        if not self.channels:
            for column, known in names.items():
                # "Pump 1 (kW)" and "Pump 1 (Hz)" are told apart only by their units.
                alike = sum(other[0] == known[0] for other in names.values()) > 1
                found.setdefault(known[1] if alike and known[1:] else known[0], [column])
            return found
        for spellings, spell in ((self._exact, tidy), (self._folded, fold)):
            settled, taken = set(found), {column for columns in found.values() for column in columns}
            for column, known in names.items():
                tag = next(filter(None, (spellings.get(spell(name)) for name in known)), None)
                if tag is not None and tag not in settled and column not in taken:
                    found.setdefault(tag, []).append(column)
        return found or {tag: [column] for column, texts in titles.items() if (tag := self.in_titles(texts))}

    def in_titles(self, titles: Sequence[str]) -> str | None:
        """The tag that a file or sheet is named after, with at most a date and words such as "export" beside it."""
        for title in titles:
            name = _parts(re.sub(r"\(\d+\)$", "", title))
            for tag in sorted(self.channels, key=len, reverse=True):
                rest = _FILLER.sub("", name.replace(_parts(tag), " ", 1)).replace(" ", "")
                if _parts(tag) in name and re.fullmatch(r"(?:\d{4,}[tz\d]*)?", rest):
                    return tag
        return None
