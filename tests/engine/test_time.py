"""Predictions, `$set`, a fixed lag and a sensor on a tracked platform, on simulated data."""

import math

import numpy as np
import pytest

from sensors_sim import simulate
from tests.models.drives import drive, errors, noisy
from tests.models.paths import filtered, smoothed
from tracker import Engine, Refusal, TrackerError, load_config
from tracker.engine.runs import split_runs
from tracker.offline.metrics.score import score

FIX = {"type": "position", "noise": {"x": 0.3, "y": 0.3}}
MOVING = {"model": "constant_velocity", "noise": {"velocity": 0.3}}
SINGLE = {
    "kalman": {"motion": MOVING, "association": "none"},
    "particle": {"motion": MOVING},
    "grid": {
        "motion": {"model": "random_walk", "noise": {"position": 0.7}},
        "grid": {"origin": [-5, -5], "cells": [120, 80], "spacing": 0.25},
    },
}
each_estimator = pytest.mark.parametrize("estimator", SINGLE)


def single(estimator, **keys):
    tracker = {"estimator": estimator, **SINGLE[estimator], **keys}
    return load_config({"sensors": {"fix": FIX}, "trackers": {"one": tracker}})


def line(count=30, **named):
    random = np.random.default_rng(0)
    return [("fix", {"t": k / 4} | noisy(random, k / 4 + 2j, 0.3) | named) for k in range(count)]


def fed(config, messages):
    engine = Engine(config)
    for message in messages:
        engine.step(*message)
    return engine


@each_estimator
def test_a_prediction_is_what_an_empty_message_would_give_and_changes_nothing(estimator):
    engine = fed(single(estimator), line())
    before, ahead, past = engine.snapshot(), engine.predict(9.0)["one"], engine.predict(6.6)["one"]
    assert engine.snapshot() == before
    stepped = engine.step("fix", {"t": 9.0, "x": [], "y": []})["one"]
    earlier = fed(single(estimator), line(27)).predict(6.6)["one"]
    for column in ("t", "id", "x", "y", "cov_xx"):
        assert ahead[column] == pytest.approx(stepped[column]) and past[column] == earlier[column]
    with pytest.raises(Refusal, match="late_window"):
        engine.predict(3.0)
    with pytest.raises(Refusal, match="nan"):
        engine.predict(math.nan)


def test_a_prediction_holds_unnamed_and_named_targets_until_they_would_have_ended():
    engine = Engine(single("kalman", association="optimal", idle=20.0))
    assert engine.predict(0.0)["one"]["id"] == []
    for (_, message), (_, named) in zip(line(), line(target="boat"), strict=True):
        engine.step("fix", message)
        engine.step("fix", named | {"y": named["y"] + 50})
    before, soon = engine.snapshot(), engine.predict(8.25)["one"]
    assert soon["target"] == ["", "boat"] and soon["x"] == pytest.approx([8.25] * 2, abs=0.7)
    assert (
        engine.predict(15.0)["one"]["target"] == ["boat"] and not engine.predict(40.0)["one"]["id"]
    )
    assert engine.snapshot() == before


def test_a_prediction_follows_the_odometry():
    motion, start = {"model": "unicycle"}, {"x": 0.0, "y": 0.0, "heading": 0.0}
    tracker = {"estimator": "kalman", "motion": motion, "start": start}
    engine = Engine({"sensors": {"wheels": {"type": "odometry"}}, "trackers": {"one": tracker}})
    engine.step("wheels", {"t": 0, "speed": 1.0, "turn_rate": 1.0})
    found = engine.predict(math.pi / 2)["one"]
    assert found["x"] + found["y"] + found["heading"] == pytest.approx([1, 1, math.pi / 2])


@each_estimator
def test_set_places_a_filter_before_or_after_it_has_started(estimator):
    for engine, t in ((Engine(single(estimator)), 100.0), (fed(single(estimator), line()), 7.25)):
        engine.set(x=20.0, y=10.0, noise_x=0.5, noise_y=0.5)
        found = engine.step("fix", {"t": t, "x": [], "y": []})["one"]
        assert found["x"] + found["y"] == pytest.approx([20, 10], abs=0.2)
        assert found["cov_xx"] == pytest.approx([0.25], rel=0.15)


