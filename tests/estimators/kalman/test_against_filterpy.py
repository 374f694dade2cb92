import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter, IMMEstimator, KalmanFilter, rts_smoother
from scipy.linalg import expm

from tests.estimators.kalman.scenes import CAMERA, config, polar, positions, run, smooth
from tracker import load_config

STATES = ("x", "y", "vx", "vy", "ax", "ay")


def discretised(order, noise, dt):
    """F and Q by Van Loan's method, with white noise on the highest derivative."""
    n = 2 * order
    drift, power = np.eye(n, k=2), np.diag([0.0] * (n - 2) + [noise**2] * 2)
    both = expm(np.block([[-drift, power], [np.zeros((n, n)), drift.T]]) * dt)
    return both[n:, n:].T, both[n:, n:].T @ both[:n, n:]


def wander(seed=0, steps=40):
    random = np.random.default_rng(seed)
    times = np.cumsum(random.uniform(0.05, 0.4, steps))
    path = np.c_[6 + 0.5 * times, 3 + np.sin(times / 2)]
    return times, path + random.normal(0, 0.05, path.shape)


def linear_filter(order, first):
    peer = KalmanFilter(2 * order, 2)
    peer.x, peer.H, peer.R = (
        np.r_[first, np.zeros(2 * order - 2)],
        np.eye(2, 2 * order),
        0.01 * np.eye(2),
    )
    peer.P[:2, :2] = peer.R
    return peer


@pytest.mark.parametrize("method", ["none", "optimal"])
@pytest.mark.parametrize(
    ("order", "model", "key"),
    [(2, "constant_velocity", "velocity"), (3, "constant_acceleration", "acceleration")],
)
def test_filter_and_smoother_equal_filterpy_at_uneven_steps(order, model, key, method):
    times, points = wander()
    motion = {"model": model, "noise": {key: 0.4}}
    settings = config(motion=motion, association=method, covariance=True)
    sweeps = [positions(t, point) for t, point in zip(times, points, strict=True)]
    peer = linear_filter(order, points[0])
    steps = [discretised(order, 0.4, dt) for dt in np.diff(times)]
    means, covariances = [peer.x.copy()], [peer.P.copy()]
    for (move, noise), point in zip(steps, points[1:], strict=True):
        peer.predict(F=move, Q=noise)
        peer.update(point)
        means.append(peer.x.copy())
        covariances.append(peer.P.copy())

    last = run(settings, sweeps)[-1]
    np.testing.assert_allclose([last[s][0] for s in STATES[: 2 * order]], peer.x, atol=1e-9)
    np.testing.assert_allclose(last["covariance"][0], peer.P, atol=1e-9)

    moves, noises = zip(*steps, steps[-1], strict=True)
    mean, covariance, *_ = rts_smoother(np.array(means), np.array(covariances), moves, noises)
    rows = smooth(settings, sweeps)
    np.testing.assert_allclose(np.array([rows[s] for s in STATES[: 2 * order]]).T, mean, atol=1e-8)
    np.testing.assert_allclose(rows["cov_xx"], covariance[:, 0, 0], atol=1e-9)


def test_log_likelihood_equals_filterpy():
    times, points = wander()
    settings = config(association="none")
    targets, peer, total = settings.targets("all"), linear_filter(2, points[0]), 0.0
    for k, (t, point) in enumerate(zip(times, points, strict=True)):
        targets.step(settings.sensors["eye"].read("eye", positions(t, point), settings.limits))
        if k:
            peer.predict(*(None, None), *discretised(2, 0.3, t - times[k - 1]))
            peer.update(point)
            total += peer.log_likelihood
    assert targets.log_likelihood == pytest.approx(total)


def test_range_and_bearing_equal_filterpys_extended_filter():
    times, points = wander()
    sonar = {"type": "range_bearing", "noise": {"range": 0.2, "bearing": 0.03}}
    motion = {"model": "constant_velocity", "noise": {"velocity": 0.3}, "initial": {"position": 1}}
    sweeps = [polar(t, point) for t, point in zip(times, points, strict=True)]
    peer = ExtendedKalmanFilter(4, 2)
    peer.x, peer.R = np.r_[points[0], 0, 0], np.diag([0.2**2, 0.03**2])

    def slope(s):
        r = np.hypot(*s[:2])
        return np.array([[s[0] / r, s[1] / r, 0, 0], [-s[1] / r**2, s[0] / r**2, 0, 0]])

    for dt, sweep in zip(np.diff(times), sweeps[1:], strict=True):
        peer.F, peer.Q = discretised(2, 0.3, dt)
        peer.predict()
        reading = np.r_[sweep["range"], sweep["bearing"]]
        peer.update(reading, slope, lambda s: np.r_[np.hypot(*s[:2]), np.arctan2(s[1], s[0])])
    last = run(config(sonar, motion, covariance=True), sweeps)[-1]
    np.testing.assert_allclose([last[s][0] for s in STATES[:4]], peer.x, atol=1e-9)
    np.testing.assert_allclose(last["covariance"][0], peer.P, atol=1e-9)


@pytest.mark.parametrize("method", ["none", "optimal"])
def test_multiple_models_equal_filterpy(method):
    times = 0.2 * np.arange(60)
    points = np.c_[times, np.abs(times - 6)] + np.random.default_rng(1).normal(0, 0.1, (60, 2))
    noises = {"calm": 0.05, "wild": 2.0}
    modes = {n: {"model": "constant_velocity", "noise": {"velocity": q}} for n, q in noises.items()}
    filters = [linear_filter(2, points[0]) for _ in noises]
    for peer, noise in zip(filters, noises.values(), strict=True):
        peer.F, peer.Q = discretised(2, noise, 0.2)
    peer = IMMEstimator(filters, np.array([0.5, 0.5]), expm(np.array([[-1, 1], [1, -1]]) * 0.2 / 3))
    settings = config(CAMERA, modes=modes, dwell=3.0, association=method)
    ours = run(settings, [positions(t, point) for t, point in zip(times, points, strict=True)])
    for k in range(1, 60):
        peer.predict()
        peer.update(points[k])
        if k > 3:
            np.testing.assert_allclose([ours[k][s][0] for s in STATES[:4]], peer.x, atol=1e-8)
            assert ours[k]["cov_xx"][0] == pytest.approx(peer.P[0, 0])
            assert ours[k]["mode_wild"][0] == pytest.approx(peer.mu[1])


def test_the_published_fish_has_the_published_variances():
    settings, place = load_config("sonar_greedy"), (3.514, -0.629)
    sweeps = [polar(0.1 * k, place) for k in range(100)]
    *_, updated, ahead = run(settings, [*sweeps, polar(10.0)])
    assert (ahead["cov_xx"][0], ahead["cov_yy"][0]) == pytest.approx((0.031, 0.015), abs=0.002)
    assert (updated["cov_xx"][0], updated["cov_yy"][0]) == pytest.approx((0.018, 0.006), abs=0.001)
