"""Hearing an IMU: holding its reading, and levelling by it.

A body that does not know which way is up takes the mean force of its first moments for gravity
(Groves, 2013, section 5.6.2). What it accelerated by meanwhile is left for the filter to find.
"""

import math

from tracker.estimators.kalman.inertial.bodies import Bodies, describe, set_variance
from tracker.geometry import body
from tracker.geometry.attitude import axes_of, composed, to_world
from tracker.geometry.body import FORCE, PITCH, RATE, ROLL, put, triple
from tracker.jit import routine, subroutine
from tracker.models.motion.strapdown import Inertial, lasts
from tracker.numerics.triples import cross, dot, plus
from tracker.readings.scan import Scan

UNLEVEL = 0.7
"""Radians: the standard deviation of tilt beyond which a body levels itself."""
LEVELLING = 0.3
MOMENTS = 0.25
LATELY = 5.0
"""Seconds: of levelling, of the means that show a standstill, and of those of the rates."""


class InertialBodies(Bodies):
    strapdown: Inertial
    """The `motion`."""
    tilt: float
    """The variance that levelling leaves."""


@routine
def hear(belief: InertialBodies, scan: Scan, i: int, j: int) -> None:
    """Give column i row j of an IMU's scan."""
    held, motion, interval = belief.held, belief.strapdown, belief.held[body.AGE, i]
    heard, step = held[body.READINGS, i] > 0, abs(interval)
    follows = heard and step <= lasts(motion, belief, i)
    if heard and step:
        usual = held[body.PERIOD, i] if held[body.PERIOD, i] else min(step, 0.5)
        held[body.PERIOD, i] = usual + (min(step, 8 * usual) - usual) / 16
        held[body.INTERVAL, i] = interval
    for k in range(6):
        held[body.CHANGE + k, i] += (scan.values[k, j] - held[FORCE + k, i]) * follows
        held[FORCE + k, i] = scan.values[k, j]
    held[body.AGE, i] = 0.0
    held[body.READINGS, i] += 1
    held[body.UNCONSTRAINED, i] += step * follows
    unlevel = belief.covariance[ROLL, ROLL, i] + belief.covariance[PITCH, PITCH, i] > 2 * UNLEVEL**2
    if unlevel or held[body.LEVELLING, i] > 0:
        held[body.LEVELLING, i] = LEVELLING if unlevel else held[body.LEVELLING, i] - step
        _level(belief, i, unlevel)
    _average(belief, i, step, follows)
    describe(belief, i)


@routine
def _level(belief: InertialBodies, i: int, afresh: bool) -> None:
    x, held, mount = belief.mean, belief.held, belief.strapdown.mount
    force = plus(triple(held, FORCE, i), triple(x, body.ACCEL_BIAS, i), -1.0)
    force = to_world(axes_of(mount[0], mount[1], mount[2]), *force)
    if afresh:
        x[ROLL, i] = math.atan2(force[1], force[2])
        x[PITCH, i] = math.atan2(-force[0], math.hypot(force[1], force[2]))
        set_variance(belief, i, ROLL, belief.tilt)
        set_variance(belief, i, PITCH, belief.tilt)
        held[body.READINGS, i] = 1
    else:
        lean = cross(to_world(body.attitude_of(x, i), *force), body.unit(2))
        share = 1 / (belief.strapdown.gravity * held[body.READINGS, i])
        body.turn(x, i, plus((0.0, 0.0, 0.0), lean, share))


@subroutine
def _average(belief: InertialBodies, i: int, step: float, follows: bool) -> None:
    held, x, mount = belief.held, belief.mean, belief.strapdown.mount
    share = min(step / MOMENTS, 1.0) if follows else 1.0
    jolt = plus(triple(held, FORCE, i), triple(held, body.MEAN_FORCE, i), -1.0)
    held[body.SHAKE, i] += share * ((dot(jolt, jolt) if follows else 1.0) - held[body.SHAKE, i])
    put(held, body.MEAN_FORCE, i, plus(triple(held, body.MEAN_FORCE, i), jolt, share))
    rate = triple(held, body.MEAN_RATE, i)
    rate = plus(rate, plus(triple(held, RATE, i), rate, -1.0), share)
    put(held, body.MEAN_RATE, i, rate)
    axes = composed(axes_of(0.0, x[PITCH, i], x[ROLL, i]), axes_of(mount[0], mount[1], mount[2]))
    u, v, w = to_world(axes, *rate)
    share = max(min(step / LATELY, 1.0), 1 / held[body.READINGS, i])
    held[body.TILTING, i] += share * (u * u + v * v - held[body.TILTING, i])
    held[body.YAWING, i] += share * (w * w - held[body.YAWING, i])
