"""A simulated robot on mecanum wheels, which drives sideways as it turns."""

import numpy as np
import pytest

from tracker import Engine
from tracker.config import load_config

T = np.arange(101) / 10
END = (0.5 + 1j) * (np.exp(0.2j * T) - 1) / 0.2j
MESSAGES = [{"t": t, "speed": [0.5], "speed_left": [1.0], "turn_rate": [0.2]} for t in T.tolist()]


def config(estimator):
    spreads = {"position": 0.01, "heading": 0.002}
    motion = {"model": "unicycle", "noise": spreads, "initial": spreads}
    tracker = {"estimator": estimator, "motion": motion, "start": {"x": 0, "y": 0, "heading": 0}}
    return load_config(
        {"sensors": {"wheels": {"type": "odometry"}}, "trackers": {"robot": tracker}}
    )


@pytest.mark.parametrize("estimator", ["kalman", pytest.param("particle", marks=pytest.mark.long)])
def test_it_follows_the_arc_live_through_a_snapshot_and_smoothed(estimator):
    settings = config(estimator)
    engine, resumed = Engine(settings), Engine(settings)
    for message in MESSAGES[:50]:
        engine.step("wheels", message)
    resumed.restore(engine.snapshot())
    for message in MESSAGES[50:]:
        found = resumed.step("wheels", message)["robot"]
    assert complex(*found["x"], *found["y"]) == pytest.approx(END[-1], abs=0.02)
    read = [settings.sensors["wheels"].read("wheels", m, settings.limits) for m in MESSAGES]
    [(_, path)] = settings.targets("robot").smooth(read)
    assert path.rows["x"] + 1j * path.rows["y"] == pytest.approx(END, abs=0.05)


def test_a_speed_with_no_speed_left_is_straight_ahead():
    engine = Engine(config("kalman"))
    engine.step("wheels", MESSAGES[0] | {"turn_rate": [0.0]})
    for t in (1, 2):
        found = engine.step("wheels", {"t": t, "speed": [1.0], "turn_rate": [0.0]})["robot"]
    assert (*found["x"], *found["y"]) == pytest.approx((1.5, 1.0))
