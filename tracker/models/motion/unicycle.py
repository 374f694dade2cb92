"""A wheeled vehicle, which drives along the arc that its odometry reports.

Over a step it turns by a = turn_rate·dt, and moves along the chord of length 2·sin(a/2)·speed·dt /
a at the heading half way through that turn (the velocity motion model of Thrun, Burgard and Fox,
Probabilistic Robotics, 2005, section 5.3). A speed to the left adds a like chord at right angles.
"""

import math
from functools import cached_property

import numpy as np
from pydantic import Field

from tracker.arrays import Floats, Reals, Vector
from tracker.geometry.gaussians import Gaussians
from tracker.jit import routine, subroutine
from tracker.models.motion.base import BuiltInMotion, Control
from tracker.models.motion.compiled import CompiledMotion, Transition, dynamics
from tracker.numerics.functions import cos, sin, wrap
from tracker.settings import NonNegative, Positive


class Unicycle(BuiltInMotion):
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

    def bundle(self) -> CompiledMotion:
        return _Compiled(_step, linearise=_linearise, constants=self._constants)

    @cached_property
    def _constants(self) -> Floats:
        """The four noise powers, and the slip."""
        keys = "position", "heading", "distance", "turn"
        return np.array([*(self.noise.get(key, 0.0) ** 2 for key in keys), self.slip])


@subroutine
def _arc(constants: Floats, dt: float, control: Control, speed_left: float) -> tuple[float, ...]:
    """A step's chord ahead and to the left, its turn, and the variances of those three."""
    speed, turn_rate = control
    speed = math.copysign(max(abs(speed) - constants[4] * abs(turn_rate), 0.0), speed)
    distance, turn = speed * dt, turn_rate * dt
    chord = distance * math.sin(turn / 2) / (turn / 2) if turn else distance
    drift, turning = constants[0] * abs(dt), constants[1] * abs(dt) + constants[3] * abs(turn)
    # Heading drifts all through the step. Half of its final error swings the chord, and what is
    # left of the sideways error is independent of it.
    along, across = drift + constants[2] * abs(distance), drift + chord * chord * turning / 12
    if not speed_left:
        return chord, 0.0, turn, along, across, turning
    side = speed_left * dt * (math.sin(turn / 2) / (turn / 2) if turn else 1.0)
    along, across = along + side * side * turning / 12, across + constants[2] * abs(speed_left * dt)
    return chord, side, turn, along, across, turning


class _Compiled(CompiledMotion):
    constants: Vector


@dynamics
def _step(
    motion: _Compiled, state: Reals, count: int, dt: float, control: Control, normal: Reals | None
) -> None:
    real = state.dtype.type
    chord, side, turn, along, across, turning = _arc(
        motion.constants, dt, control, motion.speed_left
    )
    x, y, heading = state[0], state[1], state[2]
    a, b, h = real(math.sqrt(along)), real(math.sqrt(across)), real(math.sqrt(turning) / 2)
    length, half_turn = real(chord), real(wrap(turn / 2))
    for i in range(count):
        ahead, left, half = length, real(side), half_turn
        if normal is not None:
            ahead, left = ahead + a * normal[0, i], left + b * normal[1, i]
            half += h * normal[2, i]
        c, s = cos(heading[i] + half), sin(heading[i] + half)
        x[i] += c * ahead - s * left
        y[i] += s * ahead + c * left
        heading[i] = wrap(heading[i] + half + half)


@routine
def _linearise(motion: _Compiled, states: Gaussians, out: Transition) -> None:
    x, f, q = states.mean, out.jacobian, out.noise
    for i in range(states.count):
        control = out.control[0, i], out.control[1, i]
        chord, side, turn, along, across, turning = _arc(
            motion.constants, out.dt[i], control, out.control[2, i]
        )
        c, s = cos(x[2, i] + turn / 2), sin(x[2, i] + turn / 2)
        dx, dy = c * chord - s * side, s * chord + c * side
        ahead, left, swing = (c, s, 0.0), (-s, c, 0.0), (-dy / 2, dx / 2, 1.0)
        f[0, 2, i], f[1, 2, i] = -dy, dx
        for a in range(3):
            f[a, a, i] = 1.0
            for b in range(3):
                driving = along * ahead[a] * ahead[b] + across * left[a] * left[b]
                q[a, b, i] = driving + turning * swing[a] * swing[b]
        x[0, i], x[1, i], x[2, i] = x[0, i] + dx, x[1, i] + dy, wrap(x[2, i] + turn)
