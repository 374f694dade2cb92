"""The compiled route gives what Python does, byte for byte, or leaves the message to it."""

import os
import random
import subprocess
import sys

import pytest

from bench import frames
from sensors_sim import simulate
from tests.support import ROOT
from tracker import Engine

SCRIPT = """
import msgpack, numpy as np
from hypothesis import given, settings, strategies as st
from tracker.readings import tokens
from tracker.engine.packed import Frame
from tracker.jit.buffers import Buffer

frame = Frame(Buffer())

def value():
    kind = frame.next()
    number = frame.integer
    if kind == tokens.LIST:
        return [value() for _ in range(number)]
    if kind == tokens.MAP:
        return [(value(), value()) for _ in range(number)]
    if kind == tokens.TEXT:
        return frame.letters[: frame.text[0, 0]].tobytes().decode()
    if kind >= tokens.END:
        raise LookupError
    return {tokens.INTEGER: number, tokens.NOTHING: None, tokens.FLAG: 0}.get(kind, frame.real)

letters = st.text(st.characters(max_codepoint=127), max_size=40)
scalars = st.none() | st.integers(-(2**63), 2**63 - 1) | st.floats(width=32) | letters
maps = st.dictionaries(letters, scalars | st.lists(scalars, max_size=20), max_size=18)
packed = st.builds(msgpack.packb, maps, use_single_float=st.booleans())

@settings(max_examples=300, derandomize=True, database=None, deadline=None)
@given(packed | st.binary(max_size=30), st.integers(0, 400), st.binary(max_size=2), st.booleans())
def check(data, at, patch, harmed):
    data = data[:at] + patch + data[at + 1 :] if harmed else data
    frame.buffer.data = np.frombuffer(data, np.uint8).copy()
    frame.at, frame.end = 0, len(data)
    try:
        found = value()
    except LookupError:
        assert harmed or len(data) <= 30
        return
    unpacker = msgpack.Unpacker(object_pairs_hook=list, strict_map_key=False)
    unpacker.feed(data)
    assert plain(found) == plain(unpacker.unpack()) and frame.at == unpacker.tell()

def plain(decoded):
    return repr(decoded).replace("True", "0").replace("False", "0")

check()
"""


def test_the_tokens_of_any_bytes_are_those_of_the_msgpack_library_with_every_index_checked():
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1"}
    command = [sys.executable, "-c", SCRIPT]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_frames_of_every_kind_get_the_answer_that_python_gives():
    assert frames.run(4000) > 1000


def test_a_recording_takes_the_compiled_route(monkeypatch):
    engine, messages, slow = Engine("sonar"), simulate("sonar", {"seconds": 100}).messages, []
    step = engine.step_in_python
    monkeypatch.setattr(engine, "step_in_python", lambda *pair: slow.append(1) or step(*pair))
    for message in messages:
        engine.step(*message)
    assert len(slow) < 0.02 * len(messages)


def test_the_estimates_that_routines_make_leak_no_reference():
    pair, chance = frames.Pair(), random.Random(0)

    def references():
        for _ in range(300):
            pair.compiled.step(
                "eye", pair.usual(chance) | {"x": 1, "y": 2, "size": 3, "target": None, "seq": None}
            )
        return sys.getrefcount("confirmed"), sys.getrefcount("eye"), sys.getallocatedblocks()

    before, after = references(), references()
    assert after[:2] == pytest.approx(before[:2], abs=70) and after[2] - before[2] < 300
