"""Mistakes in where signals arrive by MQTT."""

from collections.abc import Iterator

from pumpscope.station.fields import Problem
from pumpscope.station.model import Channel, Station


def check_topics(station: Station) -> Iterator[Problem]:
    by_tag: dict[str, Channel] = {}
    by_place: dict[str, Channel] = {}
    for channel in station.inputs():
        signal, key = channel.signal, f"{channel.key}.mqtt"
        if signal.mqtt is None:
            continue
        first = by_tag.setdefault(signal.tag, channel)
        if first.signal.mqtt != signal.mqtt:
            yield Problem(key, f'"{signal.tag}" arrives otherwise in {first.key}; give one of them another tag')
        if signal.mqtt.topic:
            first = by_place.setdefault(
                signal.mqtt.model_dump_json(include={"topic", "value", "each", "where"}), channel
            )
            if first.signal.tag != signal.tag:
                yield Problem(key, f"is the same value as {first.key}; change its topic or path, or share the tag")
