import numpy as np
import pytest

from tracker.models.motion.base import AT_REST, Motion
from tracker.models.motion.kinematic import ConstantAcceleration, ConstantVelocity, RandomWalk
from tracker.models.motion.turn import CoordinatedTurn
from tracker.models.sensors.binding import Binding
from tracker.models.sensors.observer import Observer
from tracker.models.sensors.position import Position
from tracker.models.sensors.range_bearing import RangeBearing

KINEMATIC = [
    RandomWalk(model="", noise={"position": 0.3}),
    ConstantVelocity(model="", size=True, noise={"position": 0.1, "velocity": 0.5, "size": 0.1}),
    ConstantAcceleration(model="", noise={"velocity": 0.2, "acceleration": 0.7}),
]
SENSORS = [
    RangeBearing(type="", noise=dict.fromkeys(("range", "bearing", "size", "range_rate"), 0.1)),
    Position(type="", noise=dict.fromkeys(("x", "y", "size"), 0.1)),
]


def differences(function, state):
    nudges = 1e-6 * np.eye(len(state))[:, :, None]
    return np.array([function(state + d) - function(state - d) for d in nudges]).T / 2e-6


def linearised(motion, state, dt, method=None):
    n, count = state.shape
    slope, noise = np.zeros((2, count, n, n))
    (method or type(motion).linearise)(motion, state.copy(), count, dt, AT_REST, slope, noise)
    return slope, noise


@pytest.mark.parametrize("sensor", SENSORS)
@pytest.mark.parametrize("numerical", [False, True])
def test_a_sensors_jacobian_equals_finite_differences(sensor, numerical):
    state, pose = np.random.default_rng(0).normal(0, 5, (5, 20)), (1.0, -2.0, 0.7)
    where, m = Binding("", sensor, ("x", "y", "vx", "vy", "size")).where, len(sensor.measured)

    def reading(states):
        expected = np.zeros((m, 20))
        sensor.observe(states, 20, where, pose, expected)
        return expected

    expected, slope = np.zeros((m, 20)), np.zeros((20, m, len(where)))
    (Observer if numerical else type(sensor)).linearise(
        sensor, state, 20, where, pose, expected, slope
    )
    np.testing.assert_allclose(expected, reading(state))
    np.testing.assert_allclose(slope, differences(reading, state)[:, :, where], atol=1e-6)
    coarse = np.zeros((m, 20), np.float32)
    sensor.observe(state.astype(np.float32), 20, where, pose, coarse)
    np.testing.assert_allclose(coarse, expected, atol=1e-5)


@pytest.mark.parametrize("motion", [*KINEMATIC, CoordinatedTurn(model="", size=True)])
@pytest.mark.parametrize("method", [None, Motion.linearise])
def test_a_motions_jacobian_equals_finite_differences(motion, method):
    state = np.random.default_rng(0).normal(0, 1, (len(motion.names), 20))
    state[-2] *= np.logspace(-8, 0, 20)  # a turn rate from nearly straight to sharp

    def moved(states):
        motion.move(states, 20, 0.7, AT_REST)
        return states

    count = 1 if motion.linear else 20
    slope = linearised(motion, state, 0.7, method)[0]
    np.testing.assert_allclose(slope[:count], differences(moved, state)[:count], atol=1e-6)


@pytest.mark.parametrize("motion", KINEMATIC)
def test_two_short_steps_equal_one_long_one(motion):
    state = np.zeros((len(motion.names), 1))
    ((f1,), (q1,)), ((f2,), (q2,)), ((f,), (q,)) = (
        linearised(motion, state, dt) for dt in (0.3, 1.1, 1.4)
    )
    np.testing.assert_allclose(f2 @ f1, f)
    np.testing.assert_allclose(f2 @ q1 @ f2.T + q2, q)


def test_a_quarter_turn_ends_where_geometry_says():
    state = np.array([[0.0], [0.0], [2.0], [0.0], [0.5]])
    CoordinatedTurn(model="").move(state, 1, np.pi, AT_REST)
    np.testing.assert_allclose(state[:, 0], [4, 4, 0, 2, 0.5], atol=1e-12)
