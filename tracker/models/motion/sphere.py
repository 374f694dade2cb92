"""A free motion kept on the unit sphere, or circle, for a track in angle alone.

The motion steps along the plane that touches the sphere at the direction u. That step δ is then
laid onto the sphere, by the rotation R of |δ| about u × δ, which also carries the velocity along.
So a constant velocity follows a great circle (Hauberg, Lauze and Pedersen, 2013). The Jacobian is

    F = R (I − u uᵀ) · F_plane

for each derivative. It leaves out the spread along u, which says nothing of a direction.
"""

import math

import numpy as np

from tracker.arrays import IndexRows, Matrix
from tracker.geometry.attitude import rotation, to_world
from tracker.geometry.gaussians import Gaussians
from tracker.geometry.state_space import StateSpace
from tracker.jit import routine, subroutine
from tracker.models.motion.compiled import CompiledMotion, Transition
from tracker.numerics.triples import ZERO, Triple, cross, dot, gathered, plus


class OnSphere(CompiledMotion):
    """`inner` treats all its axes alike."""

    inner: CompiledMotion
    rows: IndexRows
    """Of the direction, and of each of its derivatives."""
    before: Matrix

    def __init__(self, inner: CompiledMotion, space: StateSpace) -> None:
        rows = np.array([space.position, space.derivative(1), space.derivative(2)])
        super().__init__(linearise=_linearise, inner=inner, rows=rows[rows[:, 0] >= 0])

    def reserve(self, capacity: int) -> None:
        self.before = np.zeros((3, capacity))


@subroutine
def _write(motion: OnSphere, states: Gaussians, order: int, i: int, vector: Triple) -> None:
    for a in range(motion.rows.shape[1]):
        states.mean[motion.rows[order, a], i] = vector[a]


@routine
def _linearise(motion: OnSphere, states: Gaussians, out: Transition) -> None:
    rows, f, (orders, axes) = motion.rows, out.jacobian, motion.rows.shape
    for i in range(states.count):  # an update may have left it a little off the sphere
        u = gathered(states.mean, rows[0], i)
        u = plus(ZERO, u, 1 / max(math.sqrt(dot(u, u)), 1e-300))
        motion.before[0, i], motion.before[1, i], motion.before[2, i] = u
        _write(motion, states, 0, i, u)
        for order in range(1, orders):
            rate = gathered(states.mean, rows[order], i)
            _write(motion, states, order, i, plus(rate, u, -dot(rate, u)))
        for a in range(len(f)):
            for b in range(len(f)):
                f[a, b, i] = 0.0
    motion.inner.linearise(states, out)
    for i in range(states.count):
        u = motion.before[0, i], motion.before[1, i], motion.before[2, i]
        turn = rotation(cross(u, gathered(states.mean, rows[0], i)))
        after = to_world(turn, *u)
        _write(motion, states, 0, i, after)
        for order in range(orders):
            if order:
                _write(
                    motion, states, order, i, to_world(turn, *gathered(states.mean, rows[order], i))
                )
            for other in range(orders):
                factor = f[rows[order, 0], rows[other, 0], i]
                for a in range(axes):
                    for b in range(axes):
                        entry = turn[b][a] - after[a] * u[b]
                        f[rows[order, a], rows[other, b], i] = factor * entry
