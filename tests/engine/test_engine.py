import math
import subprocess
import sys

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sensors_sim
from tests.engine.streams import TRACKERS, config, feed, stream, sweep
from tests.support import ROOT
from tracker import Engine, Refusal, TrackerError, load_config
from tracker.messages import decode, encode

SONAR = {"t": 1.0, "seq": 1, "range": [3.4, 7.1], "bearing": [-1.19, 0.4], "size": [0.18, 0.55]}


@pytest.mark.parametrize(
    ("change", "code", "words"),
    [
        ({"t": math.nan}, "not_finite", "'t'"),
        ({"t": 1e300}, "out_of_range", "'t'"),
        ({"t": None}, "missing_column", "'t'"),
        ({"t": "1"}, "malformed", "'t' should be a number"),
        ({"t": True}, "malformed", "'t' should be a number"),
        ({"seq": -1}, "malformed", "'seq'"),
        ({"seq": 1.5}, "malformed", "'seq'"),
        ({"target": 3}, "malformed", "'target'"),
        ({"pose_x": math.inf}, "not_finite", "'pose_x'"),
        ({"pose_heading": 1e30}, "out_of_range", "'pose_heading'"),
        ({"range": [1.0, math.nan]}, "not_finite", "'range'"),
        ({"range": [1.0, 1e30]}, "out_of_range", "'range'"),
        ({"range": [1.0, -50.0]}, "out_of_range", "'range'"),
        ({"range": [1.0, 10**400]}, "out_of_range", "'range'"),
        ({"bearing": [0.0, 1e7]}, "out_of_range", "'bearing'"),
        ({"size": [0.1, -math.inf]}, "not_finite", "'size'"),
        ({"range": None}, "missing_column", "'range'"),
        ({"range": [1.0]}, "malformed", "differ in length"),
        ({"range": ["1", "2"]}, "malformed", "'range' should be a number"),
        ({"range": [True, 2.0]}, "malformed", "'range' should be a number"),
        ({"range": [[1.0], [2.0]]}, "malformed", "'range' should be a number"),
        (
            dict.fromkeys(("range", "bearing", "size"), [1.0] * 101),
            "too_large",
            "limits.detections",
        ),
    ],
)
def test_a_bad_message_is_refused_by_name_and_leaves_no_trace(change, code, words):
    engine = Engine(load_config("sonar", {"limits.detections": 100}))
    engine.step("sonar", SONAR | {"t": 0.9, "seq": 0})
    before = engine.snapshot()
    with pytest.raises(Refusal, match=words) as caught:
        engine.step("sonar", SONAR | change)
    assert caught.value.code == code
    assert engine.snapshot() == before


def test_an_unknown_sensor_is_refused_with_its_escapes_made_harmless():
    with pytest.raises(Refusal, match=r"'sonar\\x1b'; did you mean 'sonar'"):
        Engine("sonar").step("sonar\x1b", SONAR)


@pytest.mark.parametrize(
    "spelling",
    [
        {"range": 3, "bearing": 1, "size": 1},
        {"range": [3], "bearing": (1.0,), "size": np.float32(1), "colour": {"any": "thing"}},
        {"range": np.array([3.0]), "bearing": np.array([1]), "size": [1.0], "t": np.float64(1)},
    ],
)
def test_scalars_integers_and_arrays_mean_the_same_as_lists(spelling):
    settings = load_config("sonar", {"trackers.fish.life.tentative": True})
    plain = {"t": 1.0, "range": [3.0], "bearing": [1.0], "size": [1.0]}
    found = Engine(settings).step("sonar", {"t": 1} | spelling)
    assert found == Engine(settings).step("sonar", plain)
    assert found["fish"]["x"] == pytest.approx([3 * math.cos(1)])


def test_an_optional_column_may_come_and_go():
    engine = Engine("sonar")
    for k in range(10):
        message = SONAR | {"t": 0.1 * k, "seq": k} | ({} if k % 2 else {"size": None})
        estimate = engine.step("sonar", message)["fish"]
    assert estimate["size"] == pytest.approx([0.18, 0.55], abs=1e-3)


