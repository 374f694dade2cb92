import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.engine.streams import TRACKERS, config, feed, stream, sweep, tracks
from tracker import Engine
from tracker.errors import Duplicate


def delayed(messages, seed, most=0.99):
    delays = np.random.default_rng(seed).uniform(0, most, len(messages))
    return [messages[i] for i in np.argsort([m["t"] for _, m in messages] + delays)]


@pytest.mark.parametrize("kind", TRACKERS)
@pytest.mark.parametrize("targets", [(None,), ("cat", "dog", "eel")])
@settings(max_examples=6)
@given(st.integers(0, 2**32))
def test_a_stream_shuffled_within_the_window_ends_in_the_same_state(kind, targets, seed):
    messages = stream(targets=targets, seed=seed)
    last = [("a", sweep(4.0 + k / 100, 99 + k, 3, target=name)) for k, name in enumerate(targets)]
    in_order, shuffled = Engine(config(kind)), Engine(config(kind))
    wanted = feed(in_order, messages + last)[-len(last) :]
    found = feed(shuffled, delayed(messages, seed) + last)[-len(last) :]
    assert all(estimate["id"] for estimate in found)
    assert list(map(tracks, found)) == list(map(tracks, wanted))
    likelihoods = [e.status()["trackers"]["all"]["log_likelihood"] for e in (in_order, shuffled)]
    assert likelihoods[0] == pytest.approx(likelihoods[1])


def test_a_late_message_gives_one_estimate_at_the_newest_time():
    engine = Engine(config())
    feed(engine, [("a", sweep(0.1 * k, k)) for k in range(20)])
    (late,) = feed(engine, [("b", {"t": 1.45, "seq": 7, "x": [9.0, 1.0], "y": [9.0, 2.0]})])
    assert (late["t"], late["seq"], late["sensor_seq"]) == (pytest.approx(1.9), 21, 7)
    assert (late["id"], late["detection"]) == ([1], [1])


def test_ids_stay_with_their_targets_while_one_sensor_always_lags():
    engine, places = Engine(config()), {}
    for k in range(100):
        for name, t in (("a", 0.1 * k), ("b", 0.1 * k - 0.55)):
            xs = [x for x in (0.0, 10.0, 20.0, 30.0) if t >= x / 5]
            estimate = engine.step(name, {"t": t, "x": xs, "y": [0.0] * len(xs)})["all"]
            for number, x in zip(estimate["id"], estimate["x"], strict=True):
                places.setdefault(number, set()).add(round(x))
    assert places == {1: {0}, 2: {10}, 3: {20}, 4: {30}}


def test_an_id_is_not_given_again_after_a_late_message_unmakes_its_track():
    engine = Engine(config(**{"trackers.all.life.confirm": 0.95}))
    first = feed(engine, [("a", sweep(0.0)), ("a", sweep(0.5)), ("a", sweep(0.6))])[-1]
    feed(engine, [("b", {"t": t / 100, "x": [], "y": []}) for t in range(1, 70, 3)])
    later = feed(engine, [("a", sweep(0.7 + 0.1 * k, x=50.0)) for k in range(9)])[-1]
    assert (first["id"], later["id"], later["x"]) == ([1], [2], pytest.approx([50]))


def test_a_message_beyond_the_window_is_refused_and_changes_nothing():
    messages, engine = stream(), Engine(config())
    answers = feed(engine, [*messages[:-1], ("b", sweep(1.0, 500, 7.0)), messages[-1]])
    assert answers[-2] == "late"
    assert answers[-1] == feed(Engine(config()), messages)[-1]


def test_history_is_bounded_however_fast_messages_come():
    engine = Engine(config(**{"limits.history": 300}))
    feed(engine, [("a", sweep(k * 1e-6, k)) for k in range(30_000)])
    assert len(engine.trackers["all"].buffer.recent) < 16_000
    too_deep, shallow = feed(engine, [("b", sweep(0.0296)), ("b", sweep(0.0298))])
    assert (too_deep, shallow["id"]) == ("late", [1])


def test_a_duplicate_changes_nothing_and_gets_the_original_reply():
    messages, engine = stream(), Engine(config())
    answers = feed(engine, messages)
    before = engine.snapshot()
    for index in (-1, -6):
        with pytest.raises(Duplicate) as caught:
            engine.step(*messages[index])
        assert caught.value.estimates == {"all": answers[index]}
    assert engine.snapshot() == before


def test_gaps_in_seq_are_counted_and_a_restarted_sensor_is_no_gap_or_duplicate():
    engine = Engine(config())
    numbered = [(0.0, 1), (0.1, 2), (0.4, 5), (0.2, 3), (0.5, 1), (0.6, 2)]
    answers = feed(engine, [("a", sweep(t, seq)) for t, seq in numbered])
    status = engine.status()["sensors"]["a"]
    assert [answer["run"] for answer in answers] == [1] * 6
    assert (status["accepted"], status["missing"], status["restarts"]) == (6, 1, 1)


@pytest.mark.parametrize("kind", ["single", "particle", "grid"])
def test_after_a_late_message_the_detection_is_a_row_of_that_message(kind):
    crowded = sweep(0.5) | {"x": [1.0] * 3, "y": [2.0] * 3}
    answers = feed(Engine(config(kind)), [("a", sweep(0.0)), ("a", crowded), ("a", sweep(0.2))])
    assert [answer["detection"] for answer in answers[1:]] == [[2], [0]]


def test_status_counts_unnamed_tracks_beside_named_targets():
    engine = Engine(config())
    feed(engine, [*stream(), ("a", sweep(4.0, x=9.0, target="tagged"))])
    assert engine.status()["trackers"]["all"]["tracks"] == 2


def test_modes_in_another_order_do_not_fit_a_snapshot():
    swapped = dict(reversed(TRACKERS["modes"]["modes"].items()))
    other = config("modes", **{"trackers.all.modes": swapped})
    assert other.fingerprint != config("modes").fingerprint


@pytest.mark.parametrize("kind", ["optimal", "probabilistic", "single", "particle"])
@pytest.mark.parametrize("seed", range(4))
def test_no_answer_depends_on_where_checkpoints_fall_or_on_a_restore(kind, seed):
    random, messages = np.random.default_rng(seed), []
    for k in range(150):
        t = 0.1 * k + 4 * (k > 90) + 8 * (k == 40)
        target = random.choice(["cat", "dog"]) if kind in ("single", "particle") else None
        fix = sweep(t, k, random.normal(1 + 5 * (k // 12 % 2), 0.2), target=target and str(target))
        messages.append(("ab"[k % 2], fix))
    delays = random.uniform(0, 0.9, 150) * (random.random(150) < 0.25)
    messages = [messages[k] for k in np.argsort(0.1 * np.arange(150) + delays)]
    brief = {"trackers.all.idle": 0.35} if target else {"trackers.all.life.coast": 0.5}
    plain, busy = (Engine(config(kind, **brief)) for _ in range(2))
    for k, message in enumerate(messages):
        assert feed(busy, [message]) == feed(plain, [message])
        buffer = busy.trackers["all"].buffer
        if buffer.work:
            buffer.calm_work = 1
            buffer.tidy()
        if k % 7 == 5:
            busy.restore(busy.snapshot())
