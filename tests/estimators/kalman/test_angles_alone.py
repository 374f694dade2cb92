"""Tracks in angle alone, and on one axis."""

import math

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

import tracker
from tracker.config import build_config
from tracker.engine import Engine
from tracker.errors import TrackerError
from tracker.geometry.directions import published

NOISE, STEP = 0.01, 0.1


def array(solid, **tracking):
    noise = {"bearing": NOISE} | ({"elevation": NOISE} if solid else {})
    motion = {"model": "constant_velocity", "angular": True, "dimensions": 2 + solid}
    motion |= {"noise": {"velocity": 0.02}, "initial": {"velocity": 0.5}}
    sensors = {"array": {"type": "direction", "noise": noise, "clutter": 0.1}}
    kalman = {"estimator": "kalman", "motion": motion} | tracking
    return build_config({"sensors": sensors, "trackers": {"sources": kalman}})


def great_circle(t, miss):
    """It passes the zenith at t = 4, so many radians off."""
    turn = 0.3 * (t - 4)
    return np.array([np.sin(turn), np.cos(turn) * np.sin(miss), np.cos(turn) * np.cos(miss)]).T


def vectors(bearing, elevation):
    level = np.cos(elevation)
    return np.array([level * np.cos(bearing), level * np.sin(bearing), np.sin(elevation)]).T


def heard(path, seed):
    seen = path + np.random.default_rng(seed).normal(0, NOISE, path.shape)
    return np.arctan2(seen[:, 1], seen[:, 0]), np.arctan2(seen[:, 2], np.hypot(*seen.T[:2]))


@pytest.mark.parametrize("miss", [0.0, 0.01, 0.04, 0.5])
def test_a_source_that_passes_overhead_keeps_its_track(miss):
    t = np.arange(80) * STEP
    for seed in range(5):
        engine, rows = Engine(array(solid=True)), []
        for k, (b, e) in enumerate(zip(*heard(great_circle(t, miss), seed), strict=True)):
            message = {"t": t[k], "bearing": [b], "elevation": [e]}
            rows.append(engine.step("array", message)["sources"])
        rows = rows[5:]
        assert {tuple(row["id"]) for row in rows} == {(1,)} and "x" not in rows[0]
        found = vectors(*np.array([[r["bearing"][0], r["elevation"][0]] for r in rows]).T)
        assert np.linalg.norm(found - great_circle(t[5:], miss), axis=1).max() < 3 * NOISE


def test_angles_are_smoothed_overhead_with_an_honest_covariance():
    pandas, t = pytest.importorskip("pandas"), np.arange(80) * STEP
    bearing, elevation = heard(great_circle(t, 0.0), 1)
    table = pandas.DataFrame({"t": t, "bearing": bearing, "elevation": elevation})
    rows = tracker.smooth(table, array(solid=True))
    assert set(rows["id"]) == {1} and len(rows["t"]) == len(t)
    errors = vectors(rows["bearing"], rows["elevation"]) - great_circle(t, 0.0)
    stated = rows["cov_bearing"] * np.cos(rows["elevation"]) ** 2 + rows["cov_elevation"]
    assert 0.1 < np.mean((errors**2).sum(axis=1) / stated) < 2.5
    assert np.allclose(np.abs(rows["v_elevation"][:25]), 0.3, atol=0.03)


def test_a_bearing_across_pi_agrees_with_a_plain_filter_of_the_unwrapped_angle():
    oracle, engine = KalmanFilter(2, 1), Engine(array(solid=False, association="none"))
    oracle.F, oracle.H, oracle.R = np.array([[1, STEP], [0, 1]]), np.eye(1, 2), NOISE**2
    oracle.Q = 0.02**2 * np.array([[STEP**3 / 3, STEP**2 / 2], [STEP**2 / 2, STEP]])
    angles = 2.5 + 0.4 * np.arange(60) * STEP + np.random.default_rng(0).normal(0, NOISE, 60)
    oracle.x, oracle.P = np.array([[angles[0]], [0.0]]), np.diag([NOISE**2, 0.25])
    for k, angle in enumerate(angles):
        message = {"t": k * STEP, "bearing": [math.remainder(angle, math.tau)]}
        found = engine.step("array", message)["sources"]
        if k:
            oracle.predict()
            oracle.update(angle)
        assert abs(math.remainder(found["bearing"][0] - oracle.x[0, 0], math.tau)) < NOISE / 50
        assert found["v_bearing"][0] == pytest.approx(oracle.x[1, 0], abs=2e-3)
        assert found["cov_bearing"][0] == pytest.approx(oracle.P[0, 0], rel=0.02)
    ahead = engine.predict(6.4)["sources"]
    assert ahead["bearing"][0] == pytest.approx(2.5 + 0.4 * 6.4 - math.tau, abs=0.03)


def tones(estimator="kalman", model="constant_velocity", dimensions=1):
    motion = {"model": model, "dimensions": dimensions}
    sensors = {"peaks": {"type": "axis", "noise": {"x": 0.05}, "clutter": 0.1}}
    trackers = {"tones": {"estimator": estimator, "motion": motion}}
    return build_config({"sensors": sensors, "trackers": trackers})


def test_tones_that_cross_on_one_axis_keep_their_ids():
    engine, noise = Engine(tones()), np.random.default_rng(0).normal(0, 0.05, (60, 2))
    for k in range(60):
        x = np.array([10 + 0.1 * k, 16 - 0.1 * k]) + noise[k]
        found = engine.step("peaks", {"t": k * STEP, "x": x.tolist()})["tones"]
    assert found["id"] == [1, 2] and "y" not in found
    assert np.allclose(found["x"], [15.9, 10.1], atol=0.15)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"estimator": "particle"}, "use estimator = 'kalman'"),
        ({"model": "coordinated_turn"}, "a turn or a box needs x and y"),
        ({"dimensions": 2}, "needs a motion with dimensions = 1"),
    ],
)
def test_what_needs_a_plane_says_so(settings, words):
    with pytest.raises(TrackerError, match=words):
        Engine(tones(**settings))


def test_a_state_called_ux_beside_x_is_no_direction():
    columns = ["x", "y", "ux", "uy", "cov_xx"]
    assert published(columns) == columns
    assert published(["ux", "uy", "size", "cov_uxux"]) == ["bearing", "cov_bearing", "size"]
