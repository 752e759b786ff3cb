"""Parsing a tag's name for hints of its pump, its quantity and its unit."""

import re
from dataclasses import dataclass

from pumpscope_ingest.files.headings import fold, looks_like_unit

_PUMP_WORD = r"pump[ea]?|pumppu|pompe?|pompa|bomba|pmp|насос|пумпа|помпа"
_PUMP = re.compile(
    rf"(?<![^\W_])(?:([^\W_]+)(?=pmp))?(?:(?:{_PUMP_WORD})[\s_#№.-]*(?:no\.?\s*)?|(?:pu?|п|н|на)[_-]?)"
    r"(\d+(?:\.\d(?!\d))?[a-d]?)(?![^\W_])"
)
_PUMP_LETTER = re.compile(rf"(?<![^\W\d_])(?:{_PUMP_WORD})[\s_-]+([a-h])(?![^\W_])")
_PUMP_LAST = re.compile(rf"^(?:{_PUMP_WORD})\b\D+\s(\d+(?:\.\d+)?)$")
_INSTRUMENT = re.compile(r"(?<![a-z])i?(f|fq|l|p|j|jq|i|e|s|t|z)(?:i?t|i)[\s_#-]?(\d+)")
_MEASURED = {
    "f": "flow",
    "fq": "volume",
    "l": "level",
    "p": "pressure",
    "j": "power",
    "jq": "energy",
    "i": "current",
    "e": "voltage",
    "s": "speed",
    "t": "temperature",
    "z": "position",
}
_SYMBOLS = {"q": "flow", "h": "head", "n": "power", "p": "power", "i": "current", "u": "voltage"}

# Each hint, and the words that give it.
_HINTS = {
    "flow": r"\w*flow(?:rate)?|durchfluss|menge|mengde|flöde|virtaama|débit|caudal|portata|расход|подача|проток",
    "level": r"\w*level|lvl|niv[aåe]\w*|nivo|füllstand|pegel|pinta|livello|уровень|рівень|ниво",
    "pressure": r"press(?:ure|ion)?|\w*druck|try[ck]+|paine|presión|давление|тиск|притисак",
    "power": r"power|pwr|leistung|effekt|teho|puissance|potencia|мощность|снага",
    "energy": r"energy|energi[ea]?|энергия",
    "volume": r"volumen?|totali[sz]er|объ[её]м",
    "current": r"current|amps?|strom|strøm|ström|virta|courant|corriente|ток|струја",
    "voltage": r"voltage|volts?|spannung|напряжение|напон",
    "power_factor": r"pf|cos|cosphi|factor",
    "speed": r"speed|spd|freq\w*|drehzahl|taajuus|vitesse|velocidad|частота|обороты",
    "temperature": r"temp\w*|температура",
    "head": r"head|tdh|förderhöhe|напор",
    "price": r"price|tariff|preis|pris|hinta|prix|precio|цена",
    "running": r"run|running|on|status|state|betrieb|läuft|drift|käy|marche|marcha|работа|рад",
    "tripped": r"trip|tripped|fault|flt|fail\w*|alarm|overload|störung|feil|vika|défaut|авария|квар",
    "suction": r"suction|suct?|inlet|intake|saug\w*|всас\w*|усис\w*",
    "discharge": r"discharge|disch|dis|delivery|outlet|out|нагнет\w*|потис\w*",
    "header": r"header|main|manifold|common|коллектор\w*",
    "inflow": r"inflow|influent|inlet|in|zulauf|innløp|приток|доток",
    "valve": r"valve|vlv|ventil|задвижк\w*",
    "position": r"position|pos|opening",
    "high": r"high|hi|hh|lshh?|lahh?",
    "low": r"low|lo|ll|lsll?|lall?",
    "water": r"water|fluid|liquid|вод[аы]",
    # Neither a measurement of the pumping, nor the pump's state.
    "aside": r"setpoint|sp|set|ref|reference|limit|cmd|command|auto|manual|hand|remote|local|ready|avail\w*|enabled?"
    r"|hours|runtime|starts|bearing|winding|vibration|reactive|apparent|forecast",
}
_UNIT_TOKENS = {
    "m3h": "m3/h",
    "m3_h": "m3/h",
    "m3s": "m3/s",
    "m3_s": "m3/s",
    "m3d": "m3/d",
    "ls": "L/s",
    "l_s": "L/s",
    "kw": "kW",
    "kwh": "kWh",
    "hz": "Hz",
    "kpa": "kPa",
    "pct": "%",
    "percent": "%",
    "amps": "A",
    "volts": "V",
}


@dataclass(frozen=True)
class Name:
    """What a tag's name suggests about its pump, quantity and unit."""

    pump: str | None
    hints: frozenset[str]
    unit: str | None
    """A unit that the name ends with, such as the kW of "Pump 1/kW"."""
    loop: str | None
    """The number of an instrument such as FT201."""


def trailing_unit(name: str) -> str | None:
    for pattern in (r"[\s_.-]([^\s_.-]+[/_][a-z]+)$", r"[\s_./-]([^\s_./-]+)$", r"^(kwh?|hz|rpm|gpm|amps)$"):
        if match := re.search(pattern, name, re.IGNORECASE):
            unit = _UNIT_TOKENS.get(fold(match[1]), match[1])
            if looks_like_unit(unit):
                return unit
    return None


def _pump(text: str) -> str | None:
    if match := _PUMP.search(text):
        return "_".join(filter(None, match.groups()))
    match = _PUMP_LETTER.search(text) or _PUMP_LAST.search(text)
    return match[1] if match else None


def read_name(tag: str, description: str | None = None) -> Name:
    spaced = [fold(re.sub(r"(?<=[a-z\d])(?=[A-Z][a-z])", " ", text)) for text in (tag, description or "")]
    tokens = re.findall(r"[^\W\d_]+", " ".join(spaced))
    hints = {hint for hint, pattern in _HINTS.items() if any(re.fullmatch(pattern, token) for token in tokens)}
    instrument = _INSTRUMENT.search(spaced[0])
    if instrument:
        hints.add(_MEASURED[instrument[1]])
    if spaced[0] in _SYMBOLS:
        hints.add(_SYMBOLS[spaced[0]])
    number = _pump(spaced[0]) or _pump(spaced[1])
    pump = None if number is None else "P" + re.sub(r"^0+(?=\d)", "", number).replace(".", "_").upper()
    return Name(pump, frozenset(hints), trailing_unit(tag), instrument[2] if instrument else None)
