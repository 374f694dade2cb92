"""The peers on the public recordings. Each takes a file and gives its live tracks as a table.

The default arguments are the best of a small grid search on those same files.
"""

import numpy as np

from bench.peers import Rules, StoneSoup, as_table
from tracker.config import load_config
from tracker.numerics.functions import wrap
from tracker.offline.metrics.truth import read_states
from tracker.storage.recordings import open_recording
from tracker.tables import read_table

SONAR = {"range": 0.213, "bearing": 0.0296}
SIZED, UNSIZED, WALKERS = Rules(4.0, 2, 3), Rules(3.0, 3, 3), Rules(3.0, 5, 6)


def _messages(path):
    return list(open_recording(path, path.parent.name).messages())


def _config(kind, sigmas, **motion):
    tracker = {"estimator": "kalman", "motion": {"model": "constant_velocity", **motion}}
    sensor = {"type": kind, "noise": sigmas}
    return load_config({"sensors": {"eye": sensor}, "trackers": {"all": tracker}})


def crowd_config(sized, velocity, speed=1.0):
    noise = SONAR | ({"size": 0.0114} if sized else {})
    motion = {"noise": {"velocity": velocity}, "initial": {"velocity": speed}, "size": sized}
    return _config("range_bearing", noise, **motion)


def stone_soup_crowd(path, velocity=0.3, rules=SIZED):
    return StoneSoup(crowd_config(True, velocity), rules=rules).run(_messages(path))


def stone_soup_crowd_without_size(path, velocity=0.3, rules=UNSIZED):
    return StoneSoup(crowd_config(False, velocity), rules=rules).run(_messages(path))


def stone_soup_pedestrians(path, least=25, sigma=0.45, velocity=0.5, rules=WALKERS):
    """It is given the detections with a score of at least `least`."""
    messages = []
    for name, message in _messages(path):
        kept = np.array(message["score"]) >= least
        messages.append((name, message | {axis: np.array(message[axis])[kept] for axis in "xy"}))
    config = _config("position", {"x": sigma, "y": sigma}, noise={"velocity": velocity})
    return StoneSoup(config, rules=rules).run(messages)


def norfair_kitti(path, least=1.0, reach=3.0, life=12, delay=1, drift=0.1, noise=0.3):
    """On the centres, in the world's frame, of the boxes with a score of at least `least`."""
    from norfair import Detection, Tracker
    from norfair.filter import OptimizedKalmanFilterFactory

    filters = OptimizedKalmanFilterFactory(R=noise, Q=drift)
    tracker, rows = Tracker("euclidean", reach, life, delay, filter_factory=filters), []
    for _, m in _messages(path):
        seen = (np.array(m["x"]) + 1j * np.array(m["y"]))[np.array(m["score"]) >= least]
        places = m["pose_x"] + 1j * m["pose_y"] + seen * np.exp(1j * m["pose_heading"])
        tracks = tracker.update([Detection(np.array([[p.real, p.imag]])) for p in places])
        rows += [(m["t"], track.id, *track.estimate[0]) for track in tracks]
    return as_table(rows)


def _look(ekf, reading, noise, expected, slope, gate):
    """An update with a reading that ends in a bearing, unless it lies beyond the gate."""

    def residual(a, b):
        return np.append((a - b)[:-1], wrap((a - b)[-1]))

    error = residual(reading, expected)
    if error @ np.linalg.solve(slope @ ekf.P @ slope.T + noise, error) < gate**2:
        ekf.update(reading, lambda _: slope, lambda _: expected, noise, residual=residual)


def filterpy_bluetooth(path, sigma=0.5, drift=0.6, velocity=0.05, gate=4.0):
    """An EKF of constant velocity, which starts in the middle of the anchors."""
    from filterpy.kalman import ExtendedKalmanFilter

    poses = {name: sensor.place for name, sensor in load_config("bluetooth").sensors.items()}
    ekf, rows, messages = ExtendedKalmanFilter(4, 1), [], _messages(path)
    ekf.x = np.array([*np.mean(list(poses.values()), axis=0)[:2], 0.0, 0.0])
    ekf.P, last = np.diag([9.0, 9.0, 0.25, 0.25]), messages[0][1]["t"]
    for name, message in messages:
        dt, last = message["t"] - last, message["t"]
        ekf.F = np.kron([[1, dt], [0, 1]], np.eye(2))
        block = velocity**2 * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
        ekf.Q = np.kron(block + np.diag([drift**2 * dt, 0]), np.eye(2))
        ekf.predict()
        for bearing in message["bearing"]:
            dx, dy = ekf.x[:2] - poses[name][:2]
            expected = np.array([np.arctan2(dy, dx) - poses[name][2]])
            slope = np.array([[-dy, dx, 0, 0]]) / (dx * dx + dy * dy)
            _look(ekf, np.array([bearing]), np.array([[sigma**2]]), expected, slope, gate)
        rows.append((last, 1, *ekf.x[:2]))
    return as_table(rows)


def filterpy_mrclam(path, drift=(0.01, 0.05), noise=(0.5, 0.02), gate=5.0):
    """An EKF of a unicycle, which is told its true start."""
    from filterpy.kalman import ExtendedKalmanFilter

    table, truth = (
        read_table(path.with_name("landmarks.csv")),
        read_states(path.with_suffix(".truth.csv")),
    )
    places = np.column_stack([table.numbers("x"), table.numbers("y")])
    landmarks, messages = dict(zip(table.numbers("landmark"), places, strict=True)), _messages(path)
    ekf, rows, last, speed, turn = ExtendedKalmanFilter(3, 2), [], messages[0][1]["t"], 0.0, 0.0
    ekf.x = np.array([truth[c][np.searchsorted(truth["t"], last)] for c in ("x", "y", "heading")])
    ekf.P, growth = 1e-4 * np.eye(3), np.diag([drift[0], *drift]) ** 2
    for name, m in messages:
        dt, last = m["t"] - last, m["t"]
        dx, dy = speed * dt * np.cos(ekf.x[2]), speed * dt * np.sin(ekf.x[2])
        move = np.array([[1, 0, -dy], [0, 1, dx], [0, 0, 1]])
        ekf.x, ekf.P = ekf.x + np.array([dx, dy, turn * dt]), move @ ekf.P @ move.T + growth * dt
        if name == "wheels":
            speed, turn = m["speed"][-1], m["turn_rate"][-1]
        for k, landmark in enumerate(map(float, m.get("landmark", ()))):
            if landmark in landmarks:
                dx, dy = landmarks[landmark] - ekf.x[:2]
                r, reading = np.hypot(dx, dy), np.array([m["range"][k], m["bearing"][k]])
                expected = np.array([r, np.arctan2(dy, dx) - ekf.x[2]])
                slope = np.array([[-dx / r, -dy / r, 0], [dy / r**2, -dx / r**2, -1]])
                _look(ekf, reading, np.diag(noise) ** 2, expected, slope, gate)
        rows.append((last, 1, *ekf.x[:2]))
    return as_table(rows)