@each_estimator
def test_set_stands_through_a_late_message_and_a_snapshot(estimator):
    messages, config = line(), single(estimator)
    in_order, late = fed(config, messages), fed(config, messages[:27] + messages[28:])
    for engine in (in_order, late):
        engine.set("one", x=20.0, y=10.0)
        engine.step("fix", {"t": 7.5, "x": 20.1, "y": 10.0})
    (restored := Engine(config)).restore(late.snapshot())
    for engine in (late, restored):
        engine.step(*messages[27])
        assert engine.predict(8.0) == in_order.predict(8.0)


def test_the_smoother_does_not_cross_a_set():
    config = single("kalman")
    after = [("fix", {"t": 8.0 + k, "x": [], "y": []}) for k in range(3)]
    inputs = [*line(), ("$set", {"x": 20.0, "y": 10.0, "vx": 0.0, "vy": 0.0}), *after]
    (run,) = split_runs(config, "one", inputs, live=True)
    ((_, found),) = run.smooth(config.targets("one"), None, lambda _: None)
    assert found.rows["t"].tolist() == [m["t"] for _, m in inputs if "t" in m]
    np.testing.assert_allclose(found.rows["x"], [*smoothed(config, line())["x"], 20, 20, 20])


@pytest.mark.parametrize(
    ("request_", "text"),
    [
        ({"tracker": "won", "x": 1}, "did you mean 'one'"),
        ({"target": "ghost", "x": 1}, "not following a target 'ghost'"),
        ({"x": math.inf, "y": 0}, "holds inf"),
        ({"x": 1, "y": 0, "heading": 0}, "no state 'heading'"),
        ({"x": 1}, "needs 'y'"),
        ({"x": 1, "y": 1, "noise_x": 0}, "above zero"),
        ({"lat": 50, "lon": 0}, "origin"),
    ],
)
def test_a_bad_set_is_refused_and_changes_nothing(request_, text):
    engine = Engine(single("kalman"))
    before = engine.snapshot()
    with pytest.raises(Refusal, match=text):
        engine.set(**request_)
    assert engine.snapshot() == before


@each_estimator
@pytest.mark.parametrize("named", [{}, {"target": "boat"}])
def test_a_lagged_estimate_is_the_smoothers_with_the_messages_so_far(estimator, named):
    messages = line(20, **named)
    rows = filtered(single(estimator, lag=1.0), messages)
    assert rows["t"].tolist() == [k / 4 for k in range(16)]
    best, tolerance = (
        smoothed(single(estimator), messages),
        0.06 if estimator == "particle" else 1e-6,
    )
    assert rows["x"][-1] == pytest.approx(best["x"][15], abs=tolerance)
    assert rows["cov_xx"][-1] == pytest.approx(best["cov_xx"][15], abs=tolerance / 5)


def test_a_lag_improves_association_and_survives_a_snapshot():
    run = simulate("sonar", {"seconds": 8})
    config, truth = load_config("sonar", {"trackers.fish.lag": 1.0}), run.truth["fish"]
    truth = {name: cells[truth["t"] < 6.85] for name, cells in truth.items()}
    live, lagged = (score(filtered(own, run.messages), truth) for own in ("sonar", config))
    assert lagged["mota"] > live["mota"] and lagged["idf1"] >= live["idf1"]
    engine = fed(config, run.messages[:77])
    (restored := Engine(engine.config)).restore(engine.snapshot())
    for message in (run.messages[78], run.messages[77], run.messages[79]):
        assert restored.step(*message) == engine.step(*message)


def test_a_lag_keeps_only_its_window():
    engine = fed(single("kalman", lag=1.0), line(400))
    assert len(engine.trackers["one"].buffer.recent) < 100