anything = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**63)
    | st.floats()
    | st.text()
    | st.binary(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=6,
)
maps = st.dictionaries(st.sampled_from(["t", "seq", "target", "pose_x", "x", "z"]), anything)
spoilt = st.builds(
    lambda key, value: sweep(2.0) | {key: value},
    st.sampled_from(["t", "x", "y", "pose_y"]),
    st.sampled_from([math.nan, math.inf, 1e200, "1", [[1.0]], {}, b"1", [1.0, 2.0]]),
)


@given(st.lists(st.tuples(st.integers(0, 49), st.binary() | (maps | spoilt).map(msgpack.packb))))
def test_garbage_between_good_messages_changes_none_of_their_estimates(garbage):
    messages, engine, answers = stream(30), Engine(config()), []
    for index, message in enumerate(messages):
        for frame in (frame for at, frame in garbage if at == index):
            with pytest.raises(Refusal):
                engine.step("a", decode(frame))
        answers += feed(engine, [message])
    assert answers == feed(Engine(config()), messages)


@pytest.mark.parametrize("kind", TRACKERS)
@pytest.mark.parametrize("targets", [(None,), ("cat", "dog")])
def test_a_restored_engine_goes_on_bit_for_bit(kind, targets):
    messages = stream(targets=targets)
    messages.insert(36, messages.pop(28))  # late, to a time before the snapshot
    original, restored = Engine(config(kind)), Engine(config(kind))
    feed(original, messages[:33])
    restored.restore(original.snapshot())
    assert encode(feed(restored, messages[33:])) == encode(feed(original, messages[33:]))
    assert restored.status() == original.status()


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("kind", TRACKERS)
def test_a_stored_snapshot_of_each_format_still_opens(kind, version):
    messages, restored = stream(), Engine(config(kind))
    folder = ROOT / "tests" / "fixtures" / f"snapshots_v{version}"
    restored.restore((folder / f"{kind}.bin").read_bytes())
    found, wanted = feed(restored, messages[30:])[-1], feed(Engine(config(kind)), messages)[-1]
    assert (found["id"], found["seq"]) == (wanted["id"], wanted["seq"])
    assert found["x"] == pytest.approx(wanted["x"], abs=0.1)


@pytest.mark.parametrize(
    ("snapshot", "words"),
    [
        (b"\xc1", "damaged"),
        (msgpack.packb({"version": 99, "state": {}}), "format 99"),
        (None, "other sensors, trackers or seed"),
    ],
)
def test_a_snapshot_that_does_not_fit_is_refused(snapshot, words):
    with pytest.raises(TrackerError, match=words):
        Engine(config()).restore(snapshot or Engine(config(seed=5)).snapshot())


def test_reset_forgets_the_tracks_and_raises_the_run():
    engine = Engine(config("particle"))
    first = feed(engine, stream())[-1]
    engine.reset()
    assert feed(engine, stream())[-1] == first | {"run": 2, "seq": 2 * first["seq"]}


def test_named_targets_are_reported_alone_limited_and_dropped_when_idle():
    engine = Engine(config("single", **{"trackers.all.idle": 2.0, "limits.targets": 2}))
    calls = [(0, "cat"), (1, "dog"), (1.5, "eel"), (2.5, "eel"), (2.6, "dog"), (4.55, "cat")]
    answers = feed(engine, [("a", sweep(t, target=name)) for t, name in calls])
    assert answers.pop(2) == "too_many_targets"
    found = [(answer["target"], *answer["id"]) for answer in answers]
    assert found == [("cat", 1), ("dog", 2), ("eel", 3), ("dog", 2), ("cat", 4)]


def test_the_state_does_not_grow_over_a_long_run():
    engine, sizes = Engine("sonar"), []
    for index, message in enumerate(sensors_sim.simulate("sonar", {"seconds": 1000}).messages):
        engine.step(*message)
        if index % 100 == 99:
            sizes.append(len(engine.snapshot()))
    assert max(sizes[-20:]) < 1.2 * max(sizes[:20])


def test_a_client_program_imports_neither_numba_nor_numpy():
    program = "import sys, tracker; tracker.Publisher; print({'numba', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"
