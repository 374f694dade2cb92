"""The belief of bodies in space: the extended Kalman filter, with the attitude as an error state.

An update gives the attitude's rows a small turn, which is then folded into the attitude. As it
changes the velocity by Δv, the error of the velocity gains e × Δv. That is the reset of the
invariant filter (Barrau and Bonnabel, 2017), and keeps speeds along the body from seeming to tell
the heading. The errors of tilt turn with the heading, and so stay in step with the biases.
"""

import math
from collections.abc import Callable, Sequence
from typing import Annotated

import numpy as np

from tracker.arrays import Floats, Ints, Matrices, Matrix, Records
from tracker.estimators.kalman import ekf
from tracker.estimators.kalman.belief import Belief, Shape
from tracker.estimators.kalman.hypotheses import Hypotheses
from tracker.geometry import body
from tracker.geometry.attitude import axes_of
from tracker.geometry.body import ATTITUDE, VELOCITY, put, triple
from tracker.geometry.state_space import StateSpace
from tracker.jit import routine, subroutine
from tracker.models.calibration import Calibration
from tracker.models.motion.calibrating import ERROR
from tracker.models.motion.rigid_body import Moving
from tracker.models.sensing.compiled import CompiledSensor
from tracker.numerics.triples import Triple, cross, dot, plus
from tracker.readings.scan import Scan

UNKNOWN = math.pi**2 / 3
"""The variance of an angle that may be any."""


class Bodies(Belief):
    """Each column's `held` rows follow its covariance in the table."""

    moving: Moving
    """The `motion`."""
    wandering: Annotated[Records, ERROR, 1]
    """The sensors' errors, which are the last states."""
    before: Matrix
    """The velocity and attitude, during an update."""
    constrained: bool
    constrain: Callable[[], None]
    """Fuse what is known of how the vehicle can move, in each column for which that is due."""

    def __init__(
        self, space: StateSpace, shape: Shape, prior: Floats, derived: Sequence[str]
    ) -> None:
        super().__init__(space, shape, prior)
        self.derived, self.beside = derived, body.HELD
        self.assign(predict=predict, expect=ekf.expect, update=update, adopt=adopt)

    def move_by(self, motion: Moving, errors: Sequence[Calibration]) -> None:
        self.motion = self.moving = motion
        rows = [(e.configured, e.error.spread**2, e.memory) for e in errors]
        self.wandering = np.array(rows, ERROR)

    def reserve(self, tracks: int) -> None:
        super().reserve(tracks)
        n = len(self.space)
        self.held, self.before = self.table[n + n * n :][: body.HELD], np.zeros((6, self.capacity))

    def entries(self, whole: bool) -> Ints:
        n, usual = len(self.space), super().entries(whole)
        return np.insert(usual, len(self.space.columns), n + n * n + np.arange(len(self.derived)))


@subroutine
def _shear(p: Matrices, i: int, a: int, c: int, factor: float) -> None:
    """The covariance of column i, once state a has gained a multiple of state c."""
    variance = p[a, a, i] + factor * (2 * p[a, c, i] + factor * p[c, c, i])
    for b in range(len(p)):
        p[a, b, i] = p[b, a, i] = p[a, b, i] + factor * p[c, b, i]
    p[a, a, i] = variance


@routine
def predict(belief: Bodies) -> None:
    """As `ekf.predict`, but a column at a time, since there is seldom more than one."""
    motion, x, p = belief.motion, belief.mean, belief.covariance
    f, q = belief.transition.jacobian, belief.transition.noise
    motion.linearise(belief, belief.transition)
    for i in range(belief.count):
        for k in range(len(motion.shears)):
            a, c = motion.shears[k, 0], motion.shears[k, 1]
            _shear(p, i, a, c, f[a, c, i])
        for k in range(len(motion.noisy)):
            a, b = motion.noisy[k, 0], motion.noisy[k, 1]
            p[a, b, i] = p[b, a, i] = p[a, b, i] + q[a, b, i]
        for k, error in enumerate(belief.wandering):
            a = len(x) - len(belief.wandering) + k
            f[a, a, i] = kept = math.exp(-abs(belief.transition.dt[i]) / error["memory"])
            if kept < 1:
                x[a, i] = error["configured"] + kept * (x[a, i] - error["configured"])
                _shear(p, i, a, a, kept - 1)
                p[a, a, i] += error["variance"] * (1 - kept * kept)
        describe(belief, i)


