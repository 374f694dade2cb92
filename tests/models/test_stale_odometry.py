"""Simulated vehicles whose odometry falls silent."""

import math
from itertools import pairwise

import numpy as np
import pytest

from tracker import Engine
from tracker.config import build_config
from tracker.engine.runs import split_runs
from tracker.models.sensing.steering import Steering, advance, hear
from tracker.models.sensors.odometry import Odometry
from tracker.readings.scan import Loader
from tracker.settings import Limits

WHEELS = {"model": "unicycle", "noise": {"position": 0.01, "heading": 0.001}}
START = {"x": 0.0, "y": 0.0, "heading": 0.0}
ROBOT = {"motion": WHEELS | {"initial": {"position": 0.1, "heading": 0.01}}, "start": START}
TRACKERS = {
    "kalman": {"estimator": "kalman", **ROBOT},
    "particle": {"estimator": "particle", "particles": 500, **ROBOT},
    "grid": {
        "estimator": "grid",
        "grid": {"cells": [120, 60], "spacing": 1.0, "origin": [-30, -30]},
        "motion": {"model": "random_walk", "noise": {"position": 0.2}},
        "start": START,
    },
}


def config(kind, **wheels):
    gps = {"type": "position", "noise": {"x": 0.3, "y": 0.3}}
    sensors = {"wheels": {"type": "odometry", **wheels}, "gps": gps}
    return build_config({"sensors": sensors, "trackers": {"robot": TRACKERS[kind]}})


def drive(rate=10, until=5.0, end=20.0, speed=1.0, fixes=()):
    """It stops when its odometry does. The satellites are heard only at the seconds `fixes`."""
    messages = [
        ("wheels", {"t": t, "speed": speed, "turn_rate": 0.0})
        for t in np.arange(0, until + 1e-9, 1 / rate).tolist()
    ]
    for t in np.arange(0.5, end + 0.1, 0.5).tolist():
        seen = t in fixes
        messages.append(("gps", {"t": t, "x": [speed * min(t, until)] * seen, "y": [0.0] * seen}))
    return sorted(messages, key=lambda named: named[1]["t"])


def last(settings, messages):
    engine = Engine(settings)
    return [engine.step(*named) for named in messages][-1]["robot"]


@pytest.mark.parametrize("kind", TRACKERS)
def test_the_uncertainty_grows_to_hold_a_vehicle_that_stopped_unheard(kind):
    estimate = last(config(kind), drive())
    spread = math.sqrt(estimate["cov_xx"][0])
    assert abs(estimate["x"][0] - 5) < 1.5 * spread < 45
    assert last(config(kind, timeout=60), drive())["cov_xx"][0] < 1


@pytest.mark.parametrize("kind", ["kalman", "particle"])
@pytest.mark.parametrize("speed", [0.5, 20.0])
def test_fixes_are_followed_through_an_outage_live_and_smoothed(kind, speed):
    messages = drive(speed=speed, fixes=np.arange(10, 21))
    assert last(config(kind), messages)["x"][0] == pytest.approx(5 * speed, abs=0.5)
    (run,) = split_runs(config(kind), "robot", messages, live=False)
    ((_, path),) = config(kind).targets("robot").smooth(run, np.arange(10.0, 21))
    assert path.rows["x"] == pytest.approx(5 * speed, abs=1.0)


@pytest.mark.parametrize("rate", [0.2, 1, 50])
def test_odometry_that_keeps_its_own_pace_is_never_stale(rate):
    messages = drive(rate, until=20)
    assert last(config("kalman"), messages) == last(config("kalman", timeout=1e6), messages)


def test_the_drift_does_not_depend_on_the_steps_or_on_a_snapshot_between_them():
    def total(times):
        sensors = {"": (wheels := Odometry(type="odometry", timeout=1))}
        control, drift = Steering(sensors), 0.0
        for t in (0.0, 6.0):
            read = wheels.read("", {"t": t, "speed": 3, "turn_rate": 0}, Limits())
            hear(control, 0, Loader(sensors).load(read), 0)
        for start, end in pairwise(times):
            advance(control, 0, start, end)
            drift, state, control = drift + control.drift[0], control.snapshot(), Steering(sensors)
            control.restore(state)
        return drift

    exact = 3**2 * (6**2 - 1) + 3**2 * (4**2 - 1)
    assert [total([0, 10]), total(np.linspace(0, 10, 78))] == pytest.approx([exact] * 2)
