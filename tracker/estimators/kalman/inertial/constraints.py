"""What a vehicle cannot do, fused ten times a second as readings of zero.

Wheels roll, and do not slide (Dissanayake, Sukkarieh, Nebot and Durrant-Whyte, 2001). With u = Rᵀ·v
the IMU's velocity along the body, ω its turn rate, and a fixed axle that is d ahead of it and rolls
at the pitch β and the heading α,

    u(left) + ω·d − α·u(ahead) = 0;   u(up) + β·u(ahead) = 0

A vehicle whose IMU is quiet stands still, v = 0, unless the filter knows better.
"""

import math
from typing import Any

import numpy as np

from tracker.estimators.kalman import ekf
from tracker.estimators.kalman.hypotheses import Hypotheses
from tracker.estimators.kalman.inertial.bodies import update
from tracker.estimators.kalman.inertial.readings import InertialBodies
from tracker.geometry import body
from tracker.geometry.body import AXLE, VELOCITY, put, triple
from tracker.geometry.gaussians import Gaussians
from tracker.jit import routine, subroutine
from tracker.models.motion.strapdown import Strapdown
from tracker.models.sensing.compiled import CompiledSensor, Prediction
from tracker.models.sensing.noise import COMPONENT
from tracker.numerics.triples import cross, dot, plus
from tracker.readings.scan import Scan

INTERVAL = 0.1
READS = 9
"""The velocity, the attitude and the axle."""
DENIED = 4.0
"""Standard deviations of the velocity beyond which a quiet vehicle is taken to be cruising."""
VAGUE = 1.0
"""A standard deviation of the velocity at which it cannot deny that."""
SLIDING = 4.0
"""The degrees of freedom of Student's t, for the times when wheels do slide."""
PATIENCE = 100.0
"""The factor on the variance of e × δv, which the tangent leaves out. It lasts from one fusion to
the next, and so must not be averaged away."""


class Constraint(CompiledSensor):
    patience: float


class Vehicles(InertialBodies):
    rolling: Constraint
    standing: Constraint
    """Each has a `size` of 0 if it is not wanted."""
    shake: float
    rate: float
    """The squares of what is quiet."""
    zeros: Scan
    pairs: Hypotheses

    def constrain_by(self, motion: Strapdown, has_speed: bool) -> None:
        still = motion.standstill
        self.assign(constrained=True, constrain=_constrain, zeros=Scan.empty(3), pairs=Hypotheses())
        self.rolling = _constraint(_rolling, 2, motion.side_slip, [*range(3, 9), *range(15, 18)])
        self.standing = _constraint(_standing, 3, still.noise if still else None, [*range(3, 6)])
        self.rolling.tails, self.rolling.patience = SLIDING, PATIENCE * (not has_speed)
        self.shake, self.rate = (still.accel**2, still.gyro**2) if still else (0.0, 0.0)

    def reserve(self, tracks: int) -> None:
        super().reserve(tracks)
        self.pairs.reserve(self.capacity, 0, self.capacity)


def _constraint(equation: Any, size: int, noise: float | None, rows: list[int]) -> Constraint:
    components = np.zeros(size, COMPONENT)
    components["row"], components["noise"] = range(size), noise or 0.0
    model = Constraint(linearise=equation, size=size * bool(noise), components=components)
    model.assign(mapping=np.array(rows), pose=np.zeros(6))
    return model


@routine
def _rolling(sensor: Constraint, states: Gaussians, out: Prediction) -> None:
    x, p = states.mean, states.covariance
    for i in range(states.count):
        (ahead, left, up), v = body.attitude_of(x, i), triple(x, VELOCITY, i)
        (axle, pitch, heading), rate = triple(x, AXLE, i), states.held[len(body.DERIVED), i]
        speed = turn = 0.0
        for k in range(3):
            speed += p[VELOCITY + k, VELOCITY + k, i]
            turn += p[body.ATTITUDE + k, body.ATTITUDE + k, i]
        for row, across in enumerate((plus(left, ahead, -heading), plus(up, ahead, pitch))):
            out.expected[row, i] = dot(across, v) + (0.0 if row else rate * axle)
            put(out.jacobian[row], 0, i, across)
            put(out.jacobian[row], 3, i, cross(across, v))
            out.noise[row, row, i] += sensor.patience * speed * turn
        put(out.jacobian[0], 6, i, (rate, 0.0, -dot(ahead, v)))
        put(out.jacobian[1], 6, i, (0.0, dot(ahead, v), 0.0))


@routine
def _standing(sensor: Constraint, states: Gaussians, out: Prediction) -> None:
    for i in range(states.count):
        for k in range(3):
            out.expected[k, i], out.jacobian[k, k, i] = states.mean[VELOCITY + k, i], 1.0


@subroutine
def _is_due(belief: Vehicles, i: int) -> bool:
    held = belief.held
    return held[body.UNCONSTRAINED, i] >= 0.99 * INTERVAL and held[body.LEVELLING, i] <= 0


@subroutine
def _is_quiet(belief: Vehicles, i: int) -> bool:
    held, p = belief.held, belief.covariance
    rate = plus(triple(held, body.MEAN_RATE, i), triple(belief.mean, body.GYRO_BIAS, i), -1.0)
    known = p[VELOCITY, VELOCITY, i] + p[VELOCITY + 1, VELOCITY + 1, i] < 2 * VAGUE**2
    return known and held[body.SHAKE, i] < belief.shake and dot(rate, rate) < belief.rate


@routine
def _constrain(belief: Vehicles) -> None:
    due = quiet = False
    for i in range(belief.count):
        due |= _is_due(belief, i)
        quiet |= _is_due(belief, i) and _is_quiet(belief, i)
    if quiet:
        _fuse(belief, belief.standing, True)
    if due and belief.rolling.size:
        _fuse(belief, belief.rolling, False)
    for i in range(belief.count):
        belief.held[body.UNCONSTRAINED, i] *= not _is_due(belief, i)


@routine
def _fuse(belief: Vehicles, sensor: Constraint, standing: bool) -> None:
    pairs = belief.pairs
    ekf.expect(belief, sensor, belief.zeros)
    for i in range(belief.count):
        squared = ekf.mahalanobis(belief, sensor, belief.zeros, i, 0)
        holds = _is_due(belief, i) and (
            not standing or (_is_quiet(belief, i) and squared < DENIED**2)
        )
        pairs.start[i], pairs.start[i + 1], pairs.column[i], pairs.weight[i] = i, i + 1, 0, holds
        if holds and not standing:  # a heading that needs the wheels to slide is less likely
            belief.held[body.LOG_WEIGHT, i] -= math.log1p(squared / SLIDING) * INTERVAL
    update(belief, sensor, belief.zeros, pairs)
