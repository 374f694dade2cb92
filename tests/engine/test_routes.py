"""One route takes every message, from bytes or from a dict, and seldom calls Python."""

import json
import os
import random
import subprocess
import sys
from itertools import islice

import pytest

from bench import frames
from sensors_sim import simulate
from tests.engine.streams import config, sweep
from tests.support import DATA, ROOT, called_back
from tracker import Engine, load_config
from tracker.storage.recordings import open_recording

SCRIPT = """
import msgpack, numpy as np
from hypothesis import given, settings, strategies as st
from tracker.readings import tokens
from tracker.readings.packed import Packed
from tracker.jit.buffers import Buffer

frame = Packed(Buffer())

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

letters = st.text(st.characters(codec="utf-8"), max_size=40)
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


def test_frames_of_every_kind_get_the_answer_that_their_dicts_get():
    assert frames.run(4000) > 1000


@pytest.mark.parametrize(
    "name",
    [
        "sonar",
        "sonar3d",
        "swarm",
        "hydrophones",
        "ring",
        "world",
        "kicks",
        "gait",
        "robot",
        "beetle",
        "building",
    ],
)
def test_a_scenario_seldom_calls_python(name):
    messages = [*islice(simulate(name, {"seconds": 1200}).messages, 1200)]
    called_back(engine := Engine(name), messages[:200])
    kidnapped = name == "building"  # Python searches the map, and traces the scans that miss it
    assert called_back(engine, messages[200:]) < (0.02 if kidnapped else 0.01)


@pytest.mark.parametrize(
    "file", ["gnss/berlin_gaps", "plaza/plaza1", "argos/seal1", "drone/circle_xy", "kitti/0020"]
)
def test_a_recording_seldom_calls_python(file):
    if not (path := DATA / f"{file}.csv").exists():
        pytest.skip(f"{path} is absent")
    config = load_config(path.parent.name, beside=path.parent)
    messages = [*islice(open_recording(path, config).messages(), 3000)]
    called_back(engine := Engine(config), messages)  # which makes room
    engine.reset()
    assert called_back(engine, messages) < 0.01


def test_a_feed_slower_than_the_late_window_calls_no_python():
    engine, messages = Engine(config()), [("a", sweep(1.01 * k)) for k in range(200)]
    called_back(engine, messages)
    engine.reset()
    assert called_back(engine, messages) == 0


PLAIN = """
import json, sys
from itertools import islice
from sensors_sim import simulate
from tracker import Engine
found = []
for name in ("sonar", "hydrophones", "ring"):
    engine, messages = Engine(name), [*islice(simulate(name).messages, 12)]
    messages[7], messages[8] = messages[8], messages[7]
    for message in messages:
        try:
            found += [[rows["id"], rows["x"]] for rows in engine.step(*message).values()]
        except Exception as refusal:
            assert refusal.code == "late"
json.dump(found, sys.stdout)
"""


def test_with_the_compiler_switched_off_the_same_route_gives_the_same():
    compiled, plain = (
        json.loads(
            subprocess.run(
                [sys.executable, "-c", PLAIN],
                cwd=ROOT,
                env=os.environ | {"NUMBA_DISABLE_JIT": off},
                stdout=subprocess.PIPE,
                check=True,
            ).stdout
        )
        for off in "01"
    )
    assert [ids for ids, _ in plain] == [ids for ids, _ in compiled] and len(plain) > 30
    assert [x for _, xs in plain for x in xs] == pytest.approx(
        [x for _, xs in compiled for x in xs]
    )


def test_the_estimates_that_routines_make_leak_no_reference():
    pair, chance = frames.Pair(), random.Random(0)

    def references():
        for _ in range(300):
            pair.dicts.step(
                "eye", pair.usual(chance) | {"x": 1, "y": 2, "size": 3, "target": None, "seq": None}
            )
        return sys.getrefcount("confirmed"), sys.getrefcount("eye"), sys.getallocatedblocks()

    before, after = references(), references()
    assert after[:2] == pytest.approx(before[:2], abs=70) and after[2] - before[2] < 300
