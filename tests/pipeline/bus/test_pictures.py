"""The quick way must give what the plain codec gives, whatever a node publishes."""

from dataclasses import replace

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.bus import pictures
from pipeline.bus.codec import Malformed, build, pack, unpack
from pipeline.bus.messages import Frame, Light, Timing
from pipeline.bus.pictures import Builder, pack_for_stream

PIXELS = np.arange(24, dtype=np.uint8).reshape(2, 4, 3)
ON_WIRE = {"dtype": "uint8", "shape": [2, 4, 3]}
CHANGES = [
    {},
    {"pixels": PIXELS[::-1]},
    {"pixels": PIXELS.reshape(4, 2, 3)},
    {"pixels": PIXELS.reshape(3, 2, 4)},
    {"pixels": PIXELS.view(np.int8)},
    {"pixels": PIXELS.tolist()},
    {"pixels": ON_WIRE | {"data": bytes(25)}},
    {"pixels": ON_WIRE | {"data": "x" * 24}},
    {"pixels": ON_WIRE | {"data": 24}},
    {"pixels": ON_WIRE},
    {"brightness": np.float32(0.5)},
    {"brightness": 2},
    {"brightness": float("nan")},
    {"linear": True},
    {"timing": Timing(time_s=1, duration_s=0.04, due_ns=7, live=True)},
    {"timing": Timing(time_s="1.5")},
    {"timing": Timing(due_ns=1.5)},
    {"timing": Timing(live=5)},
    {"timing": {"due_ns": 0.5, "duration_s": None, "time_s": 0, "live": False}},
    {"timing": None},
]


def outcome(make, data):
    try:
        frame = make(unpack(data))
    except Malformed as error:
        return str(error)
    pixels = frame.pixels
    return repr(frame), pixels.flags.writeable


@settings(max_examples=150)
@given(st.lists(st.sampled_from(CHANGES), max_size=4))
def test_any_run_of_frames_is_taken_or_refused_as_by_the_full_check(changes):
    builder = Builder(Frame)
    for change in [*changes, *(then for each in changes for then in ({}, each, each))]:
        frame = replace(Frame(pixels=PIXELS), **change)
        data = pack_for_stream(frame, 9)
        assert data == pack(frame, cursor=9)
        assert outcome(builder, data) == outcome(lambda fields: build(Frame, fields), data)


def test_a_header_is_validated_once(monkeypatch):
    builder = Builder(Light)
    builder(unpack(pack_for_stream(Light(levels=np.zeros((1, 1, 2), np.uint16)), 1)))
    monkeypatch.delattr(pictures, "build")
    data = pack_for_stream(Light(levels=np.array([[[1, 258]]], ">u2"), timing=Timing(due_ns=5)), 2)
    assert msgpack.unpackb(data)["levels"]["data"] == b"\1\0\2\1"
    light = builder(unpack(data))
    assert (light.levels.tolist(), light.timing) == ([[[1, 258]]], Timing(due_ns=5))


def test_another_type_of_message_is_refused_after_a_good_one():
    builder, fields = Builder(Frame), lambda: unpack(pack(Frame(pixels=PIXELS)))
    builder(fields())
    with pytest.raises(Malformed, match="expected 'frame'"):
        builder(fields() | {"type": "light"})