def boat_and_buoy():
    """A sonar that looks to the left from the bow, and a buoy at (5, 25)."""
    (t, places, headings, speed, rate), random, messages = drive(20), np.random.default_rng(5), []
    for k, now in enumerate(t):
        ahead = np.exp(1j * headings[k])
        sight, velocity = 5 + 25j - places[k] - 2 * ahead, (speed[k] + 2j * rate[k]) * ahead
        read = abs(sight), np.angle(sight / ahead / 1j), -(velocity / sight * abs(sight)).real
        read = random.normal(read, [0.1, 0.01, 0.1]).tolist()
        messages += [
            ("gnss", {"t": now} | noisy(random, places[k], 0.3)),
            ("log", {"t": now, "speed": speed[k], "turn_rate": rate[k], "heading": headings[k]}),
            (
                "sonar",
                dict(zip(("t", "range", "bearing", "range_rate"), [now, *read], strict=True)),
            ),
        ]
    sonar = {"type": "range_bearing", "noise": {"range": 0.1, "bearing": 0.01, "range_rate": 0.1}}
    sensors = {
        "gnss": FIX,
        "log": {"type": "velocity", "noise": {"speed": 0.05, "turn_rate": 0.02, "heading": 0.01}},
        "sonar": sonar | {"platform": "boat", "pose": {"x": 2.0, "heading": math.pi / 2}},
    }
    trackers = {
        "boat": {"estimator": "kalman", "motion": {"model": "vehicle"}, "sensors": ["gnss", "log"]},
        "buoys": {"estimator": "kalman", "motion": MOVING, "sensors": ["sonar"]},
    }
    return {"sensors": sensors, "trackers": trackers}, messages


def test_a_sonar_takes_its_pose_velocity_and_their_uncertainty_from_the_boats_tracker():
    source, messages = boat_and_buoy()
    config, engine = load_config(source), Engine(source)
    with pytest.raises(Refusal, match="has 0 targets"):
        engine.step(*messages[2])
    rows = filtered(config, messages)
    buoy = {name: cells[rows["tracker"] == "buoys"] for name, cells in rows.items()}
    assert set(buoy["id"]) == {1} and errors(buoy, buoy["t"][30:], 5 + 25j).max() < 0.5
    assert np.hypot(buoy["vx"], buoy["vy"])[30:].mean() < 0.25
    (run,) = split_runs(config, "buoys", messages, live=False)
    assert run[0].variance[0] == pytest.approx(0.09, rel=0.1) and run[-1].variance[0] < 0.02
    source["trackers"]["boat"].pop("sensors")
    with pytest.raises(TrackerError, match="without 'sonar'"):
        load_config(source)


@each_estimator
@pytest.mark.parametrize("period", [0.1, 0.37])
def test_a_lag_does_not_smooth_across_a_set(estimator, period):
    engine, rows = Engine(single(estimator, lag=1.0)), []
    for k in range(40):
        if k == 20:
            engine.set(x=3.0, y=2.0, noise_x=0.1, noise_y=0.1)
        estimate = engine.step("fix", {"t": k * period, "x": 1.0 + 2 * (k >= 20), "y": 2.0})["one"]
        rows += [(estimate["t"], x) for x in estimate.get("x", [])]
    before = [x for t, x in rows if 0 < t < 19 * period + 1e-9]
    assert len(before) > 15 and before == pytest.approx([1.0] * len(before), abs=0.13)
    assert next(x for t, x in rows if t > 20 * period) == pytest.approx(3.0, abs=0.2)


def test_predictions_have_their_rows_in_one_order_however_the_engine_came_by_its_state():
    tables = {
        "sensors": {"fix": FIX},
        "trackers": {"one": {"estimator": "kalman", "motion": MOVING}},
    }
    named = [
        ("fix", message | {"x": 50.0, "target": "zyx"[k % 3]})
        for k, (_, message) in enumerate(line(3))
    ]
    engine = fed(tables, [*named, *line(30)[3:]])
    (restored := Engine(tables)).restore(engine.snapshot())
    assert engine.predict(8.0) == restored.predict(8.0)
    assert engine.predict(8.0)["one"]["target"] == ["", "z", "y", "x"]


@pytest.mark.parametrize("scale", [0.0, -1.0, 1e-300, 1e8])
def test_a_scale_that_no_sensor_could_have_is_refused(scale):
    engine = Engine("gnss")
    engine.step("gnss", {"t": 0.0, "lat": 52.0, "lon": 13.0})
    with pytest.raises(Refusal, match="'wheels_scale_speed' is a scale"):
        engine.set(wheels_scale_speed=scale)
    engine.set(wheels_scale_speed=1.1)
    for t in (0.1, 0.2):
        estimate = engine.step("wheels", {"t": t, "speed": 1.0, "turn_rate": 0.0})["car"]
    assert estimate["wheels_scale_speed"] == [1.1] and math.isfinite(estimate["x"][0])
