"""Sensors and motions in three dimensions, on simulated data. SciPy's rotations are the oracle."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import sensors_sim
from tests.models.paths import drift, filtered, nees, smoothed
from tracker import Engine, load_config
from tracker.config.unused import unused_keys
from tracker.errors import TrackerError
from tracker.models.sensing.binding import Binding
from tracker.offline.metrics.score import score
from tracker.offline.rows import tabulate
from tracker.storage.recordings import open_recording

POSE = {"x": 3.0, "y": -2.0, "heading": 0.7, "z": 40.0, "pitch": 1.1, "roll": -0.4}
NOISE = {
    "position": {"x": 0.3, "y": 0.1, "z": 0.6},
    "range_bearing": {"range": 0.2, "bearing": 0.01, "elevation": 0.005, "range_rate": 0.1},
    "bearing": {"bearing": 0.01, "elevation": 0.005},
}
MOTION = {"model": "constant_velocity", "dimensions": 3, "noise": {"velocity": 0.3, "vz": 0.1}}
STATES = ("x", "y", "z", "vx", "vy", "vz")


def config(kind, estimator="kalman", motion=MOTION, **sensor):
    tracker = {"estimator": estimator, "motion": motion}
    tracker |= {"association": "none"} if estimator == "kalman" else {"particles": 10_000}
    sensors = {"eye": {"type": kind, "noise": NOISE[kind], **sensor}}
    return load_config({"sensors": sensors, "trackers": {"all": tracker}})


def exact(state, pose, speed=(0, 0, 0)):
    turn = Rotation.from_euler("ZYX", [pose[key] for key in ("heading", "pitch", "roll")])
    apart = state[:3].T - [pose[axis] for axis in "xyz"]
    (x, y, z), r = turn.inv().apply(apart).T, np.linalg.norm(apart, axis=-1)
    angles = {"bearing": np.arctan2(y, x), "elevation": np.arcsin(z / r)}
    rate = ((state[3:6].T - speed) * apart).sum(axis=-1) / r
    return {"x": x, "y": y, "z": z, "range": r, "range_rate": rate, **angles}


def read(kind, state, pose, random, speed=(0, 0, 0)):
    true = exact(state, pose, speed)
    return {column: random.normal(true[column], sigma) for column, sigma in NOISE[kind].items()}


def flight(seed, steps):
    return drift(np.array([20, 15, 0, 0.5, 0, 0.2]), [0.3, 0.3, 0.1], 0.1, steps, seed)


@pytest.mark.parametrize("kind", NOISE)
def test_a_reading_is_as_geometry_says_and_its_jacobian_equals_finite_differences(kind):
    sensor = config(kind, pose=POSE).sensors["eye"]
    state, where = (
        np.random.default_rng(0).normal(0, 20, (6, 30)),
        Binding("", sensor, STATES).mapping,
    )

    def reading(states):
        return np.array([exact(states, POSE)[column] for column in sensor.measured])

    expected, jacobian = (
        np.zeros((len(NOISE[kind]), 30)),
        np.zeros((30, len(NOISE[kind]), len(where))),
    )
    sensor.linearise(state, 30, where, sensor.place, expected, jacobian)
    np.testing.assert_allclose(expected, reading(state), atol=1e-9)
    slopes = [reading(state + d) - reading(state - d) for d in 1e-6 * np.eye(6)[:, :, None]]
    slopes = np.transpose(slopes)[:, :, where[where >= 0]] / 2e-6
    np.testing.assert_allclose(jacobian[:, :, where >= 0], slopes, atol=1e-6)


@pytest.mark.parametrize("kind", ["position", "range_bearing"])
def test_a_first_detection_has_the_covariance_of_its_errors(kind):
    engine, random = Engine(config(kind, pose=POSE)), np.random.default_rng(0)
    state = np.tile(flight(0, 1)[1], 1000)
    message = read(kind, state, POSE, random) | {"t": 0.0, "target": [*map(str, range(1000))]}
    rows = tabulate(engine.step("eye", message).items())
    assert 2.8 < nees(rows, state[:3]) < 3.2


@pytest.mark.parametrize("estimator", ["kalman", "particle"])
@pytest.mark.parametrize("kind", ["position", "range_bearing"])
def test_nees_is_in_its_band_from_a_sensor_that_moves_and_rocks(kind, estimator):
    (t, path), random, messages = flight(1, 200), np.random.default_rng(2), []
    for now, state in zip(t, path.T, strict=True):
        moved = {"x": 2 * now, "z": 40 + np.sin(now) * (kind == "position"), "roll": np.cos(now)}
        sent = {f"pose_{key}": value for key, value in moved.items()} | {"pose_vx": 2.0}
        reading = read(kind, state, POSE | moved, random, (2, 0, 0))
        messages.append(("eye", {"t": now, **sent, **reading}))
    settings = config(kind, estimator, pose=POSE)
    assert 2.2 < nees(filtered(settings, messages), path[:3]) < 4.2
    assert (
        2.0 < nees(smoothed(settings, messages), path[:3]) < (4.2 if estimator == "kalman" else 6)
    )


@pytest.mark.parametrize("estimator", ["kalman", "particle"])
def test_two_direction_finders_fix_a_height(estimator):
    poses = {"a": POSE | {"z": 10.0}, "b": POSE | {"x": 40.0, "z": -5.0, "pitch": 0.0}}
    sensors = {
        n: {"type": "bearing", "noise": NOISE["bearing"], "pose": p} for n, p in poses.items()
    }
    trackers = {"all": {"estimator": estimator, "motion": MOTION}}
    (t, path), random = flight(3, 100), np.random.default_rng(4)
    messages = [
        (name, {"t": now, **read("bearing", state, pose, random)})
        for now, state in zip(t, path.T, strict=True)
        for name, pose in poses.items()
    ]
    rows = filtered(load_config({"sensors": sensors, "trackers": trackers}), messages)
    assert 1.5 < nees({k: cells[-99::2] for k, cells in rows.items()}, path[:3, 50:]) < 6


def test_a_tilt_holds_until_the_next_and_through_a_snapshot():
    engine, resumed = Engine(config("position")), Engine(config("position"))
    ahead = {"x": 5.0, "y": 0.0, "z": 0.0}
    engine.step("eye", {"t": 0.0, **ahead, "pose_z": 2.0, "pose_pitch": np.pi / 2})
    resumed.restore(engine.snapshot())
    first, second = (own.step("eye", {"t": 1.0, **ahead}) for own in (engine, resumed))
    assert first == second
    assert (first["all"]["x"][0], first["all"]["z"][0]) == pytest.approx((0, -3))


def test_a_planar_config_ignores_height_and_tilt(tmp_path):
    table, settings = tmp_path / "a.csv", load_config("sonar", {"sensors.sonar.pose.z": 3.0})
    table.write_text("t,range,bearing,elevation,pose_z,pose_roll\n0,5,1,40,1,x\n0,9,2,50,2,y\n")
    ((_, message),) = open_recording(table, settings).messages()
    assert message == {"t": 0.0, "range": [5.0, 9.0], "bearing": [1.0, 2.0]}
    plain, given = Engine(settings), Engine(settings)
    for t in (0.0, 0.1, 0.2):
        extra = {"t": t, "elevation": [1.0, 1.0], "pose_pitch": 1.0, "pose_z": "high"}
        assert plain.step("sonar", message | {"t": t}) == given.step("sonar", message | extra)
    assert "sensors.sonar.pose.z" in unused_keys(settings)


def test_mistakes_about_height_are_named(tmp_path):
    with pytest.raises(TrackerError, match="dimensions = 3"):
        Engine(config("position", motion={"model": "constant_velocity"}))
    (tmp_path / "a.csv").write_text("t,range,bearing,elevation\n0,5,1,40\n1,5,1,41\n")
    with pytest.raises(TrackerError, match="line 2: the elevation 40 looks like degrees"):
        open_recording(tmp_path / "a.csv", "sonar3d")


def test_the_simulated_sonar_is_tracked_in_three_dimensions():
    simulation, settings = sensors_sim.simulate("sonar3d", {"seconds": 30}), load_config("sonar3d")
    truth = simulation.truth["fish"]
    for run, least in ((filtered, 90), (smoothed, 97)):
        found = score(run(settings, simulation.messages), truth, within=2.0)
        assert found["mota"] > least
