"""The Gaussian-basis smoother."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from sensors_sim import simulate
from tests.support import recording
from tracker.config import build_config, load_config
from tracker.offline.smooth import smooth
from tracker.storage.recordings import open_recording
from tracker.tables import read_table


def fitted(config, messages, times=None):
    run = [config.sensors[name].read(name, message, config.limits) for name, message in messages]
    ((_, smoothed),) = config.targets("bee").smooth(run, times)
    return smoothed


def bumps(times, centres, width):
    return np.exp(-((times[:, None] - centres) ** 2) / (2 * width**2))


def rmse(rows, truth):
    return np.sqrt(np.mean((rows["x"] - truth["x"]) ** 2 + (rows["y"] - truth["y"]) ** 2))


def test_the_published_settings_minimise_the_published_cost():
    config, messages = load_config("bees_basis"), simulate("bees", {"bee.period": 0.5}).messages
    times = np.array([message["t"] for _, message in messages])
    places = np.array([(config.sensors[n].pose.x, config.sensors[n].pose.y) for n, _ in messages])
    angles = np.ravel([message["bearing"] for _, message in messages])
    basis = bumps(times, np.arange(-3, 34, 4), 3)

    def residuals(weights):
        offsets = basis @ weights.reshape(-1, 2) - places
        units = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
        misfit = (units - np.c_[np.cos(angles), np.sin(angles)]) / (0.1 * np.sqrt(2))
        return np.r_[misfit.ravel(), np.sqrt(0.001) * weights]

    path = basis @ least_squares(residuals, np.zeros(20)).x.reshape(-1, 2)
    rows = fitted(config, messages).rows
    np.testing.assert_allclose(np.c_[rows["x"], rows["y"]], path, atol=0.02)


def camera(**settings):
    sensor = {"type": "position", "noise": {"x": 0.3, "y": 0.6}, "pose": {"heading": 0.5}}
    smoother = {"method": "basis", "width": 2, "spacing": 2, "spread": 5, "centre": [0, 0]}
    tracker = {"estimator": "particle", "motion": {"model": "random_walk"}}
    tracker["smoother"] = smoother | {"learn_noise": False}
    return build_config({"sensors": {"eye": sensor | settings}, "trackers": {"bee": tracker}})


def test_positions_give_the_mean_and_covariance_of_dense_linear_regression():
    times, seen = np.linspace(0, 100, 80), np.random.default_rng(0).normal(0, 3, (80, 2))
    messages = [("eye", {"t": t, "x": x, "y": y}) for t, (x, y) in zip(times, seen, strict=True)]
    centres, c, s = np.arange(-2, 103, 2), np.cos(0.5), np.sin(0.5)
    design = np.kron(bumps(times, centres, 2), np.diag([1 / 0.3, 1 / 0.6]) @ [[c, s], [-s, c]])
    covariance = np.linalg.inv(design.T @ design + np.eye(design.shape[1]) / 25)
    weights = covariance @ design.T @ (seen / [0.3, 0.6]).ravel()
    wanted = np.array([0.0, 33.3, 33.3001, 99.0])
    rows, at = (
        fitted(camera(), messages, wanted).rows,
        np.kron(bumps(wanted, centres, 2), np.eye(2)),
    )
    spread = at @ covariance @ at.T
    np.testing.assert_allclose(np.c_[rows["x"], rows["y"]].ravel(), at @ weights, atol=1e-5)
    np.testing.assert_allclose(rows["cov_xx"], np.diag(spread)[::2], rtol=1e-4)
    np.testing.assert_allclose(rows["cov_xy"], np.diag(spread, 1)[::2], rtol=1e-4)
    np.testing.assert_allclose(rows["cov_yy"], np.diag(spread)[1::2], rtol=1e-4)
    assert rows["vx"][1] == pytest.approx((rows["x"][2] - rows["x"][1]) / 1e-4, abs=1e-3)


def test_heavy_tails_ignore_a_wild_reading():
    messages = [("eye", {"t": k / 5, "x": 90.0 * (k == 25), "y": 0.0}) for k in range(50)]
    assert np.abs(fitted(camera(), messages).rows["x"]).max() > 3
    assert np.abs(fitted(camera(tails=4), messages).rows["x"]).max() < 0.05


@pytest.mark.parametrize("noise", [0.025, 0.2])
def test_a_long_flight_is_covered_with_its_noise_learned_and_an_honest_uncertainty(noise):
    simulation = simulate("bees", {"seconds": 600, "bee.noise": noise, "bee.speed": 1.0})
    smoothed, truth = fitted(load_config("bees"), simulation.messages), simulation.truth["bee"]
    assert smoothed.findings["noise_scale"] == pytest.approx(noise / 0.1)
    predicted = np.sqrt(np.mean(smoothed.rows["cov_xx"] + smoothed.rows["cov_yy"]))
    assert rmse(smoothed.rows, truth) == pytest.approx(predicted, rel=0.2)
    assert predicted < 8 * noise


def test_one_reading_or_none_is_not_an_error():
    config = load_config("bees")
    assert len(fitted(config, [("northeast", {"t": 0, "bearing": []})]).rows["t"]) == 0
    rows = fitted(config, [("northeast", {"t": 0, "bearing": 1.0})]).rows
    assert np.isfinite(np.array(list(rows.values()))).all()


@pytest.mark.long
@pytest.mark.parametrize(("config", "low", "high"), [("bees", 0, 1.6), ("bees_basis", 4.2, 4.3)])
def test_the_recorded_flights(config, low, high):
    errors = []
    for path in sorted(recording("bees").glob("*.truth.csv")):
        flight = open_recording(path.with_name(path.name.replace(".truth", "")), config)
        truth = read_table(path)
        found = smooth(flight, at=truth.numbers("t"))
        errors.append(rmse(found, {axis: truth.numbers(axis) for axis in "xy"}))
    assert low < np.mean(errors) < high
