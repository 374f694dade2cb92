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
from tracker.jit import routine, subroutine
from tracker.models.motion.base import BuiltInMotion, Control
from tracker.models.motion.compiled import CompiledMotion, Stride, Transition, dynamics
from tracker.numerics.functions import cos, sin, wrap
from tracker.settings import Positive

X, Y, HEADING, SPEED, TURN_RATE = range(5)
STRAIGHT = 1e-3
"""Radians of half a turn, below which series take the place of quotients."""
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

    def bundle(self) -> CompiledMotion:
        return _Compiled(_step, linearise=_linearise, spread=_spread, power=self._power)


class _Compiled(CompiledMotion):
    power: Vector


@subroutine
def _drive(state: Reals, i: int, dt: float) -> tuple[float, float, float, float]:
    """Move column i. Returns half the turn, its sinc, and the chord's direction as cos and sin."""
    real = state.dtype.type
    half = state[TURN_RATE, i] * dt * real(0.5)
    sinc = real(1) - half * half * real(1 / 6) if abs(half) < real(STRAIGHT) else sin(half) / half
    c, s = cos(state[HEADING, i] + half), sin(state[HEADING, i] + half)
    chord = state[SPEED, i] * dt * sinc
    state[X, i] += c * chord
    state[Y, i] += s * chord
    state[HEADING, i] = wrap(state[HEADING, i] + (half + half))
    return half, sinc, c, s


@dynamics
def _step(
    motion: _Compiled, state: Reals, count: int, dt: float, control: Control, normal: Reals | None
) -> None:
    for i in range(count):
        _drive(state, i, state.dtype.type(dt))


@routine
def _spread(motion: _Compiled, stride: Stride) -> None:
    """Particles take each state's noise in that state alone."""
    for a in range(len(motion.power)):
        stride.noise[a, a, 0] = motion.power[a] * stride.dt


@routine
def _linearise(motion: _Compiled, states: Gaussians, out: Transition) -> None:
    x, f, q, power = states.mean, out.jacobian, out.noise, motion.power
    for i in range(states.count):
        dt, speed = out.dt[i], x[SPEED, i]
        half, sinc, c, s = _drive(x, i, dt)
        shortening = -half / 3 if abs(half) < STRAIGHT else (cos(half) - sinc) / half
        chord, bend = speed * dt * sinc, speed * dt * dt / 2
        f[X, HEADING, i], f[Y, HEADING, i], f[HEADING, TURN_RATE, i] = -s * chord, c * chord, dt
        f[X, SPEED, i], f[Y, SPEED, i] = c * dt * sinc, s * dt * sinc
        f[X, TURN_RATE, i] = bend * (c * shortening - s * sinc)
        f[Y, TURN_RATE, i] = bend * (s * shortening + c * sinc)
        for a in range(5):
            f[a, a, i] = 1.0
            for b in range(5):
                q[a, b, i] = power[a] * abs(dt) if a == b and a < SPEED else 0.0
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
