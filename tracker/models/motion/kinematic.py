"""Position, with none, one or two of its derivatives, each driven by white noise.

The noise is integrated exactly over the step, so one step of 2·dt equals two steps of dt.
"""

from functools import cached_property
from typing import ClassVar

import numpy as np
from pydantic import Field

from tracker.arrays import Floats, Reals
from tracker.models.motion.base import Control, Motion
from tracker.numerics import inline, kernel
from tracker.settings import Positive


class Kinematic(Motion):
    """The states are x and y, then each derivative of both, then `size` if wanted."""

    linear = True
    order: ClassVar[int]

    size: bool = False
    """Add the state `size`."""
    diagonal: bool = False
    """Add each state's noise to that state alone, in proportion to the step, and not also to the
    states that integrate it. Some published models are defined so."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        moving = ("x", "y", "vx", "vy", "ax", "ay")[: 2 * self.order]
        return (*moving, "size") if self.size else moving

    @cached_property
    def _power(self) -> Floats:
        return self.by_state(self.noise, 0.0) ** 2

    def move(self, state: Reals, count: int, dt: float, control: Control) -> None:
        _move(state, count, dt, self.order)

    def covariance(self, dt: float) -> Floats:
        n = len(self.names)
        slope, noise = np.zeros((2, 1, n, n))
        self.linearise(np.zeros((n, 1)), 1, dt, (0.0, 0.0), slope, noise)
        return noise[0]

    def linearise(
        self, state: Floats, count: int, dt: float, control: Control, slope: Floats, noise: Floats
    ) -> None:
        _linearise(state, count, dt, self.order, self._power, self.diagonal, slope, noise)


class RandomWalk(Kinematic):
    """States `x` and `y`. With no noise, the target stands still."""

    order = 1


class ConstantVelocity(Kinematic):
    """States `x`, `y`, `vx` and `vy`."""

    order = 2
    noise: dict[str, Positive] = Field(default={"velocity": 1.0})
    """By state: `position`, `velocity`, `size`."""


class ConstantAcceleration(Kinematic):
    """States `x`, `y`, `vx`, `vy`, `ax` and `ay`."""

    order = 3
    noise: dict[str, Positive] = Field(default={"acceleration": 1.0})
    """By state: `position`, `velocity`, `acceleration`, `size`."""


@inline
def _term(dt: float, power: int) -> float:
    """dtᵖ / p!"""
    return 1.0 if power == 0 else dt if power == 1 else dt * dt / 2


@kernel
def _move(state: Reals, count: int, dt: float, order: int) -> None:
    for low in range(2 * order):
        for high in range(low + 2, 2 * order, 2):
            factor = state.dtype.type(_term(dt, (high - low) // 2))
            value, rate = state[low], state[high]
            for i in range(count):
                value[i] += factor * rate[i]


@kernel
def _linearise(
    state: Floats,
    count: int,
    dt: float,
    order: int,
    power: Floats,
    diagonal: bool,
    slope: Floats,
    noise: Floats,
) -> None:
    """White noise of power q on derivative k adds q·dt·tᵢ·tⱼ / (2k − i − j + 1) to the covariance
    of derivatives i and j, where tᵢ = dtᵏ⁻ⁱ / (k − i)!."""
    _move(state, count, dt, order)
    for s in range(len(state)):
        slope[0, s, s], noise[0, s, s] = 1.0, power[s] * dt
    for i in range(order):
        for j in range(i, order):
            total = 0.0
            for k in range(j, order):
                terms = _term(dt, k - i) * _term(dt, k - j)
                total += power[2 * k] * dt * terms / (2 * k - i - j + 1)
            for axis in range(2):
                a, b = 2 * i + axis, 2 * j + axis
                slope[0, a, b] = _term(dt, j - i)
                if not diagonal:
                    noise[0, a, b] = noise[0, b, a] = total
