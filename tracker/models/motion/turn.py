"""The coordinated turn: constant speed along an arc, at a turn rate that drifts."""

from functools import cached_property

import numpy as np
from pydantic import Field

from tracker.arrays import Floats, Reals
from tracker.models.motion.base import Control, Motion
from tracker.numerics import inline, kernel
from tracker.numerics.functions import cos, sin
from tracker.settings import Positive


class CoordinatedTurn(Motion):
    """States `x`, `y`, `vx`, `vy` and `turn_rate`, in radians a second anticlockwise."""

    noise: dict[str, Positive] = Field(default={"velocity": 0.3, "turn_rate": 0.3})
    """By state: `position`, `velocity`, `turn_rate`, `size`."""
    size: bool = False
    """Add the state `size`."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        return ("x", "y", "vx", "vy", "turn_rate", "size")[: 5 + self.size]

    @cached_property
    def _power(self) -> Floats:
        return self.by_state(self.noise, 0.0) ** 2

    def move(self, state: Reals, count: int, dt: float, control: Control) -> None:
        _move(state, count, dt)

    def covariance(self, dt: float) -> Floats:
        noise = np.diag(self._power * dt)
        for axis in (0, 1):
            power = self._power[2 + axis]
            noise[axis, axis] += power * dt**3 / 3
            noise[axis, axis + 2] = noise[axis + 2, axis] = power * dt**2 / 2
        return noise

    def linearise(
        self, state: Floats, count: int, dt: float, control: Control, slope: Floats, noise: Floats
    ) -> None:
        _slopes(state, count, dt, slope)
        _move(state, count, dt)
        noise[:count] = self.covariance(dt)


@inline
def _arc(angle: float, real: type) -> tuple[float, float]:
    """sin(a) / a and (1 − cos a) / a, which stay accurate as the turn straightens."""
    half = angle * real(0.5)
    small = abs(half) < real(1e-2)
    sinc = real(1) - half * half * real(1 / 6) if small else sin(half) / half
    return sinc * cos(half), sinc * sinc * half


@kernel
def _move(state: Reals, count: int, dt: float) -> None:
    real = state.dtype.type
    x, y, vx, vy, rate, step = state[0], state[1], state[2], state[3], state[4], real(dt)
    for i in range(count):
        angle, u, v = rate[i] * step, vx[i], vy[i]
        ahead, aside = _arc(angle, real)
        x[i] += step * (ahead * u - aside * v)
        y[i] += step * (aside * u + ahead * v)
        vx[i], vy[i] = cos(angle) * u - sin(angle) * v, sin(angle) * u + cos(angle) * v


@kernel
def _slopes(state: Floats, count: int, dt: float, slope: Floats) -> None:
    for i in range(count):
        u, v, angle = state[2, i], state[3, i], state[4, i] * dt
        c, s = cos(angle), sin(angle)
        ahead, aside = _arc(angle, np.float64)
        small = abs(angle) < 2e-2
        d_ahead = angle * (angle * angle / 30 - 1 / 3) if small else (c - ahead) / angle
        d_aside = 0.5 - angle * angle / 8 if small else (s - aside) / angle
        f = slope[i]
        for k in range(len(state)):
            f[k, k] = 1.0
        f[0, 2], f[0, 3], f[0, 4] = dt * ahead, -dt * aside, dt * dt * (d_ahead * u - d_aside * v)
        f[1, 2], f[1, 3], f[1, 4] = dt * aside, dt * ahead, dt * dt * (d_aside * u + d_ahead * v)
        f[2, 2], f[2, 3], f[2, 4] = c, -s, -dt * (s * u + c * v)
        f[3, 2], f[3, 3], f[3, 4] = s, c, dt * (c * u - s * v)
