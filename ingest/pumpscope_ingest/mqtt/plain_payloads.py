"""Decoding the messages of devices that publish a bare value or JSON."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from zoneinfo import ZoneInfo

from pumpscope.station import Station
from pumpscope.station.protocols.mqtt import MqttPoint
from pumpscope_ingest.mqtt.messages import Decoded, DeviceReading, ReceivedMessage

_ABSENT = object()
_WORDS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0} | dict.fromkeys(
    ("", "null", "none", "unavailable", "unknown"), math.nan
)
_MILLISECONDS = {"s": 1e3, "ms": 1.0, "us": 1e-3, "ns": 1e-6}
_GOOD = {"true", "ok", "1", "192"}


@dataclass(frozen=True)
class _Route:
    station: str
    tag: str
    point: MqttPoint
    zone: ZoneInfo
    word_codes: Mapping[str, float]


class PlainDevices:
    """Decodes bare values and JSON on the topics that station files name."""

    def __init__(self, stations: Sequence[Station]) -> None:
        self._routes: dict[str, dict[tuple[str, str], _Route]] = defaultdict(dict)
        for station in stations:
            word_codes: dict[str, dict[str, float]] = defaultdict(dict)
            for signal in (channel.signal for channel in station.inputs()):
                word_codes[signal.tag] |= signal.word_codes
                if signal.mqtt and signal.mqtt.topic:
                    route = _Route(station.id, signal.tag, signal.mqtt, station.tzinfo, word_codes[signal.tag])
                    self._routes[signal.mqtt.topic][station.id, signal.tag] = route

    def decode(self, message: ReceivedMessage) -> Decoded:
        # A retained value without a time may be of any age, and an empty payload only clears a retained one.
        routes = [r for r in self._routes.get(message.topic, {}).values() if r.point.time or not message.retained]
        if not routes or not message.payload:
            return Decoded()
        try:
            text = message.payload.decode("utf-8-sig").strip("\0 \t\r\n")
            document = json.loads(text) if any(route.point.value for route in routes) else None
        except (ValueError, RecursionError) as error:
            return Decoded(problem=f"it is not {'UTF-8' if isinstance(error, UnicodeError) else 'JSON'}: {error}")
        values: list[DeviceReading] = []
        problem = None
        for route in routes:
            for scopes in _records(document, route.point) if route.point.value else [()]:
                try:
                    if not route.point.value:
                        number = _number(text.strip('"'), route.word_codes)
                        values.append(DeviceReading(route.station, route.tag, message.arrived, number))
                    elif value := _from_record(route, scopes, message.arrived):
                        values.append(value)
                except (ValueError, OverflowError) as error:
                    problem = f"{route.tag}: {error}"
        # A message may carry only some signals, or only those of another `where`; but carrying none is a mistake.
        if not values and not problem and not any(route.point.where for route in routes):
            problem = f'it has no "{routes[0].point.value}"'
        return Decoded(tuple(values), problem)


def _from_record(route: _Route, scopes: Sequence[object], arrived: int) -> DeviceReading | None:
    point = route.point
    if not all(wanted in _spellings(_find(scopes, path)) for path, wanted in point.where.items()):
        return None
    if (given := _find(scopes, str(point.value))) is _ABSENT:
        return None
    time = _time(_find(scopes, point.time), route, arrived) if point.time else arrived
    good = point.quality is None or _is_good(_find(scopes, point.quality))
    return DeviceReading(route.station, route.tag, time, _number(given, route.word_codes) if good else math.nan)


def _records(document: object, point: MqttPoint) -> Iterator[tuple[object, ...]]:
    """Each record, followed by what encloses it."""
    by_place = isinstance(document, list) and not any(isinstance(item, dict | list) for item in document)
    for outer in document if isinstance(document, list) and not by_place else [document]:
        inner = _find((outer,), point.each) if point.each else [outer]
        for record in inner if isinstance(inner, list) else [inner]:
            yield record, outer


@cache
def _steps(path: str) -> tuple[str, ...]:
    return tuple(re.sub(r"\[(\d+)]", r".\1", path).removeprefix("$.").removeprefix(".").split("."))


def _find(scopes: Sequence[object], path: str) -> object:
    return next((found for scope in scopes if (found := _follow(scope, _steps(path))) is not _ABSENT), _ABSENT)


def _follow(node: object, steps: tuple[str, ...]) -> object:
    if not steps:
        return node
    if isinstance(node, list) and steps[0].isdecimal() and int(steps[0]) < len(node):
        return _follow(node[int(steps[0])], steps[1:])
    if isinstance(node, dict):
        # A key may itself hold dots, as gateways' tag names do.
        for taken in range(len(steps), 0, -1):
            key = ".".join(steps[:taken])
            if key in node and (found := _follow(node[key], steps[taken:])) is not _ABSENT:
                return found
    return _ABSENT


def _spellings(given: object) -> tuple[str, ...]:
    """JSON has one kind of number, and some gateways write 192 as 192.0."""
    if isinstance(given, float) and given.is_integer():
        return str(int(given)), str(given)
    return (str(given).lower() if isinstance(given, bool) else str(given),)


def _is_good(given: object) -> bool:
    text = _spellings(given)[0].lower()
    return given is _ABSENT or text in _GOOD or text.startswith("good")


def _number(given: object, word_codes: Mapping[str, float]) -> float:
    word = given.strip().casefold() if isinstance(given, str) else None
    if given is None or (word in _WORDS and math.isnan(_WORDS[word])):
        return math.nan
    if word_codes and word and any(sign.isalpha() for sign in word) and word != "nan":
        return word_codes.get(word, 0.0)
    if word in _WORDS:
        return _WORDS[word]
    try:
        if isinstance(given, int | float) or (isinstance(given, str) and "_" not in given):
            return float(given)
    except ValueError:
        pass
    raise ValueError(f"{given!r:.40} is not a number")


def _time(given: object, route: _Route, arrived: int) -> int:
    if isinstance(given, str) and not re.fullmatch(r"\d+(\.\d*)?", given):
        try:
            moment = datetime.fromisoformat(given.strip())
        except ValueError:
            raise ValueError(f"{given!r:.40} is not an ISO 8601 time") from None
        # Of the two local hours that the autumn clock change repeats, the one nearer to the arrival is meant.
        meanings = [moment] if moment.tzinfo else [moment.replace(tzinfo=route.zone, fold=fold) for fold in (0, 1)]
        return min((round(meaning.timestamp() * 1000) for meaning in meanings), key=lambda time: abs(time - arrived))
    if isinstance(given, bool) or not isinstance(given, int | float | str):
        raise ValueError(f'there is no time at "{route.point.time}"')
    number = float(given)
    unit = route.point.time_unit or (
        "s" if number < 1e11 else "ms" if number < 1e14 else "us" if number < 1e17 else "ns"
    )
    return round(number * _MILLISECONDS[unit])
