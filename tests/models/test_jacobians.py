import numpy as np
import pytest

from tracker.models.motion.base import AT_REST, Motion
from tracker.models.motion.correlated import CorrelatedRandomWalk
from tracker.models.motion.kinematic import ConstantAcceleration, ConstantVelocity, RandomWalk
from tracker.models.motion.turn import CoordinatedTurn
from tracker.models.sensing.binding import Binding
from tracker.models.sensing.observer import Observer
from tracker.models.sensors.position import Position
from tracker.models.sensors.range_bearing import RangeBearing

KINEMATIC = [
    RandomWalk(model="", noise={"position": 0.3}),
    ConstantVelocity(model="", size=True, noise={"position": 0.1, "velocity": 0.5, "size": 0.1}),
    ConstantAcceleration(model="", noise={"velocity": 0.2, "acceleration": 0.7}),
    ConstantAcceleration(model="", dimensions=3, noise={"acceleration": 0.7, "vz": 0.1}),
    CorrelatedRandomWalk(model="", memory=0.8, noise={"position": 0.1, "velocity": 0.5}),
    CorrelatedRandomWalk(model="", memory=200.0, dimensions=3, size=True),
]
TURNS = [CoordinatedTurn(model="", size=True), CoordinatedTurn(model="", dimensions=3)]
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
    where, m = Binding("", sensor, ("x", "y", "vx", "vy", "size")).mapping, len(sensor.measured)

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


@pytest.mark.parametrize("motion", [*KINEMATIC, *TURNS])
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


@pytest.mark.parametrize("model", [ConstantVelocity, CoordinatedTurn])
@pytest.mark.parametrize(("own", "power"), [({}, 4.0), ({"vz": 0.5}, 0.25)])
def test_height_has_the_noise_of_the_plane_unless_it_has_its_own(model, own, power):
    motion = model(model="", dimensions=3, noise={"velocity": 2.0} | own)
    noise = linearised(motion, np.zeros((len(motion.names), 1)), 3.0)[1][0]
    for axis, q in (("y", 4.0), ("z", power)):
        rows = motion.state_space.rows([axis, f"v{axis}"])
        np.testing.assert_allclose(noise[np.ix_(rows, rows)], q * np.array([[9, 4.5], [4.5, 3]]))


def test_a_decaying_velocity_is_constant_over_a_short_step_and_settles_over_a_long_one():
    motion, steady = CorrelatedRandomWalk(model="", memory=1e4), ConstantVelocity(model="")
    np.testing.assert_allclose(motion.covariance(1e-3), steady.covariance(1e-3), rtol=1e-6)
    for dt in (1e9, -1e9):
        (f,), (q,) = linearised(motion, np.zeros((4, 1)), dt)
        assert (f[0, 2], f[2, 2], q[2, 2]) == pytest.approx((np.sign(dt) * 1e4, 0, 1e4 / 2))


def test_a_quarter_turn_ends_where_geometry_says():
    state = np.array([[0.0], [0.0], [2.0], [0.0], [0.5]])
    CoordinatedTurn(model="").move(state, 1, np.pi, AT_REST)
    np.testing.assert_allclose(state[:, 0], [4, 4, 0, 2, 0.5], atol=1e-12)
