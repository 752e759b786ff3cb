import json

import numpy as np
import pytest

from pumpscope_analytics.signals.tags import contact_states
from pumpscope_ingest.mqtt.messages import ReceivedMessage
from pumpscope_ingest.mqtt.plain_payloads import PlainDevices
from tests.support import stations
from tests.support.live import level_station

ARRIVED = 1_780_000_009_000
TAKEN = 1_780_000_000_000  # 2026-05-28 20:26:40 UTC
NAN = float("nan")


def decode(paths, payload, arrived=ARRIVED, retained=False):
    station = level_station(mqtt=", ".join(filter(None, ['topic = "t"', paths])))
    body = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    decoded = PlainDevices([station]).decode(ReceivedMessage("t", body, arrived, retained))
    return [(value.time, value.value) for value in decoded.values], decoded.problem


def telegraf(unit, level):
    return {"fields": {"level": level}, "name": "modbus", "tags": {"slave_id": unit}, "timestamp": TAKEN // 1000}


TELEGRAF = 'value = "fields.level", time = "timestamp", where = { name = "modbus", tags.slave_id = 2 }'
GATEWAY = 'each = "values", where = { id = "Ch.Dev.LT1" }, value = "v", time = "t", quality = "q"'
SHAPES = {
    "bare": ("", b" 5.25\r\n", [(ARRIVED, 5.25)]),
    "bare, quoted": ("", b'"-1e2"', [(ARRIVED, -100)]),
    "bare contact": ("", b"ON", [(ARRIVED, 1)]),
    "bare NaN": ("", b"NaN", [(ARRIVED, NAN)]),
    "Telegraf": (TELEGRAF, telegraf("2", 1.5), [(TAKEN, 1.5)]),
    "Telegraf, of another unit": (TELEGRAF, telegraf("3", 1.5), []),
    "Telegraf, batched": (
        f'each = "metrics", {TELEGRAF}',
        {"metrics": [telegraf("1", 9), telegraf("2", 1.5)]},
        [(TAKEN, 1.5)],
    ),
    "Node-RED": ('value = "payload", time = "ts"', {"topic": "x", "payload": "2.5", "ts": TAKEN}, [(TAKEN, 2.5)]),
    "Node-RED registers": ('value = "[1]"', [7, 8, 9], [(ARRIVED, 8)]),
    "gateway": (
        GATEWAY,
        {
            "t": TAKEN + 5,
            "values": [
                {"id": "Ch.Dev.FT1", "v": 80, "q": True, "t": TAKEN},
                {"id": "Ch.Dev.LT1", "v": 1.5, "q": True, "t": TAKEN},
                {"id": "Ch.Dev.LT1", "v": 0, "q": False},
            ],
        },
        [(TAKEN, 1.5), (TAKEN + 5, NAN)],
    ),
    "a list of messages": (
        'value = "v", time = "t"',
        [{"v": True, "t": TAKEN * 10**6}, {"v": None, "t": str((TAKEN + 1) * 1000)}],
        [(TAKEN, 1), (TAKEN + 1, NAN)],
    ),
    "dots in a key": ('value = "d.PLC.Level[0]"', {"d": {"PLC.Level": [4]}}, [(ARRIVED, 4)]),
    "ISO time": ('value = "v", time = "t"', {"v": 1, "t": "2026-05-28T20:26:40Z"}, [(TAKEN, 1)]),
    "local time": ('value = "v", time = "t"', {"v": 1, "t": "2026-05-28 23:26:40"}, [(TAKEN, 1)]),
    "a stated unit": ('value = "v", time = "t", time_unit = "ms"', {"v": 1, "t": 1780000000}, [(1780000000, 1)]),
}


@pytest.mark.parametrize(("paths", "payload", "expected"), SHAPES.values(), ids=SHAPES)
def test_shapes_that_devices_send(paths, payload, expected):
    np.testing.assert_equal(decode(paths, payload), (expected, None))


@pytest.mark.parametrize("utc", [1_792_888_200_000, 1_792_891_800_000])  # 00:30 and 01:30 on 25 October 2026
def test_the_repeated_autumn_hour_is_told_by_the_arrival(utc):
    assert decode('value = "v", time = "t"', {"v": 1, "t": "2026-10-25T03:30:00"}, utc + 900)[0] == [(utc, 1)]


def test_a_retained_value_counts_only_if_it_carries_its_time():
    assert decode("", b"5", retained=True) == ([], None)
    assert decode('value = "v", time = "t"', {"v": 5, "t": TAKEN}, retained=True) == ([(TAKEN, 5)], None)


@pytest.mark.parametrize(
    ("paths", "payload", "complaint"),
    [
        ("", b"1,234", "not a number"),
        ("", b"\xff\xfe", "not UTF-8"),
        ('value = "v"', b"{", "not JSON"),
        ('value = "v"', b"[" * 5000, "not JSON"),
        ('value = "v"', {"w": 1}, 'no "v"'),
        ('value = "v"', {"v": {"x": 1}}, "not a number"),
        ('value = "v"', {"v": 10**400}, "too large"),
        ('value = "v", time = "t"', {"v": 1}, 'no time at "t"'),
        ('value = "v", time = "t"', {"v": 1, "t": "28/05/2026"}, "not an ISO 8601 time"),
    ],
    ids=lambda given: str(given)[:20],
)
def test_what_cannot_be_read_gives_no_value_and_says_why(paths, payload, complaint):
    values, problem = decode(paths, payload)
    assert values == []
    assert complaint in problem


def test_a_record_that_cannot_be_read_costs_no_other():
    records = [{"v": 1, "t": TAKEN}, {"v": "two", "t": TAKEN + 1}, {"v": 3, "t": TAKEN + 2}]
    assert decode('value = "v", time = "t"', records) == ([(TAKEN, 1), (TAKEN + 2, 3)], "LT1: 'two' is not a number")


def test_a_whole_number_is_the_same_with_a_decimal_point():
    paths = 'value = "v", quality = "q", where = { unit = 2 }'
    assert decode(paths, {"v": 5, "q": 192.0, "unit": 2.0}) == ([(ARRIVED, 5)], None)


def test_a_state_may_arrive_as_a_word():
    running = {"tag": "X", "on": ["Running"], "mqtt": {"topic": "t"}}
    plant = stations.station(pumps={"P1": {"signals": {"running": running}}})
    devices, signal = PlainDevices([plant]), plant.pumps["P1"].signals["running"]
    heard = [
        devices.decode(ReceivedMessage("t", word, ARRIVED, False)).values[0].value for word in (b"RUNNING", b"Fault")
    ]
    assert contact_states(signal, np.array(heard)).tolist() == [1, 0]
