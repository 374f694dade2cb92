"""Detections that state their own noise, on simulated data."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from tests.models.paths import drift, filtered, nees, smoothed
from tracker import Engine, load_config
from tracker.errors import Refusal
from tracker.offline.learning.parameters import find_parameters
from tracker.storage.recordings import open_recording

MOTION = {"model": "constant_velocity", "noise": {"velocity": 0.5}, "initial": {"velocity": 1.0}}
ONE, MANY = {"association": "none"}, {"life": {"hits": 1, "confirm": 0.0, "hide": 0.0}}
MODES = {"motion": None, "modes": {"a": MOTION, "b": MOTION}}


def config(tracker=ONE, **sensor):
    eye = {"type": "position", "noise": {"x": 0.5, "y": 0.25}, "sent_noise": {}, "clutter": 0.01}
    own = {"estimator": "kalman", "motion": MOTION} | tracker
    return load_config({"sensors": {"eye": eye | sensor}, "trackers": {"all": own}})


def fixes(path, t, seed=0):
    """Messages whose ellipses are thin, turned, and of many sizes; and their covariances."""
    random = np.random.default_rng(seed)
    roots = random.normal(0, 1, (len(t), 2, 2)) * random.uniform(0.1, 1.5, (len(t), 1, 1))
    noise, messages = roots @ roots.mT + 0.01 * np.eye(2), []
    noise[0] = 0.01 * np.eye(2)
    for now, place, own in zip(t, path[:2].T, noise, strict=True):
        x, y = random.multivariate_normal(place, own)
        sent = {"cov_xx": own[0, 0], "cov_xy": own[0, 1], "cov_yy": own[1, 1]}
        messages.append(("eye", {"t": now, "x": x, "y": y, **sent}))
    return messages, noise


@pytest.mark.parametrize("tracker", [ONE, MANY, ONE | MODES])
def test_the_filter_equals_filterpy_given_each_covariance(tracker):
    t, path = drift([0, 0, 1, 0], [0.5, 0.5], 0.2, 40, 0)
    messages, noise = fixes(path, t)
    noise = 4 * noise + np.diag([0.09, 0.0])
    rows = filtered(config(tracker, sent_noise={"factor": 2, "floor": {"x": 0.3}}), messages)
    peer, readings = KalmanFilter(4, 2), [[m["x"], m["y"]] for _, m in messages]
    peer.F, peer.H = np.eye(4) + 0.2 * np.eye(4, k=2), np.eye(2, 4)
    peer.Q = 0.25 * np.kron([[0.2**3 / 3, 0.02], [0.02, 0.2]], np.eye(2))
    peer.x, peer.P[:2, :2] = np.array([*readings[0], 0, 0]), noise[0]
    for reading, own in zip(readings[1:], noise[1:], strict=True):
        peer.predict()
        peer.update(reading, own)
    found = [rows[name][-1] for name in ("x", "y", "vx", "vy", "cov_xx", "cov_xy", "cov_yy")]
    np.testing.assert_allclose(found, [*peer.x, *peer.P[0, :2], peer.P[1, 1]], rtol=1e-8)


@pytest.mark.parametrize(
    "tracker", [ONE, MANY | {"association": "probabilistic"}, {"estimator": "particle"}]
)
def test_nees_is_in_its_band(tracker):
    t, path = drift([0, 0, 1, 0], [0.5, 0.5], 0.2, 400, 1)
    messages, settings = fixes(path, t)[0], config(tracker)
    for run in (filtered, smoothed):
        assert 1.5 < nees(run(settings, messages), path[:2]) < 2.8


def test_nees_is_in_its_band_for_a_velocity_that_decays():
    random, path, dt = np.random.default_rng(2), [np.zeros(4)], 0.02
    for kick in random.normal(0, 0.5 * dt**0.5, (400 * 100, 2)):  # Euler's steps, far finer
        place, velocity = path[-1][:2], path[-1][2:]
        path.append(np.r_[place + dt * velocity, velocity * (1 - dt / 1.5) + kick])
    path = np.transpose(path[::100])
    motion = MOTION | {"model": "correlated_random_walk", "memory": 1.5}
    messages, settings = (
        fixes(path, (2.0 * np.arange(401)).tolist())[0],
        config(ONE | {"motion": motion}),
    )
    for run in (filtered, smoothed):
        assert 1.7 < nees(run(settings, messages), path[:2]) < 2.3


def test_a_vague_detection_is_paired_where_a_sharp_one_is_not():
    for sigma, row in ((5.0, 0), (0.1, -1)):
        engine = Engine(config(MANY))
        for k in range(10):
            engine.step("eye", {"t": k / 10, "x": 0.0, "y": 0.0})
        far = {"t": 1.0, "x": [6.0, 900.0], "y": [0.0, 0.0], "noise_x": [sigma, 20.0]}
        assert engine.step("eye", far)["all"]["detection"][0] == row


def test_a_blank_means_the_configs_noise_and_a_config_has_to_ask(tmp_path):
    (tmp_path / "a.csv").write_text("t,x,y,Noise X,cov_yy\n0,0,0,2,\n0,50,0,,9\n0,99,0,0,0\n")
    for sent, xx, yy in (({}, [4, 0.25, 0.25], [0.0625, 9, 0.0625]), (None, 0.25, 0.0625)):
        settings = config(MANY, sent_noise=sent)
        rows = filtered(settings, open_recording(tmp_path / "a.csv", settings).messages())
        np.testing.assert_allclose(rows["cov_xx"], xx)
        np.testing.assert_allclose(rows["cov_yy"], yy)


def test_a_table_that_states_no_noise_is_warned_of(tmp_path):
    (tmp_path / "a.csv").write_text("t,x,y,sigma\n0,0,0,2\n")
    with pytest.warns(UserWarning, match="noise_x.*cov_yy, so sensors.eye.sent_noise has no"):
        open_recording(tmp_path / "a.csv", config())


@pytest.mark.parametrize(
    "bad",
    [
        {"noise_x": -1.0},
        {"cov_xx": np.nan},
        {"cov_yy": 1e300},
        {"noise_y": [1.0, 2.0]},
        {"noise_x": "wide"},
        {"cov_xy": 3.0, "cov_xx": 1.0, "cov_yy": 1.0},
    ],
)
def test_noise_that_cannot_be_is_refused_by_name(bad):
    with pytest.raises(Refusal, match=next(iter(bad))):
        Engine(config()).step("eye", {"t": 0.0, "x": 1.0, "y": 2.0} | bad)


@pytest.mark.parametrize("tracker", [ONE, {"estimator": "particle"}])
def test_an_ellipse_as_thin_as_a_line_is_taken(tracker):
    line = {"x": 1.0, "y": 1.0, "cov_xx": 1.0, "cov_xy": 1.001, "cov_yy": 1.0}
    rows = filtered(config(tracker), [("eye", line | {"t": t}) for t in (0.0, 1.0, 2.0)])
    assert np.abs(rows["x"] - rows["y"]).max() < 0.1


def test_tuning_turns_the_factor_and_floor():
    settings = config(sent_noise={"floor": {"x": 0.3}})
    keys = {own.key for own in find_parameters(settings, "all", many=False, truth=False)}
    assert {"sensors.eye.sent_noise.factor", "sensors.eye.sent_noise.floor.x"} <= keys
