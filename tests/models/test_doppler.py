"""A point's Doppler, beside its x, y and z."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.spatial.transform import Rotation

from tests.estimators.kalman.scenes import config, run
from tracker import TrackerError

POSE = {"x": 1.0, "y": -2.0, "heading": 0.7, "z": 0.5, "pitch": 0.2, "roll": -0.3}
SPEED = 2.0


def radar(axes, **more):
    noise = dict(zip(axes, (0.1, 0.3, 0.2), strict=False)) | {"range_rate": 0.05}
    motion = {"model": "constant_velocity", "dimensions": len(axes), "initial": {"velocity": SPEED}}
    sensor = {"type": "position", "noise": noise} | more
    return config(sensor, motion, association="none", covariance=True)


def posed(axes):
    """The config, and the sensor's place and attitude."""
    pose = dict([*POSE.items()][: 3 * len(axes) - 3])
    angles = [pose.get(angle, 0.0) for angle in ("heading", "pitch", "roll")]
    turn = Rotation.from_euler("ZYX", angles).as_matrix()[: len(axes), : len(axes)]
    return radar(axes, pose=pose), np.array([pose[axis] for axis in axes]), turn


@pytest.mark.long
@pytest.mark.parametrize("axes", ["xy", "xyz"])
def test_the_reading_and_its_jacobian_are_those_of_the_rate_of_the_distance(axes):
    (settings, origin, turn), n = posed(axes), len(axes)
    sensor, state = settings.sensors["eye"], np.array([4.0, 1.0, 2.0, 0.5, -1.0, 0.3])[: 2 * n]

    def reading(state):
        apart = state[:n] - origin
        return np.append(apart @ turn, apart @ state[n:] / np.linalg.norm(apart))

    expected, slope = np.zeros((n + 1, 1)), np.zeros((1, n + 1, 2 * n + 1))
    where = np.append(np.arange(2 * n), -1)
    sensor.linearise(state[:, None], 1, where, sensor.place, expected, slope)
    assert expected[:, 0] == pytest.approx(reading(state))
    assert slope[0, :, :-1] == pytest.approx(approx_fprime(state, reading), abs=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("axes", ["xy", "xyz"])
def test_a_track_starts_with_its_velocity_along_the_line_of_sight(axes):
    (settings, origin, turn), n = posed(axes), len(axes)
    settings = settings.changed({"trackers.all.motion.initial": None})
    seen = np.array([3.0, 4.0, 1.0])[:n]
    [found] = run(settings, [{"t": 0.0, "range_rate": 1.5} | dict(zip(axes, seen, strict=True))])
    sight, noise = turn @ seen / np.linalg.norm(seen), np.diag([0.01, 0.09, 0.04][:n])
    assert [found[axis][0] for axis in axes] == pytest.approx(origin + turn @ seen)
    assert [found[f"v{axis}"][0] for axis in axes] == pytest.approx(1.5 * sight / 1.0025)
    assert found["cov_xy"] == pytest.approx([(turn @ noise @ turn.T)[0, 1]])


@pytest.mark.long
@pytest.mark.parametrize("compensated", [False, True])
def test_a_moving_radar_sees_a_post_stand_still(compensated):
    sweeps = []
    for t in np.arange(0, 2, 0.1).tolist():
        x, y = 10 - 3 * t, 4.0
        rate = 0.0 if compensated else -3 * x / np.hypot(x, y)
        pose = {"pose_x": 3 * t, "pose_y": 0.0, "pose_vx": 3.0, "pose_vy": 0.0}
        sweeps.append({"t": t, "x": x, "y": y, "range_rate": rate} | pose)
    found = run(radar("xy", compensated=compensated), sweeps)[-1]
    assert [found[c][0] for c in ("x", "y", "vx", "vy")] == pytest.approx([10, 4, 0, 0], abs=1e-6)


def test_a_fix_in_degrees_has_no_line_of_sight():
    with pytest.raises(TrackerError, match="range_rate"):
        radar("xy", type="geodetic")
