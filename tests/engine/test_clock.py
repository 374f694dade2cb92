from collections import Counter
from itertools import accumulate

import pytest

from tests.engine.streams import config, feed, stream, sweep, tracks
from tracker import Engine
from tracker.engine.runs import split_runs
from tracker.health import Watch
from tracker.health.trouble import troubles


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


def three_sensors(offset, since, odd_first=False, **changes):
    """Sensors a and b at 10 Hz, and from a time on, c with its clock off."""
    camera = config().source["sensors"]["a"]
    setup, messages = config("single", **{"sensors.c": camera}, **changes), []
    for k in range(100):
        t = round(0.1 * k, 6)
        now = [(name, sweep(t, k)) for name in "ab"]
        now += [("c", sweep(round(t + offset, 6), k))] * (t >= since)
        messages += now[::-1] if odd_first else now
    return setup, messages


@pytest.mark.parametrize(
    ("offset", "since", "odd_first"),
    [
        (3.1, 2.0, False),
        (3.1, 0.0, True),
        (1.5, 0.0, False),
        (900.0, 0.0, True),
        (-4.0, 5.0, False),
    ],
)
def test_the_sensors_that_keep_time_keep_it_and_the_odd_one_is_named(offset, since, odd_first):
    setup, messages = three_sensors(offset, since, odd_first)
    engine = Engine(setup)
    answers = feed(engine, messages)
    good = [a for a, (name, _) in zip(answers, messages, strict=True) if name != "c"]
    assert [estimate["t"] for estimate in good[2:]] == [
        round(k // 2 / 10, 6) for k in range(2, 200)
    ]
    status = engine.status()["trackers"]["all"]
    assert status["clock_offsets"] == {"c": pytest.approx(offset, abs=0.11)}
    (trouble,) = troubles(setup, "all", engine.status())
    assert trouble.subject == "sensor c" and "sensors.c.clock_offset = " in trouble.text
    resumed = Engine(setup)
    resumed.restore(engine.snapshot())
    assert resumed.status() == engine.status()


def test_a_clock_that_steps_ahead_is_taken_back_and_is_trusted_again_once_it_is_right():
    messages = [
        (name, sweep(round(0.1 * k + 5 * (name == "a" and 30 <= k < 60), 6), k))
        for k in range(90)
        for name in "ab"
    ]
    answers = feed(Engine(config()), messages)
    assert [estimate["t"] for estimate in answers[1::2]] == [round(0.1 * k, 6) for k in range(90)]
    assert set(answers[62:120:2]) == {"held"}
    assert all(estimate["id"] == [1] for estimate in answers[120:])


def test_clock_offset_corrects_a_sensor():
    setup, messages = three_sensors(3.1, 0.0, **{"sensors.c.clock_offset": 3.1})
    engine = Engine(setup)
    assert feed(engine, messages)[-1]["t"] == pytest.approx(9.9)
    assert engine.status()["sensors"]["c"]["accepted"] == 100


def test_the_smoother_has_the_messages_of_a_sensor_that_is_steadily_ahead():
    setup, messages = three_sensors(3.1, 2.0)
    (run,) = split_runs(setup, "all", messages, live=True)
    assert len(run) == len(messages)


@pytest.mark.parametrize("kind", ["optimal", "particle"])
@pytest.mark.parametrize(("period", "burst"), [(120.0, 1), (900.0, 1), (300.0, 4)])
def test_slow_named_targets_keep_their_ids_and_are_answered_at_each_fix(kind, period, burst):
    fixes = [
        ("a", sweep(period * (k + n / 3) + b / 2, target=name))
        for k in range(8)
        for n, name in enumerate(["boat", "buoy", "seal"])
        for b in range(burst)
    ]
    answers = feed(Engine(config(kind)), fixes)[4 * burst :]
    assert {(estimate["target"], *estimate["id"]) for estimate in answers} == {
        (estimate["target"], *estimate["id"]) for estimate in answers[-3 * burst :]
    }


@pytest.mark.parametrize("kind", ["optimal", "particle"])
def test_a_brisk_named_target_that_falls_silent_is_still_dropped(kind):
    fixes = [("a", sweep(float(t), target="boat" if t < 90 else "buoy")) for t in range(160)]
    answers = feed(Engine(config(kind)), [*fixes, ("a", sweep(160.0, target="boat"))])
    assert (answers[0]["id"], answers[-1]["id"]) == ([1], [3])


@pytest.mark.parametrize(("scale", "wanted"), [(1, []), (50, []), (1000, ["time_unit"])])
def test_a_live_clock_that_counts_milliseconds_is_named(scale, wanted):
    engine = Engine(config("single"))
    watch = Watch(engine.config, engine.status())
    for second in range(1, 12):
        feed(engine, [("a", sweep(scale * (second + k / 10))) for k in range(10)])
        found = watch.check(engine.status() | {"uptime": float(second)})
    assert [trouble.code for trouble in found] == wanted
