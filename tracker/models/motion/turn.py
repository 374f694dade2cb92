"""The coordinated turn: constant speed along an arc, at a turn rate that drifts.

Over a step, the velocity turns by a = turn_rate·dt, and the position moves by dt times the old
velocity, turned and shortened as by the complex factor (sin a + i·(1 − cos a)) / a. The noise is
that of a constant velocity (Bar-Shalom, Li and Kirubarajan, 2001, section 11.7). In three
dimensions the turn is about the vertical, and the target climbs at a constant rate.
"""

from functools import cached_property

import numpy as np
from pydantic import Field

from tracker.arrays import Floats, Reals, Vector
from tracker.geometry.gaussians import Gaussians
from tracker.jit import routine, shared, subroutine
from tracker.models.motion.base import Control, FreeMotion
from tracker.models.motion.compiled import CompiledMotion, Stride, Transition, dynamics
from tracker.numerics.functions import cos, sin
from tracker.settings import Positive

Z, VZ = 5, 6
"""The rows of the height and the rate of climb, if there are any."""


class CoordinatedTurn(FreeMotion):
    """States `x`, `y`, `vx`, `vy` and `turn_rate`, in radians a second anticlockwise."""

    turns = True

    noise: dict[str, Positive] = Field(default={"velocity": 0.3, "turn_rate": 0.3})
    """By state: `position`, `velocity`, `turn_rate`, `size`."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        return ("x", "y", "vx", "vy", "turn_rate", *("z", "vz") * self._climbs, *self.features)

    @property
    def _climbs(self) -> bool:
        return self.dimensions == 3

    @cached_property
    def _power(self) -> Floats:
        return self.by_state(self.noise, 0.0) ** 2

    def covariance(self, dt: float) -> Floats:
        noise = np.zeros((len(self.names), len(self.names), 1))
        _noise(self._power, self.dimensions, dt, noise, 0)
        return noise[..., 0]

    def bundle(self) -> CompiledMotion:
        constants = {"power": self._power, "axes": self.dimensions}
        return _Compiled(_step, linearise=_linearise, spread=_spread, **constants)


@subroutine
def _turn(state: Reals, i: int, dt: float, climbs: bool) -> tuple[float, float, float, float]:
    """Move column i. Returns cos a, sin a, and sin(a) / a and (1 − cos a) / a, which stay accurate
    as the turn straightens."""
    real = state.dtype.type
    u, v, angle = state[2, i], state[3, i], state[4, i] * dt
    half, c, s = angle * real(0.5), cos(angle), sin(angle)
    sinc = real(1) - half * half * real(1 / 6) if abs(half) < real(1e-2) else sin(half) / half
    ahead, aside = sinc * cos(half), sinc * sinc * half
    state[0, i] += dt * (ahead * u - aside * v)
    state[1, i] += dt * (aside * u + ahead * v)
    state[2, i], state[3, i] = c * u - s * v, s * u + c * v
    if climbs:
        state[Z, i] += dt * state[VZ, i]
    return c, s, ahead, aside


@shared
def _noise(power: Floats, axes: int, dt: float, q: Floats, i: int) -> None:
    for k in range(len(power)):
        q[k, k, i] = power[k] * abs(dt)
    for axis in range(axes):
        x, v = (axis, axis + 2) if axis < 2 else (Z, VZ)
        drift = power[v] * abs(dt)
        q[x, x, i] += drift * dt * dt / 3
        q[x, v, i] = q[v, x, i] = drift * dt / 2


class _Compiled(CompiledMotion):
    power: Vector
    axes: int


@dynamics
def _step(
    motion: _Compiled, state: Reals, count: int, dt: float, control: Control, normal: Reals | None
) -> None:
    step, climbs = state.dtype.type(dt), motion.axes == 3
    for i in range(count):
        _turn(state, i, step, climbs)


@routine
def _spread(motion: _Compiled, stride: Stride) -> None:
    _noise(motion.power, motion.axes, stride.dt, stride.noise, 0)


@routine
def _linearise(motion: _Compiled, states: Gaussians, out: Transition) -> None:
    x, f = states.mean, out.jacobian
    for i in range(states.count):
        dt = out.dt[i]
        u, v, angle = x[2, i], x[3, i], x[4, i] * dt
        c, s, ahead, aside = _turn(x, i, dt, motion.axes == 3)
        small = abs(angle) < 2e-2
        d_ahead = angle * (angle * angle / 30 - 1 / 3) if small else (c - ahead) / angle
        d_aside = 0.5 - angle * angle / 8 if small else (s - aside) / angle
        for k in range(len(x)):
            f[k, k, i] = 1.0
        f[0, 2, i], f[0, 3, i] = dt * ahead, -dt * aside
        f[1, 2, i], f[1, 3, i] = dt * aside, dt * ahead
        f[0, 4, i] = dt * dt * (d_ahead * u - d_aside * v)
        f[1, 4, i] = dt * dt * (d_aside * u + d_ahead * v)
        f[2, 2, i], f[2, 3, i], f[2, 4, i] = c, -s, -dt * (s * u + c * v)
        f[3, 2, i], f[3, 3, i], f[3, 4, i] = s, c, dt * (c * u - s * v)
        if motion.axes == 3:
            f[Z, VZ, i] = dt
        _noise(motion.power, motion.axes, dt, out.noise, i)
