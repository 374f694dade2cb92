from collections import Counter
from itertools import accumulate

import pytest

from tests.engine.streams import config, feed, stream, sweep, tracks
from tracker import Engine
from tracker.engine.runs import split_runs


def steady(name="a", start=0.0, count=30):
    return [(name, sweep(round(start + 0.1 * k, 6), k)) for k in range(count)]


def times_by_run(messages):
    runs = split_runs(config(), "all", messages, live=True)
    return {run.number: [measurement.t for measurement in run] for run in runs}


@pytest.mark.parametrize("wild", [1e9, 500.0, -500.0])
@pytest.mark.parametrize("times", [1, 2])
def test_a_wild_time_is_as_if_it_had_never_come(wild, times):
    messages = steady()
    planted = (
        messages[:20] + [("a", sweep(wild + k, 900 + k)) for k in range(times)] + messages[20:]
    )
    answers = feed(Engine(config()), planted)
    assert answers[20 : 20 + times] == ["held" if wild > 0 else "late"] * times
    assert answers[20 + times :] == feed(Engine(config()), messages)[20:]
    assert times_by_run(planted) == times_by_run(messages)


@pytest.mark.parametrize("sensor", ["a", "b"])
@pytest.mark.parametrize(("at", "wild"), [(20, 9.0), (0, 1e9)])
def test_a_wild_time_that_was_believed_is_taken_back(sensor, at, wild):
    messages, engine = steady(count=40), Engine(config())
    planted = [*messages[:at], (sensor, sweep(wild)), *messages[at:]]
    found, wanted = feed(engine, planted)[-1], feed(Engine(config()), messages)[-1]
    assert (tracks(found), found["id"]) == (tracks(wanted), [1])
    assert engine.status()["trackers"]["all"]["retracted"] == 1
    assert times_by_run(planted) == times_by_run(messages)


def test_a_lagging_sensor_takes_back_nothing_of_a_slow_one():
    slow = [(3.0 * k, ("a", sweep(3.0 * k))) for k in range(5)]
    lagging = [(message["t"] + 1.8, (name, message)) for name, message in steady("b", count=120)]
    engine = Engine(config())
    feed(engine, [message for _, message in sorted(slow + lagging, key=lambda pair: pair[0])])
    assert engine.status()["trackers"]["all"]["retracted"] == 0


def test_a_real_gap_is_believed_after_three_messages_and_none_is_lost():
    messages = steady() + steady(start=7200.0)
    answers = feed(Engine(config()), messages)
    assert answers[30:32] == ["held", "held"]
    assert answers[32]["run"] == 1
    assert tracks(answers[-1]) == tracks(feed(Engine(config(), live=False), messages)[-1])


def test_a_feed_slower_than_the_longest_gap_is_answered_once_its_pace_is_plain():
    answers = feed(Engine(config("single")), [("a", sweep(100.0 * k)) for k in range(7)])
    assert [a["t"] for a in answers if isinstance(a, dict)] == [0, 300, 400, 500, 600]


@pytest.mark.parametrize("steps", [[1000] + [30] * 8, [15, 60] * 4 + [15], [300, 7] * 4 + [300]])
def test_a_slow_and_uneven_feed_is_never_locked_out(steps):
    times = [0.0, *map(float, accumulate(steps))]
    answers = feed(Engine(config("single")), [("a", sweep(t)) for t in times])
    assert "held,held,held" not in ",".join(map(str, answers))


def test_three_wild_times_that_keep_no_pace_are_not_a_gap():
    wild = [("a", sweep(t)) for t in (1e5, 1e8, 5e11)]
    assert feed(Engine(config()), steady() + wild)[-3:] == ["held"] * 3


@pytest.mark.parametrize("messages", [steady(), stream()], ids=["one sensor", "two"])
def test_a_recording_that_loops_starts_a_clean_run(messages):
    engine = Engine(config())
    first, second = feed(engine, messages), feed(engine, messages)
    assert second[-1] == first[-1] | {"run": 2, "seq": second[-1]["seq"]}
    assert engine.status()["trackers"]["all"]["restarts"] == 1
    (once,) = times_by_run(messages).values()
    assert times_by_run(messages + messages) == {1: once, 2: once}


@pytest.mark.parametrize("offset", [1e6, -1e6, -5.0])
def test_a_busy_sensor_with_a_wrong_clock_never_takes_the_tracker(offset):
    good, mixed = steady(count=200), []
    for k, message in enumerate(good):
        mixed += [message, *[("b", sweep(offset + 0.1 * k + 0.01 * j, x=9.0)) for j in range(5)]]
    mixed += [("b", sweep(offset + 20 + 0.1 * k, x=9.0)) for k in range(300 if offset > 0 else 30)]
    answers = [answer for answer in feed(Engine(config()), mixed) if isinstance(answer, dict)]
    assert answers == feed(Engine(config()), good)


def test_a_backlog_from_a_lagging_sensor_restarts_nothing_and_reaches_the_smoother():
    messages = steady("b", count=5) + steady(start=0.5, count=300) + steady("b", 0.5, 200)
    engine = Engine(config())
    assert set(feed(engine, messages)[-200:]) == {"late"}
    assert times_by_run(messages) == {1: sorted(message["t"] for _, message in messages)}


def test_a_sensor_that_outlives_the_others_carries_the_clock_over_a_gap():
    answers = feed(Engine(config()), stream() + steady(start=500.0, count=120))
    assert answers[-1]["t"] == pytest.approx(511.9)


@pytest.mark.parametrize("kind", ["optimal", "single", "particle", "grid"])
def test_a_paused_simulator_changes_nothing(kind):
    engine = Engine(config(kind))
    before = feed(engine, steady())[-1]
    paused = feed(engine, [("a", sweep(2.9, 30 + k)) for k in range(50)])
    assert (tracks(paused[-1]), paused[-1]["id"]) == (tracks(before), before["id"])


def test_empty_sweeps_at_one_instant_are_not_misses():
    engine = Engine(config())
    before = feed(engine, steady())[-1]
    after = feed(engine, [("a", {"t": 2.9, "seq": 30 + k, "x": [], "y": []}) for k in range(50)])
    assert tracks(after[-1]) == tracks(before)


def test_each_tracker_has_a_clock_of_its_own():
    other = config().source["trackers"]["all"] | {"sensors": ["b"]}
    engine = Engine(config(**{"trackers.all.sensors": ["a"], "trackers.other": other}))
    for (_, early), (_, late) in zip(steady(), steady(start=1e9), strict=True):
        answers = engine.step("a", early) | engine.step("b", late)
    assert [answers[name]["id"] for name in ("all", "other")] == [[1], [1]]


def test_a_reset_starts_a_run_for_the_smoother_too_and_faults_are_counted():
    refused, inputs = Counter(), [*steady(), ("a", {"t": 9}), ("$reset", {}), *steady(count=4)]
    runs = list(split_runs(config(), "all", inputs, live=True, refused=refused))
    assert [(run.number, len(run)) for run in runs] == [(1, 30), (2, 4)]
    assert refused == {"missing_column": 1}