@routine
def update(belief: Bodies, sensor: CompiledSensor, scan: Scan, pairs: Hypotheses) -> None:
    x, p, before = belief.mean, belief.covariance, belief.before
    for i in range(belief.count):
        put(before, 0, i, triple(x, VELOCITY, i))
        put(before, 3, i, triple(x, ATTITUDE, i))
        put(x, ATTITUDE, i, (0.0, 0.0, 0.0))
    ekf.update(belief, sensor, scan, pairs)
    for i in range(belief.count):
        error = triple(x, ATTITUDE, i)
        gain = plus(triple(x, VELOCITY, i), triple(before, 0, i), -1.0)
        put(x, ATTITUDE, i, triple(before, 3, i))
        body.turn(x, i, error)
        if 0 < abs(error[2]) < 3:  # a rotation is three shears
            _shear(p, i, body.ROLL, body.PITCH, -math.tan(error[2] / 2))
            _shear(p, i, body.PITCH, body.ROLL, math.sin(error[2]))
            _shear(p, i, body.ROLL, body.PITCH, -math.tan(error[2] / 2))
        for k in range(3):
            for a, factor in enumerate(cross(body.unit(k), gain)):
                if factor:
                    _shear(p, i, VELOCITY + a, ATTITUDE + k, factor)
        describe(belief, i)


@routine
def adopt(belief: Bodies, first: int, end: int) -> None:
    for i in range(first, end):
        belief.held[body.FANNED, i] = 0.0
        describe(belief, i)


@subroutine
def _form(p: Matrices, i: int, first: int, u: Triple, second: int, v: Triple) -> float:
    """uᵀ·P·v, over three rows and three columns."""
    total = 0.0
    for a in range(3):
        total += u[a] * dot(triple(p[first + a], second, i), v)
    return total


@routine
def describe(belief: Bodies, i: int) -> None:
    """Write the columns of an estimate that are no states."""
    x, p, held, motion = belief.mean, belief.covariance, belief.held, belief.moving
    c, s = math.cos(x[body.HEADING, i]), math.sin(x[body.HEADING, i])
    flat, steep = max(math.cos(x[body.PITCH, i]), 1e-9), math.sin(x[body.PITCH, i])
    ahead, v = (c * flat, s * flat, -steep), triple(x, VELOCITY, i)
    roll, swerve = (c / flat, s / flat, 0.0), cross(ahead, v)
    for k, about in enumerate((roll, (-s, c, 0.0), plus(body.unit(2), roll, steep))):
        held[1 + k, i] = min(_form(p, i, ATTITUDE, about, ATTITUDE, about), UNKNOWN)
    held[0, i], held[4, i] = dot(ahead, v), _form(p, i, VELOCITY, ahead, VELOCITY, ahead)
    held[4, i] += 2 * _form(p, i, VELOCITY, ahead, ATTITUDE, swerve)
    held[4, i] += _form(p, i, ATTITUDE, swerve, ATTITUDE, swerve)
    if motion.inertial:
        mount = axes_of(0.0, motion.mount[1], motion.mount[2])
        up, period = (mount[0][2], mount[1][2], mount[2][2]), held[body.PERIOD, i]
        rate = plus(triple(held, body.RATE, i), triple(x, body.GYRO_BIAS, i), -1.0)
        stale = not period or abs(held[body.AGE, i]) > 4 * period
        held[5, i], held[6, i] = dot(up, rate), _form(p, i, body.GYRO_BIAS, up, body.GYRO_BIAS, up)
        held[6, i] += 1.0 if stale else motion.power[body.HEADING] / period


@subroutine
def set_variance(belief: Belief, i: int, a: int, variance: float) -> None:
    """Make one state of column i independent of the others."""
    for b in range(len(belief.mean)):
        belief.covariance[a, b, i] = belief.covariance[b, a, i] = 0.0
    belief.covariance[a, a, i] = variance
