"""Bearings, landmarks, odometry, the unicycle and the beetle."""

import numpy as np
import pytest
from scipy import stats

from tracker.config import build_config, load_config
from tracker.errors import TrackerError
from tracker.models.motion.base import AT_REST, Motion
from tracker.models.motion.beetle import Beetle
from tracker.models.motion.unicycle import Unicycle
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.steering import Steering, advance, hear
from tracker.models.sensors.bearing import Bearing
from tracker.models.sensors.odometry import Odometry
from tracker.readings.scan import Loader
from tracker.settings import Limits

POSE = np.arange(3)
WHEELS = Unicycle(
    model="", noise={"position": 0.01, "heading": 0.02, "distance": 0.05, "turn": 0.03}
)


def camera(table="landmark,x,y\n7,4,5\noak,0,0\n", **settings):
    sensor = {"type": "landmarks", "map": "map.csv", "noise": {"range": 0.1, "bearing": 0.1}}
    tracker = {"estimator": "particle", "motion": {"model": "unicycle"}}
    source = {"sensors": {"camera": sensor | settings}, "trackers": {"robot": tracker}}
    return build_config(source, files={"map.csv": table.encode()}).sensors["camera"]


def observed(sensor, state, pose):
    expected = np.zeros((len(sensor.measured), state.shape[1]), state.dtype)
    sensor.observe(state, state.shape[1], POSE[: len(sensor.reads)], pose, expected)
    return expected


@pytest.mark.parametrize(("depth", "distance"), [(False, 5), (True, 4)])
def test_a_landmark_is_seen_from_where_the_camera_is_mounted(depth, distance):
    # The robot is at (0, 0) facing +y. Its camera is 2 ahead of it, and looks to the right.
    sensor = camera(depth=depth, pose={"x": 2, "heading": -np.pi / 2})
    seen = observed(sensor, np.array([[0], [0], [np.pi / 2]]), (4.0, 5.0, -np.pi / 2))
    np.testing.assert_allclose(seen[:, 0], [distance, np.arctan2(3, 4)])
    place = sensor.viewpoints(*seen, np.array([np.pi / 2]), (4.0, 5.0, -np.pi / 2))
    np.testing.assert_allclose(place, 0, atol=1e-12)


def test_unknown_landmarks_are_skipped_and_numbers_match_however_written():
    message = {"t": 0, "landmark": [7.0, "elm", "oak", "7"], "range": [1] * 4, "bearing": [0] * 4}
    sensor = camera()
    looks = dict(sensor.looks(sensor.read("camera", message, Limits())))
    assert looks == {0: (4, 5, 0), 2: (0, 0, 0), 3: (4, 5, 0)}


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ("name,x,y\n1,0,0\n", "needs the column 'landmark'"),
        ("landmark,x,y\n1,0,0\n1,2,2\n", "'1' twice"),
        ("landmark,x,y\n1,0,0\n2,3,\n", "no place for the landmark '2'"),
    ],
)
def test_a_faulty_map_is_refused(table, complaint):
    with pytest.raises(TrackerError, match=complaint):
        camera(table)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Bearing(type="", noise={"bearing": 0.1}),
        lambda: camera(pose={"x": 0.3, "y": -0.2}),
        lambda: camera(pose={"x": 0.3, "y": -0.2}, depth=True),
    ],
)
def test_jacobians_equal_differences_and_float32_agrees(make):
    sensor, state = make(), np.random.default_rng(0).normal(0, 3, (3, 50))
    where, pose, m = POSE[: len(sensor.reads)], (1.0, -2.0, 0.7), len(sensor.measured)
    analytic, numerical = np.zeros((2, 50, m, len(where)))
    sensor.linearise(state, 50, where, pose, np.zeros((m, 50)), analytic)
    Observer.linearise(sensor, state, 50, where, pose, np.zeros((m, 50)), numerical)
    np.testing.assert_allclose(analytic, numerical, atol=1e-6)
    coarse = observed(sensor, state.astype(np.float32), pose)
    np.testing.assert_allclose(coarse, observed(sensor, state, pose), atol=2e-5)
    sensor.linearise(np.array([[1.0], [-2], [0]]), 1, where, pose, np.zeros((m, 1)), analytic)
    assert np.isfinite(analytic).all()


def test_the_unicycle_drives_a_quarter_circle_in_one_step_and_slips_in_turns():
    state = np.zeros((3, 1))
    WHEELS.move(state, 1, np.pi, (1.0, 0.5))
    np.testing.assert_allclose(state[:, 0], [2, 2, np.pi / 2])
    state = np.zeros((3, 1))
    Unicycle(model="", slip=0.4).move(state, 1, np.pi, (1.0, 0.5))
    np.testing.assert_allclose(state[:, 0], [1.6, 1.6, np.pi / 2])


