"""What historians, spreadsheets and people write in headings and in place of numbers. All of it is folded."""

import re
import unicodedata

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
