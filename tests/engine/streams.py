"""A two-sensor stream, and a config for each estimator that can follow it."""

import numpy as np

from tracker import Refusal, load_config

MOTION = {"model": "constant_velocity", "noise": {"velocity": 0.5}}
TRACKERS = {
    "optimal": {"estimator": "kalman", "motion": MOTION, "life": {"zone": 1.0}},
    "probabilistic": {"estimator": "kalman", "motion": MOTION, "association": "probabilistic"},
    "modes": {"estimator": "kalman", "modes": {"a": MOTION, "b": {"model": "coordinated_turn"}}},
    "single": {"estimator": "kalman", "motion": MOTION, "association": "none"},
    "particle": {"estimator": "particle", "motion": MOTION, "particles": 200},
    "grid": {
        "estimator": "grid",
        "grid": {"cells": [30, 20], "spacing": 0.2, "origin": [0.0, 0.0]},
        "motion": {"model": "random_walk", "noise": {"position": 0.5}},
    },
}


def config(kind="optimal", **changes):
    camera = {"type": "position", "noise": {"x": 0.2, "y": 0.2}, "clutter": 0.1}
    tables = {"sensors": {"a": camera, "b": camera}, "trackers": {"all": TRACKERS[kind]}}
    return load_config(tables, changes)


def sweep(t, seq=None, x=1.0, **more):
    return {"t": t, "seq": seq, "x": [x], "y": [2.0], **more}


def stream(steps=40, start=0.0, targets=(None,), seed=0):
    """Sensor a reports every 0.1 s and b every 0.15 s, so that some times are shared."""
    random, messages = np.random.default_rng(seed), []
    for name, period in (("a", 0.1), ("b", 0.15)):
        for k in range(round(steps * 0.1 / period)):
            t, target = round(k * period, 6), targets[k % len(targets)]
            x = 1 + t / 2 + random.normal(0, 0.1)
            messages.append((name, sweep(start + t, k, x, target=target)))
    return sorted(messages, key=lambda pair: (pair[1]["t"], pair[0]))


def feed(engine, messages):
    """The estimate that each message gets, or the code of its refusal."""
    answers = []
    for name, message in messages:
        try:
            answers.append(engine.step(name, message)["all"])
        except Refusal as refusal:
            answers.append(refusal.code)
    return answers


def tracks(estimate):
    """An estimate without what depends on the order of arrival."""
    varying = ("seq", "sensor", "sensor_seq", "id", "detection")
    return {key: value for key, value in estimate.items() if key not in varying}
