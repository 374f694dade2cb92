"""A vehicle whose speed and turn rate are states: constant turn rate and velocity, or CTRV
(Schubert, Richter and Wanielik, 2008).

Over a step it turns by a = turn_rate·dt, and moves along the chord 2·sin(a/2)·speed·dt / a at the
heading half way through that turn. White noise drives the speed and the turn rate, and is carried
into the distance and the heading as for a constant velocity.
"""

import math
from functools import cached_property

from pydantic import Field

from tracker.arrays import Floats, Reals, Vector
from tracker.geometry.gaussians import Gaussians
from tracker.jit import kernel, routine
from tracker.models.motion.base import BuiltInMotion, Control
from tracker.models.motion.compiled import CompiledMotion, Transition
from tracker.numerics.functions import cos, sin, wrap
from tracker.settings import Positive

X, Y, HEADING, SPEED, TURN_RATE = range(5)
_GAUSS_POINTS = (0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3))


class Vehicle(BuiltInMotion):
    """States `x`, `y`, `heading`, `speed` and `turn_rate`. Wheels and gyros are then `velocity`
    sensors, each weighed by its noise. It needs one that gives the speed."""

    states = ("x", "y", "heading", "speed", "turn_rate")
    angles = ("heading",)

    noise: dict[str, Positive] = Field(default={"position": 0.05, "speed": 1.0, "turn_rate": 0.5})
    """By state: `position`, `heading`, `speed`, `turn_rate`."""
    initial: dict[str, Positive] = Field(default={"speed": 10.0})
    """By state, as for `noise`: the standard deviation when a track starts."""

    @cached_property
    def _power(self) -> Floats:
        return self.by_state(self.noise, 0.0) ** 2

    def move(self, state: Reals, count: int, dt: float, control: Control) -> None:
        _move(state, count, dt)

    def compiled(self) -> CompiledMotion:
        return _Compiled(linearise=_linearise, power=self._power)


@kernel
def _move(state: Reals, count: int, dt: float) -> None:
    real = state.dtype.type
    x, y, heading, step = state[X], state[Y], state[HEADING], real(dt)
    for i in range(count):
        half = state[TURN_RATE, i] * step * real(0.5)
        chord = state[SPEED, i] * step * (sin(half) / half if abs(half) > 1e-3 else real(1))
        x[i] += chord * cos(heading[i] + half)
        y[i] += chord * sin(heading[i] + half)
        heading[i] = wrap(heading[i] + half + half)


class _Compiled(CompiledMotion):
    power: Vector


@routine
def _linearise(motion: _Compiled, states: Gaussians, out: Transition) -> None:
    x, f, q, power = states.mean, out.jacobian, out.noise, motion.power
    for i in range(states.count):
        dt, speed = out.dt[i], x[SPEED, i]
        half = x[TURN_RATE, i] * dt / 2
        straight = abs(half) < 1e-3
        sinc = 1 - half * half / 6 if straight else math.sin(half) / half
        shortening = -half / 3 if straight else (math.cos(half) - sinc) / half
        c, s = math.cos(x[HEADING, i] + half), math.sin(x[HEADING, i] + half)
        chord, bend = speed * dt * sinc, speed * dt * dt / 2
        f[X, HEADING, i], f[Y, HEADING, i], f[HEADING, TURN_RATE, i] = -s * chord, c * chord, dt
        f[X, SPEED, i], f[Y, SPEED, i] = c * dt * sinc, s * dt * sinc
        f[X, TURN_RATE, i] = bend * (c * shortening - s * sinc)
        f[Y, TURN_RATE, i] = bend * (s * shortening + c * sinc)
        for a in range(5):
            f[a, a, i] = 1.0
            for b in range(5):
                q[a, b, i] = power[a] * abs(dt) * (a == b < SPEED)
        for share in _GAUSS_POINTS:  # a kick this share of the step before its end
            left = share * dt
            swerve = speed * left * left / 2
            ahead = (c * left, s * left, 0.0, 1.0, 0.0)
            aside = (-s * swerve, c * swerve, left, 0.0, 1.0)
            for a in range(5):
                for b in range(5):
                    kicks = (
                        power[SPEED] * ahead[a] * ahead[b] + power[TURN_RATE] * aside[a] * aside[b]
                    )
                    q[a, b, i] += kicks * abs(dt) / 2
        x[X, i], x[Y, i] = x[X, i] + c * chord, x[Y, i] + s * chord
        x[HEADING, i] = wrap(x[HEADING, i] + 2 * half)
