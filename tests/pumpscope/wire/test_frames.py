import struct
import subprocess
import sys
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pumpscope.agent_status import AgentStatus
from pumpscope.errors import PumpscopeError
from pumpscope.readings import Series
from pumpscope.wire.connection import Broker, TlsFiles
from pumpscope.wire.frames import Block, merge, pack, to_batches, to_readings, unpack
from pumpscope.wire.framing import MAX_BODY, MAX_TIME, Frame, FrameError, Kind, Merger, pack_poll, split

tags = st.text(st.characters(codec="utf-8", exclude_characters="\0"), min_size=1, max_size=8)
points = st.dictionaries(st.integers(-MAX_TIME, MAX_TIME) | st.integers(0, 9), st.floats(allow_infinity=False))
readings = st.dictionaries(tags, points.map(lambda by_time: Series.of(list(by_time), list(by_time.values()))))


def exact(given):
    return {tag: (s.time.tobytes(), s.value.tobytes()) for tag, s in given.items() if len(s)}


def read(payload):
    return to_readings(unpack(Frame.decode(payload).body))


def test_a_frame_built_from_the_documented_layout_is_read():
    body = struct.pack("<II", 7, 2) + b"LT1\0FT1" + struct.pack("<2q4d", 1000, 2000, 1.5, 1.6, 80.0, float("nan"))
    payload = b"PSF\x01\x02" + bytes(range(8)) + struct.pack("<Q", 7) + zlib.compress(body)
    frame, found = Frame.decode(payload), read(payload)
    assert (frame.kind, frame.sender, frame.number) == (Kind.HISTORY, "0001020304050607", 7)
    assert frame.encode() == payload
    assert (found["LT1"].time.tolist(), found["LT1"].value.tolist()) == ([1000, 2000], [1.5, 1.6])
    np.testing.assert_array_equal(found["FT1"].value, [80.0, np.nan])


@given(readings, st.integers(1, 50), st.randoms())
@pytest.mark.slow
def test_readings_arrive_bit_for_bit_however_they_are_cut_shuffled_and_repeated(sent, size, random):
    bodies = [pack(blocks) for blocks in to_batches(sent, size)] * 2
    random.shuffle(bodies)
    assert exact(to_readings(merge(block for body in bodies for block in unpack(body)))) == exact(sent)


@pytest.mark.slow
@given(readings.filter(exact), st.data())
def test_a_cut_or_altered_body_never_gives_other_readings(sent, data):
    body = pack(next(to_batches(sent, 10**6)))
    place = data.draw(st.integers(0, len(body) - 1))
    with pytest.raises(FrameError):
        unpack(body[:place])
    altered = body[:place] + bytes([body[place] ^ data.draw(st.integers(1, 255))]) + body[place + 1 :]
    try:
        found = to_readings(unpack(altered))
    except FrameError:
        return
    assert exact(found) == exact(sent)


@given(st.integers(0, 2**32 - 1) | st.integers(0, 4), st.integers(0, 2**32 - 1) | st.integers(0, 3), st.binary())
def test_any_body_is_refused_or_wholly_accounted_for(length, rows, rest):
    try:
        blocks = unpack(zlib.compress(struct.pack("<II", length, rows) + rest))
    except FrameError:
        return
    assert zlib.decompress(pack(blocks))[8:] == rest


@pytest.mark.parametrize(
    ("payload", "complaint"),
    [
        (b"", "does not begin"),
        (b"5.0 is a bare value, not a frame", "does not begin"),
        (b"PSF\x02\x00" + bytes(16), "version 2"),
        (b"PSF\x01\x00" + bytes(16) + zlib.compress(bytes(MAX_BODY + 1)), "holds over"),
        (b"PSF\x01\x00" + bytes(16) + pack([Block(("a",), np.array([2**62]), np.ones((1, 1)))]), "impossible time"),
    ],
    ids=["empty", "text", "later version", "inflates too far", "impossible time"],
)
def test_what_is_no_frame_is_refused_with_its_cause(payload, complaint):
    with pytest.raises(FrameError, match=complaint):
        read(payload)


def test_a_link_record_of_a_later_release_is_still_read():
    text = '{"format": 1, "online": false, "since": 5, "heard": 4, "cause": "lost", "signal_dbm": -90}'
    assert AgentStatus.from_record((0, text)) == AgentStatus(False, 5, 4, "lost")


@pytest.mark.parametrize(
    ("url", "shown", "user"),
    [
        ("mqtt://plant", "mqtt://plant:1883", "north"),
        ("mqtts://me%40x@plant/", "mqtts://plant:8883", "me@x"),
        ("[::1]:1999", "mqtt://[::1]:1999", "north"),
    ],
)
def test_broker_addresses(url, shown, user):
    broker = Broker.parse(url, TlsFiles(), "north", "hush")
    assert (str(broker), broker.username) == (shown, user)
    assert "hush" not in repr(broker)


@pytest.mark.parametrize(
    "url", ["http://plant:1", "mqtt://", "mqtt://plant:hush", "mqtt://a:hush@plant", "mqtt://a..b"]
)
def test_a_bad_address_is_refused_without_being_repeated(url):
    with pytest.raises(PumpscopeError, match="--broker") as refusal:
        Broker.parse(url, TlsFiles(), "north", None)
    assert "hush" not in str(refusal.value)


def test_the_agents_own_merging_gives_the_same_readings():
    merger = Merger()
    for time, values in ((1000, [1.5, -2.0]), (2000, [3.0, 4.0])):
        merger.add(*split(pack_poll(["a", "ß"], values)), time)
    merger.add(*split(pack([Block(("a", "ß"), np.array([3000, 4000]), np.array([[5.0, 6.0], [7.0, 8.0]]))])), 0)
    (block,) = unpack(merger.body())
    assert (block.tags, block.time.tolist()) == (("a", "ß"), [1000, 2000, 3000, 4000])
    assert block.values.tolist() == [[1.5, 3, 5, 6], [-2, 4, 7, 8]]


def test_bodies_of_changing_tags_merge_and_a_damaged_one_adds_nothing():
    merger = Merger()
    polls = [("ab", [1, 2]), ("ab", [3, 4]), ("ac", [5, 6]), ("ab", [7, 8]), ("ab", [9, 10])]
    for time, (tags, values) in enumerate(polls):
        merger.add_body(pack_poll(tags, values), time)
    for _ in range(2):
        merger.add_body(pack([Block(("d",), np.array([50]), np.array([[11.0]]))]), 7)
    with pytest.raises(FrameError):
        merger.add_body(zlib.compress(zlib.decompress(pack_poll("ab", [0, 0])) + b"x"), 9)
    assert [(block.tags, block.time.tolist(), block.values.tolist()) for block in unpack(merger.body())] == [
        (("a", "b"), [0, 1, 3, 4], [[1, 3, 7, 9], [2, 4, 8, 10]]),
        (("a", "c"), [2], [[5], [6]]),
        (("d",), [57, 57], [[11, 11]]),
    ]


def test_the_agent_does_without_numpy():
    script = (
        "import sys, pumpscope_service.cli, pumpscope_edge.agent, pumpscope_edge.drivers, pumpscope.examples;"
        "pumpscope_edge.drivers.open_sources(pumpscope.examples.load_example('riverside'));"
        "sys.exit('numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
