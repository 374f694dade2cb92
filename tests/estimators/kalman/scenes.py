"""Small hand-made sweeps, and ways to run them."""

import numpy as np

from tracker import Engine, load_config
from tracker.engine.runs import split_runs

CAMERA = {"type": "position", "noise": {"x": 0.1, "y": 0.1}, "clutter": 0.1}
CONSTANT_VELOCITY = {"model": "constant_velocity", "noise": {"velocity": 0.3}}


def config(sensor=CAMERA, motion=CONSTANT_VELOCITY, **tracker):
    moves = {} if "modes" in tracker else {"motion": motion}
    kalman = {"estimator": "kalman", **moves, **tracker}
    return load_config({"sensors": {"eye": sensor}, "trackers": {"all": kalman}})


def positions(t, *points):
    x, y = np.array(points, float).reshape(-1, 2).T.tolist()
    return {"t": float(t), "x": x, "y": y}


def polar(t, *points, size=0.3):
    x, y = np.array(points, float).reshape(-1, 2).T
    ranges, bearings = np.hypot(x, y).tolist(), np.arctan2(y, x).tolist()
    return {"t": float(t), "range": ranges, "bearing": bearings, "size": [size] * len(x)}


def run(settings, sweeps):
    """The estimate after each sweep of a config's only sensor."""
    engine = Engine(settings, live=False)
    (sensor,), (tracker,) = engine.config.sensors, engine.config.trackers
    return [engine.step(sensor, sweep)[tracker] for sweep in sweeps]


def smooth(settings, sweeps, times=None):
    (sensor,), (tracker,) = settings.sensors, settings.trackers
    (only,) = split_runs(settings, tracker, [(sensor, sweep) for sweep in sweeps], live=False)
    ((_, smoothed),) = settings.targets(tracker).smooth(only, times)
    return smoothed.rows
