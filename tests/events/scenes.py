"""Simulated targets, and the events that an engine finds among them."""

import numpy as np

from tracker import Engine

GATE = {"lines": {"gate": {"points": [[0, -5], [0, 5]]}}}
PEN = {"zones": {"pen": {"points": [[2, -2], [6, -2], [6, 2], [2, 2]]}}}


def config(noise=0.05, **tables):
    sensor = {"type": "position", "noise": {"x": noise, "y": noise}, "clutter": 0.01}
    sensor["field_of_view"] = {"x": [-50, 50], "y": [-50, 50]}
    motion = {"model": "constant_velocity", "noise": {"velocity": 0.5}}
    tracker = {"estimator": "kalman", "motion": motion}
    return {"sensors": {"eye": sensor}, "trackers": {"fish": tracker}} | tables


def sweeps(times, *paths, noise=0.0, seed=0, **more):
    """A path gives a place at a time, or None while it is hidden."""
    rng = np.random.default_rng(seed)
    for t in map(float, times):
        places = np.reshape([place for path in paths if (place := path(t))], (-1, 2))
        x, y = (places + rng.normal(0, noise, places.shape)).T.tolist()
        yield {"t": t, "x": x, "y": y} | more


def table(messages):
    rows = [(m["t"], *place) for m in messages for place in zip(m["x"], m["y"], strict=True)]
    return dict(zip("txy", np.transpose(rows), strict=True))


def run(settings, messages):
    engine = settings if isinstance(settings, Engine) else Engine(settings)
    for message in messages:
        engine.step("eye", message)
    return engine.events()


def told(events):
    return [(event["event"], event["name"], event["direction"]) for event in events]


def straight(t):
    """Over the gate at 4.03 s, and in the pen from 6.03 s to 10.03 s."""
    return t - 4.03, 0.5
