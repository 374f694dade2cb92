"""A wheeled vehicle, which drives along the arc that its odometry reports."""

import math
from functools import cached_property

import numpy as np
from pydantic import Field

from tracker.arrays import Floats, Reals
from tracker.models.motion.base import Control, Motion
from tracker.numerics import inline, kernel
from tracker.numerics.functions import cos, sin, wrap
from tracker.settings import NonNegative, Positive


class Unicycle(Motion):
    """States `x`, `y` and `heading`, steered by an `odometry` sensor."""

    states = ("x", "y", "heading")
    angles = ("heading",)

    noise: dict[str, Positive] = Field(default={"position": 0.05, "heading": 0.05})
    """Standard deviations: `position` and `heading` drift so much in one second, `distance` in one
    unit of length driven, and `turn` in one radian turned."""
    slip: NonNegative = 0.0
    """The distance that the vehicle falls short by for each radian that it turns."""

    def noise_keys(self) -> tuple[str, ...]:
        return "distance", "turn"

    def move(self, state: Reals, count: int, dt: float, control: Control) -> None:
        _move(state, count, *self._arc(dt, control), None)

    def scatter(self, state: Reals, dt: float, control: Control, normal: Reals) -> None:
        _move(state, state.shape[1], *self._arc(dt, control), normal)

    def linearise(
        self, state: Floats, count: int, dt: float, control: Control, slope: Floats, noise: Floats
    ) -> None:
        arc = self._arc(dt, control)
        _linearise(state, count, *arc, slope, noise)
        _move(state, count, *arc, None)

    @cached_property
    def _powers(self) -> list[float]:
        return [self.noise.get(k, 0.0) ** 2 for k in ("position", "heading", "distance", "turn")]

    def _arc(self, dt: float, control: Control) -> tuple[float, float, float, float, float]:
        """The chord and turn of a step, and the variances along it, across it and of heading."""
        speed, turn_rate = control
        speed = math.copysign(max(abs(speed) - self.slip * abs(turn_rate), 0.0), speed)
        distance, turn = speed * dt, turn_rate * dt
        chord = distance * math.sin(turn / 2) / (turn / 2) if turn else distance
        position, heading, driving, turning = self._powers
        swerve = heading * abs(dt) + turning * abs(turn)
        # Heading drifts all through the step. Half of its final error swings the chord, and what
        # is left of the sideways error is independent of it.
        across = position * abs(dt) + chord * chord * swerve / 12
        return chord, turn, position * abs(dt) + driving * abs(distance), across, swerve


@inline
def _turned(heading: float, turn: float) -> tuple[float, float]:
    return cos(heading + turn), sin(heading + turn)


@kernel
def _move(
    state: Reals,
    count: int,
    chord: float,
    turn: float,
    along: float,
    across: float,
    swerve: float,
    normal: Reals | None,
) -> None:
    real = state.dtype.type
    x, y, heading = state[0], state[1], state[2]
    a, b, h = real(np.sqrt(along)), real(np.sqrt(across)), real(np.sqrt(swerve) / 2)
    length, half_turn = real(chord), real(wrap(turn / 2))
    for i in range(count):
        ahead, left, half = length, real(0), half_turn
        if normal is not None:
            ahead, left, half = length + a * normal[0, i], b * normal[1, i], half + h * normal[2, i]
        c, s = _turned(heading[i], half)
        x[i] += c * ahead - s * left
        y[i] += s * ahead + c * left
        heading[i] = wrap(heading[i] + half + half)


@kernel
def _linearise(
    state: Floats,
    count: int,
    chord: float,
    turn: float,
    along: float,
    across: float,
    swerve: float,
    slope: Floats,
    noise: Floats,
) -> None:
    for i in range(count):
        c, s = _turned(state[2, i], turn / 2)
        ahead, left, swing = (c, s, 0.0), (-s, c, 0.0), (-s * chord / 2, c * chord / 2, 1.0)
        slope[i, 0, 2], slope[i, 1, 2] = -s * chord, c * chord
        for a in range(3):
            slope[i, a, a] = 1.0
            for b in range(3):
                driving = along * ahead[a] * ahead[b] + across * left[a] * left[b]
                noise[i, a, b] = driving + swerve * swing[a] * swing[b]