def test_the_unicycles_linearisation_matches_differences_and_many_small_random_steps():
    start, control = np.array([[1.0], [2.0], [0.7]]), (2.0, 0.1)
    slope, noise, numerical, unused = np.zeros((4, 1, 3, 3))
    WHEELS.linearise(start.copy(), 1, 1.0, control, slope, noise)
    Motion.linearise(WHEELS, start.copy(), 1, 1.0, control, numerical, unused)
    np.testing.assert_allclose(slope, numerical, atol=1e-6)
    random = np.random.default_rng(0)
    for steps in (1, 20):
        cloud = np.repeat(start, 50_000, axis=1)
        for _ in range(steps):
            WHEELS.scatter(cloud, 1 / steps, control, random.standard_normal(cloud.shape))
        np.testing.assert_allclose(np.cov(cloud), noise[0], rtol=0.03, atol=3e-5)


def test_odometry_takes_effect_after_its_delay():
    def control(steering, start, end):
        advance(steering, 0, start, end)
        return steering.control

    sensors = {"": (wheels := Odometry(type="odometry", delay=0.25))}
    read = wheels.read("", {"t": 0.0, "speed": 2.0, "turn_rate": 1.0}, Limits())
    hear(steering := Steering(sensors), 0, Loader(sensors).load(read), 0)
    assert control(steering, 0.0, 0.125) == AT_REST
    (copy := Steering(sensors)).restore(steering.snapshot())
    assert control(copy, 0.125, 0.625) == (1.5, 0.75)
    assert control(copy, 0.625, 9.0) == (2.0, 1.0)


@pytest.mark.parametrize("mode", [0, 1])
def test_the_beetle_steps_as_published(mode):
    cloud = np.repeat(np.float32([[1], [2], [9], [0.3], [mode]]), 200_000, axis=1)
    normal = np.random.default_rng(0).standard_normal(cloud.shape, np.float32)
    Beetle(model="").scatter(cloud, 0.4, AT_REST, normal)
    means = [1 + 9 * np.cos(0.3), 2 + 9 * np.sin(0.3), 0.999 * 9, 0.3, mode or 0.03]
    np.testing.assert_allclose(cloud.mean(1, float), means, atol=3e-3)
    np.testing.assert_allclose(cloud.std(1)[:4], [0.1, 0.1, 0.3, 0.05 * (1 + 10 * mode)], rtol=0.01)


@pytest.mark.parametrize("speed", [0.0, 0.8])
@pytest.mark.parametrize("mode", [0, 1])
def test_the_beetles_transition_density_equals_scipys(speed, mode):
    random = np.random.default_rng(1)
    x, y, v, heading = random.uniform([-0.2, -0.2, 0, -3], [0.2, 0.2, 1, 3], (40, 4)).T
    was = np.arange(40) % 2
    before, after = np.array([x, y, v, heading, was]), np.array([[0.1], [0], [speed], [3], [mode]])
    found = np.zeros((1, 40), np.float32)
    Beetle(model="").log_transition(before.astype(np.float32), after.astype(np.float32), found)
    laps = 2 * np.pi * np.arange(-20, 21)[:, None]
    exact = (
        stats.norm.logpdf(0.1, x + v * np.cos(heading), 0.1)
        + stats.norm.logpdf(0, y + v * np.sin(heading), 0.1)
        + (stats.norm.logpdf if speed else stats.norm.logcdf)(speed, 0.999 * v, 0.3)
        + np.log(stats.norm.pdf(3 + laps, heading, 0.5 * (1 + 10 * was) / (1 + v)).sum(0))
        + np.log(np.where(was, 1, 0.03 if mode else 0.97))
    )
    possible = was <= mode
    error, uniform = found[0] - exact, 0.5 * (1 + 10 * was) / (1 + v) > 2
    assert np.ptp(error[possible & ~uniform]) < 1e-4
    assert np.ptp(error[possible]) < 2 * 0.03
    assert (found[0, ~possible] < -1e20).all()


def test_a_map_is_read_in_the_configs_unit_with_its_numbers_however_written():
    files = {"maps/arena.csv": b"landmark,x [cm],y [cm]\n7.00,100,200\n"}
    camera = build_config(load_config("robot").source, files=files).sensors["camera"]
    assert camera.places == {"7": (1, 2)}
