"""On linear Gaussian models, the filter and smoother give FilterPy's Kalman answers."""

import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import KalmanFilter

from tracker.config import build_config
from tracker.engine.engine import Engine
from tracker.estimators.particle.smoothing import smoother

DT, STEPS = 0.5, 30
SPRING = b'''
from tracker.models.motion.base import Motion

class Spring(Motion):
    """Drawn towards the world's origin."""

    def move(self, state, count, dt, control):
        state[:, :count] *= 0.8 ** dt
'''


class Case:
    """Readings of a simulated target, and the exact answers."""

    def __init__(self, model="constant_velocity", noise=1.0, offset=0.0):
        n = 4 if model == "constant_velocity" else 2
        exact = KalmanFilter(n, 2)
        exact.H, exact.R, exact.P = np.eye(2, n), noise**2 * np.eye(2), np.diag([4.0, 4, 1, 1][:n])
        exact.x = np.array([100.0, -1, 0, 0][:n])
        self.motion = {"model": model, "initial": {"position": 2.0}}
        if n == 4:
            exact.F = np.eye(4) + DT * np.eye(4, k=2)
            exact.Q = np.kron(Q_continuous_white_noise(2, DT, 0.25), np.eye(2))
            self.motion["noise"] = {"velocity": 0.5}
        elif model == "random_walk":
            exact.Q = np.zeros((2, 2))
        else:
            exact.F, exact.Q = 0.8**DT * np.eye(2), 0.49 * DT * np.eye(2)
            self.motion["noise"] = {"position": 0.7}
        random = np.random.default_rng(0)
        state = random.multivariate_normal(exact.x, exact.P)
        self.messages, means, covariances, self.log_likelihood = [], [], [], 0.0
        for k in range(STEPS):
            if k:
                state = random.multivariate_normal(exact.F @ state, exact.Q)
                exact.predict()
            exact.update(seen := random.normal(state[:2], noise))
            self.messages.append({"t": k * DT, "x": seen[0] + offset, "y": seen[1]})
            means.append(exact.x.copy()), covariances.append(exact.P.copy())
            self.log_likelihood += exact.log_likelihood
        self.noise, self.offset, shift = noise, offset, offset * np.eye(n)[0]
        means, self.covariances = np.array(means), np.array(covariances)
        smoothed, self.smoothed_covariances, *_ = exact.rts_smoother(means, self.covariances)
        self.means, self.smoothed = means + shift, smoothed + shift

    def config(self, **settings):
        start = {"x": 100 + self.offset, "y": -1}
        tracker = {
            "estimator": "particle",
            "motion": self.motion,
            "start": start,
            "covariance": True,
        }
        sensor = {"type": "position", "noise": {"x": self.noise, "y": self.noise}}
        source = {"sensors": {"eye": sensor}, "trackers": {"it": tracker | settings}}
        return build_config(source, files={"spring.py": SPRING})

    def errors(self, means, covariances, exact_means, exact_covariances):
        """The root mean square errors, in standard deviations."""
        sigma = np.sqrt(np.einsum("kii->ki", exact_covariances))
        of_mean = (means - exact_means) / sigma
        of_covariance = (covariances - exact_covariances) / (sigma[:, None] * sigma[..., None])
        return np.sqrt(np.mean(of_mean**2)), np.sqrt(np.mean(of_covariance**2))

    def filtered(self, **settings):
        engine = Engine(config := self.config(**settings))
        rows = [engine.step("eye", message)["it"] for message in self.messages]
        means = [[row[name][0] for name in config.trackers["it"].motion.names] for row in rows]
        covariances = np.array([row["covariance"][0] for row in rows])
        missed = engine.status()["trackers"]["it"]["log_likelihood"] - self.log_likelihood
        return np.array(
            [*self.errors(means, covariances, self.means, self.covariances), abs(missed)]
        )

    def smooth(self, times=None, **settings):
        config = self.config(**settings)
        run = [config.sensors["eye"].read("eye", m, config.limits) for m in self.messages]
        ((_, smoothed),) = config.targets("it").smooth(run, times)
        return smoothed.rows

    def smoothing_errors(self, **settings):
        rows = self.smooth(**settings)
        covariances = np.array([[rows["cov_xx"], rows["cov_xy"]], [rows["cov_xy"], rows["cov_yy"]]])
        exact = self.smoothed[:, :2], self.smoothed_covariances[:, :2, :2]
        return self.errors(np.c_[rows["x"], rows["y"]], covariances.T, *exact)


CASES = {
    "plain": {},
    "far from the origin": {"offset": 5e6},
    "sharp readings": {"noise": 0.05},
    "standing still": {"model": "random_walk"},
    "a user's model": {"model": "spring.py:Spring"},
}


@pytest.mark.parametrize("method", ["bootstrap", "auxiliary"])
def test_the_filter_converges_to_the_kalman_filter(method):
    few, many = (Case().filtered(particles=count, method=method) for count in (500, 200_000))
    assert (many < [0.015, 0.015, 0.15]).all()
    assert (many[:2] < few[:2] / 5).all()


@pytest.mark.parametrize("case", CASES)
def test_the_filter_is_close_to_the_kalman_filter(case):
    assert (Case(**CASES[case]).filtered(particles=50_000) < [0.04, 0.04, 0.4]).all()


@pytest.mark.parametrize("below", [0.1, 1.0])
def test_the_likelihood_is_right_whether_or_not_steps_resample(below):
    assert Case().filtered(particles=200_000, resample_below=below)[2] < 0.2


@pytest.mark.parametrize("case", CASES)
def test_the_smoother_is_close_to_the_kalman_smoother(case):
    errors = Case(**CASES[case]).smoothing_errors(particles=50_000, smoother={"trajectories": 2000})
    assert max(errors) < 0.08


def test_the_smoother_converges():
    few = Case().smoothing_errors(particles=300, smoother={"trajectories": 50})
    many = Case().smoothing_errors(particles=200_000, smoother={"trajectories": 4000})
    assert many[0] < min(0.035, few[0] / 4)


def test_smoothing_in_stretches_changes_nothing(monkeypatch):
    whole = Case().smooth()
    monkeypatch.setattr(smoother, "STRETCH", 30_000)
    np.testing.assert_equal(Case().smooth(), whole)


def test_the_path_is_given_before_between_and_after_the_readings():
    case, times = Case(), np.array([-1.0, 3.25, 3.26, 16.5])
    rows, exact = (
        case.smooth(times, particles=20_000, smoother={"trajectories": 1000}),
        case.smoothed,
    )
    middle = (exact[6, 0] + exact[7, 0]) / 2
    expected = [exact[0, 0] - exact[0, 2], middle, middle, exact[-1, 0] + 2 * exact[-1, 2]]
    assert np.array_equal(rows["t"], times)
    np.testing.assert_allclose(rows["x"], expected, atol=0.2)
    assert min(rows["cov_xx"][[0, 3]]) > 2 * rows["cov_xx"][1]
