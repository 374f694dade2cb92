"""The correlated random walk: a velocity that decays, as an animal's does (Johnson, London, Lea and
Durban, 2008).

Along each axis dv = −v·dt/τ + σ·dW, where τ is `memory`. With a = dt/τ and g = 1 − exp(−a),

    x ← x + τ·g·v;   v ← (1 − g)·v
    Q(x, x) = σ²τ³·(a − g − g²/2);   Q(x, v) = σ²τ²·g²/2;   Q(v, v) = σ²τ·g·(2 − g)/2

The velocity settles at a standard deviation of σ·√(τ/2). The process looks the same backwards in
time, so a step back forgets the velocity too.
"""

import math
from functools import cached_property

import numpy as np
from pydantic import Field

from tracker.arrays import Floats, Reals, Vector
from tracker.geometry.gaussians import Gaussians
from tracker.jit import routine, shared, subroutine
from tracker.models.motion.base import Control, FreeMotion
from tracker.models.motion.compiled import CompiledMotion, Stride, Transition, dynamics
from tracker.settings import Positive


class CorrelatedRandomWalk(FreeMotion):
    """States `x`, `y`, `vx` and `vy`. Over a long gap the target does not fly off in a line."""

    linear = True

    memory: Positive
    """Seconds in which the velocity decays to 1/e of itself."""
    noise: dict[str, Positive] = Field(default={"velocity": 1.0})
    """By state: `position`, `velocity`, `size`."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (*self.derivatives(2), *self.features)

    @cached_property
    def _power(self) -> Floats:
        return self.by_state(self.noise, 0.0) ** 2

    def covariance(self, dt: float) -> Floats:
        noise = np.zeros((len(self.names), len(self.names), 1))
        _noise(self._power, self.dimensions, self.memory, dt, noise, 0)
        return noise[..., 0]

    def bundle(self) -> CompiledMotion:
        constants = {"power": self._power, "axes": self.dimensions, "memory": self.memory}
        return _Compiled(_step, linearise=_linearise, spread=_spread, **constants)


@shared
def _noise(power: Floats, axes: int, memory: float, dt: float, q: Floats, i: int) -> None:
    a = abs(dt) / memory
    g = -math.expm1(-a)
    # For a short step the terms cancel, and their series is exact to rounding.
    spread = a**3 * (1 / 3 - a / 4 + a * a * 7 / 60 - a**3 / 24) if a < 3e-3 else a - g - g * g / 2
    for k in range(len(power)):
        q[k, k, i] = power[k] * abs(dt)
    for x in range(axes):
        v, scale = x + axes, power[x + axes] * memory
        q[x, x, i] += scale * memory * memory * spread
        q[x, v, i] = q[v, x, i] = math.copysign(scale * memory * g * g / 2, dt)
        q[v, v, i] = scale * g * (2 - g) / 2


class _Compiled(CompiledMotion):
    power: Vector
    axes: int
    memory: float


@subroutine
def _carry(motion: _Compiled, state: Reals, first: int, end: int, dt: float) -> tuple[float, float]:
    """Move these columns. Returns the factors on velocity: in position, and in itself."""
    real, lost = state.dtype.type, -math.expm1(-abs(dt) / motion.memory)
    reach, kept = real(math.copysign(motion.memory * lost, dt)), real(1 - lost)
    for axis in range(motion.axes):
        position, velocity = state[axis], state[axis + motion.axes]
        for i in range(first, end):
            position[i] += reach * velocity[i]
            velocity[i] *= kept
    return reach, kept


@dynamics
def _step(
    motion: _Compiled, state: Reals, count: int, dt: float, control: Control, normal: Reals | None
) -> None:
    _carry(motion, state, 0, count, dt)


@routine
def _spread(motion: _Compiled, stride: Stride) -> None:
    _noise(motion.power, motion.axes, motion.memory, stride.dt, stride.noise, 0)


@routine
def _linearise(motion: _Compiled, states: Gaussians, out: Transition) -> None:
    f, axes = out.jacobian, motion.axes
    for i in range(states.count):
        reach, kept = _carry(motion, states.mean, i, i + 1, out.dt[i])
        for k in range(len(states.mean)):
            f[k, k, i] = 1.0
        for x in range(axes):
            f[x, x + axes, i], f[x + axes, x + axes, i] = reach, kept
        _noise(motion.power, axes, motion.memory, out.dt[i], out.noise, i)
