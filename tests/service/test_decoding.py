"""Messages that would be misread are refused, with the cause."""

import msgpack
import pytest

from tracker import Engine, Refusal
from tracker.service.decoding import read_frame

SWEEP = {"t": 1.8e9, "range": [5.0], "bearing": [0.1]}


def step(frame):
    engine = Engine("sonar")
    return engine.step("sonar", read_frame(frame, engine.config.limits))["fish"]


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (msgpack.packb(SWEEP, use_single_float=True), "32-bit float"),
        (msgpack.packb(SWEEP | {"t": 1_800_000_000_000}), "milliseconds"),
        (msgpack.packb(SWEEP | {"t": 1.8e15}), "microseconds"),
        (msgpack.packb(SWEEP | {"t": 1_800_000_000_000_000_000}), "nanoseconds"),
        (msgpack.packb({key.encode(): value for key, value in SWEEP.items()}), "bin"),
    ],
)
def test_a_refusal_names_its_cause(frame, cause):
    with pytest.raises(Refusal, match=cause):
        step(frame)


def test_a_small_time_may_be_a_32_bit_float():
    assert step(msgpack.packb(SWEEP | {"t": 12.5}, use_single_float=True))["t"] == 12.5
